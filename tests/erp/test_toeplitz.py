import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skeeg.erp._toeplitz import block_toeplitz


def test_each_block_is_the_tapered_sum_along_a_diagonal_of_the_sample_covariance():
    X = np.random.default_rng(0).standard_normal((5, 2, 6)).cumsum(axis=-1)
    sample = np.einsum("nas,nbt->asbt", X, X) / 5
    found = block_toeplitz(X, max_lag=4, shrinkage=0).reshape(sample.shape)
    for s, t in np.ndindex(6, 6):
        taper = max(1 - abs(t - s) / 4, 0)
        assert_allclose(found[:, s, :, t], taper * np.trace(sample, t - s, 1, 3) / 6)


@given(st.integers(1, 3), st.floats(0.5, 20), st.integers(0, 99))
def test_even_one_epoch_gives_eigenvalues_above_the_shrinkage(n_epochs, max_lag, seed):
    X = np.random.default_rng(seed).standard_normal((n_epochs, 4, 7)).cumsum(axis=-1)
    values = np.linalg.eigvalsh(block_toeplitz(X, max_lag=max_lag, shrinkage=0.1))
    assert_allclose(values.mean(), np.mean(X**2))
    assert values.min() > 0.0999 * values.mean()
