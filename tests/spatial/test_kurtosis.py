import numpy as np
import pytest
from hypothesis import given
from scipy.stats import kurtosis
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline

from skeeg import CSP, KurtosisUCSP
from skeeg.metrics import clustering_accuracy
from skeeg.spatial._moments import _best_step
from tests.planted import cosines, covariances, mixed_sources, seeds

X, y, _ = mixed_sources(0)


@pytest.mark.parametrize("level", ["trial", "sample"])
@pytest.mark.parametrize("laplacian", [False, True])
@given(seeds)
def test_finds_the_directions_of_csp(level, laplacian, seed):
    X, y, unmixing = mixed_sources(seed, 40, 1000)
    if laplacian:
        X *= np.sqrt(np.random.default_rng(seed).exponential(size=(40, 1, 1000)))
    blind = KurtosisUCSP(2, level=level, normalization=None).fit(X).filters_
    mixing = np.linalg.inv(unmixing)
    overlap = [cosines(blind @ mixing, w[None] @ mixing) for w in CSP().fit(X, y).filters_[:2]]
    assert np.max(overlap, axis=1).min() > 0.9


def test_reported_kurtosis_is_that_of_the_output():
    def fitted(level):
        model = KurtosisUCSP(level=level, normalization=None, transform_into="csp_space")
        return model.fit_transform(X), model.kurtosis_

    sources, found = fitted("sample")
    np.testing.assert_allclose(found, kurtosis(np.hstack(sources), 1, fisher=False), rtol=5e-3)
    sources, found = fitted("trial")
    power = np.mean(sources**2, axis=2)
    np.testing.assert_allclose(found, 3 * np.mean(power**2, axis=0) / power.mean(axis=0) ** 2)
    assert list(found) == sorted(found, reverse=True)


@given(seeds)
def test_algebraic_step_beats_a_fine_grid(seed):
    u, v = np.random.default_rng(seed).laplace(size=(2, 50))
    angles = np.append(np.linspace(0, np.pi, 500), np.arctan(_best_step(u * u, u * v, v * v)))
    values = np.sum((np.outer(np.cos(angles), u) + np.outer(np.sin(angles), v)) ** 4, axis=1)
    assert values[-1] >= values.max() * (1 - 1e-12)


def test_filters_stay_white_over_a_long_search():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((100, 22, 60)) * rng.lognormal(0, 0.3, (100, 22, 1))
    model = KurtosisUCSP(transform_into="covariances", tol=1e-15, max_iter=5000)
    np.testing.assert_allclose(model.fit_transform(noise).mean(axis=0), np.eye(22), atol=1e-9)


def test_labels_are_never_read_and_covariances_suffice():
    expected = KurtosisUCSP().fit_transform(X)
    np.testing.assert_array_equal(KurtosisUCSP().fit_transform(X, object()), expected)
    np.testing.assert_allclose(KurtosisUCSP().fit_transform(covariances(X)), expected, atol=1e-6)


@pytest.mark.parametrize("normalization", ["trial", "sample"])
def test_clusters_classes_despite_loud_and_quiet_trials(normalization):
    loud = X * np.random.default_rng(0).lognormal(0, 2, (30, 1, 1))
    model = make_pipeline(
        KurtosisUCSP(normalization=normalization), GaussianMixture(2, random_state=0)
    )
    assert clustering_accuracy(y, model.fit_predict(loud)) == 1
