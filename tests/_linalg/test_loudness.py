import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skeeg._linalg import amplitude_range, is_loud, is_quiet, loose_channels

seeds = st.integers(0, 10_000)


@given(seeds, st.lists(st.integers(-6, 6), min_size=5, max_size=5))
def test_only_the_channel_that_changed_is_marked_in_any_units(seed, exponents):
    variances = np.random.default_rng(seed).uniform(1, 4, (40, 5)) * 10.0 ** np.array(exponents)
    variances[:20, 0] *= 1e3  # a class in which one channel is loud
    variances[::3] = 0  # dead epochs
    floors, ceilings = amplitude_range(variances)
    assert not is_loud(variances, ceilings).any()
    assert not is_quiet(variances, floors).any()
    later = variances[22:24] * [1, 1, 1e3, 1e-5, 1]
    assert np.argwhere(is_loud(later, ceilings))[:, 1].tolist() == [2, 2]
    assert np.argwhere(is_quiet(later, floors))[:, 1].tolist() == [3, 3]


@given(seeds)
def test_loose_channels_are_predicted_from_the_others(seed):
    rng = np.random.default_rng(seed)
    mixing = np.eye(8) + 0.2 * rng.random((8, 8))
    W, X = np.linalg.inv(mixing), mixing @ rng.standard_normal((3, 8, 100))
    X[1, 2] += 30 * rng.standard_normal(100)
    X[2, [0, 5]] += 30 * rng.standard_normal((2, 100))
    marks, mended = loose_channels(W @ X, W)
    assert np.argwhere(marks).tolist() == [[1, 2], [2, 0], [2, 5]]
    C = mixing @ mixing.T
    for x, lost in zip(X, marks, strict=True):
        x[lost] = C[np.ix_(lost, ~lost)] @ np.linalg.solve(C[np.ix_(~lost, ~lost)], x[~lost])
    assert_allclose(mended, W @ X, atol=1e-9)
