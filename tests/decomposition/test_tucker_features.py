import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import TruncatedSVD

from skeeg import TuckerFeatures

rng = np.random.default_rng(0)
BASES = [rng.standard_normal(shape) for shape in [(5, 2), (8, 3), (11, 4)]]
X = np.einsum("nabc,ia,jb,kc->nijk", rng.standard_normal((20, 2, 3, 4)), *BASES, optimize=True)


@pytest.mark.parametrize("solver", ["hooi", "hosvd", "randomized"])
def test_new_trials_on_the_shared_bases_are_rebuilt(solver):
    model = TuckerFeatures((2, 3, 4), solver=solver, random_state=0).fit(X[:10])
    assert_allclose(model.inverse_transform(model.transform(X[10:])), X[10:], atol=1e-8)


def test_features_are_the_cores_and_loss_is_what_they_miss():
    model = TuckerFeatures((2, 2, 3)).fit(X)
    cores = np.einsum("nijk,ia,jb,kc->nabc", X, *model.factors_, optimize=True)
    assert_allclose(model.transform(X), cores.reshape(20, 12), atol=1e-10)
    assert model.loss_ == pytest.approx(1 - (cores**2).sum() / (X**2).sum())


def test_a_table_gives_the_truncated_svd():
    table = rng.standard_normal((30, 6))
    expected = TruncatedSVD(3, algorithm="arpack", random_state=0).fit_transform(table)
    assert_allclose(abs(TuckerFeatures(3).fit_transform(table)), abs(expected), atol=1e-8)


def test_sizes():
    assert TuckerFeatures(6).fit(X).core_shape_ == (5, 6, 6)
    with pytest.raises(ValueError, match=r"n_components\[0\].*1 to 5"):
        TuckerFeatures((6, 2, 2)).fit(X)
    with pytest.raises(ValueError, match="one for each axis"):
        TuckerFeatures((2, 2)).fit(X)
    with pytest.raises(ValueError, match=r"\(n_samples, 8\)"):
        TuckerFeatures(2).fit(X).inverse_transform(np.ones((1, 3)))
