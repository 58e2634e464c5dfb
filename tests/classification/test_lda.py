import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from skeeg import GaussianShrinkageLDA
from tests.planted import invertible, seeds


def blobs(seed, n_classes=3, n_samples=61, n_features=5):
    rng, y = np.random.default_rng(seed), np.arange(n_samples) % n_classes
    X = (
        rng.standard_normal((n_samples, n_features))
        + rng.standard_normal((n_classes, n_features))[y]
    )
    return X @ invertible(rng, n_features), y


@given(seeds, st.integers(2, 4))
def test_without_shrinkage_equals_scikit_learn(seed, n_classes):
    X, y = blobs(seed, n_classes)
    ours, theirs = (
        GaussianShrinkageLDA(None).fit(X, y),
        LinearDiscriminantAnalysis("eigen").fit(X, y),
    )
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-8)
    projected = theirs.transform(X)
    np.testing.assert_allclose(
        abs(ours.transform(X)), abs(projected - projected.mean(axis=0)), atol=1e-6
    )


@pytest.mark.parametrize("params", [{"shrinkage": None}, {"standardize": True}], ids=str)
def test_each_feature_may_have_its_own_unit(params):
    X, y = blobs(0)
    scaled, model = X * np.geomspace(1e-6, 1e6, 5), GaussianShrinkageLDA(**params)
    np.testing.assert_allclose(
        model.fit(scaled, y).predict_proba(scaled), model.fit(X, y).predict_proba(X), atol=1e-8
    )


@pytest.mark.parametrize("shrinkage", ["oas", "ledoit_wolf", 0.2, 1.0])
@pytest.mark.parametrize("n_features", [5, 80])
def test_equals_the_plain_formula(shrinkage, n_features):
    X, y = blobs(0, 2, 20, n_features)
    model = GaussianShrinkageLDA(shrinkage).fit(X, y)
    residuals, rho = X - model.means_[y], model.shrinkage_
    S = residuals.T @ residuals / 20
    S = (1 - rho) * S + rho * np.trace(S) / n_features * np.eye(n_features)
    np.testing.assert_allclose(S @ model.coef_[0], model.means_[1] - model.means_[0], atol=1e-10)
    if shrinkage == "ledoit_wolf":
        assert rho == pytest.approx(ledoit_wolf_shrinkage(residuals, assume_centered=True))


def test_more_features_than_a_covariance_could_hold():
    y = np.arange(20) % 2
    X = np.random.default_rng(0).standard_normal((20, 200_000)) + 0.2 * y[:, None]
    assert GaussianShrinkageLDA().fit(X[:10], y[:10]).score(X[10:], y[10:]) == 1


@pytest.mark.parametrize("shrinkage", ["oas", "ledoit_wolf", None])
@given(seeds)
def test_weights_are_repetitions(shrinkage, seed):
    (X, y), counts = blobs(seed), np.random.default_rng(seed).integers(0, 4, 61)
    weighted = GaussianShrinkageLDA(shrinkage).fit(X, y, counts)
    repeated = GaussianShrinkageLDA(shrinkage).fit(X.repeat(counts, axis=0), y.repeat(counts))
    np.testing.assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X), atol=1e-9)


def test_weights_that_sum_to_one_are_not_one_sample():
    X, y = blobs(0)
    found = GaussianShrinkageLDA().fit(X, y, np.full(61, 1 / 61)).shrinkage_
    assert found == pytest.approx(GaussianShrinkageLDA().fit(X, y).shrinkage_)


def test_priors_shift_the_log_odds():
    X, y = blobs(0, 2)
    even, tilted = (GaussianShrinkageLDA(priors=p).fit(X, y) for p in ([0.5, 0.5], [0.2, 0.8]))
    np.testing.assert_allclose(tilted.decision_function(X) - even.decision_function(X), np.log(4))


def test_one_sample_a_class_gives_the_nearest_mean():
    model = GaussianShrinkageLDA().fit([[0.0, 0], [2, 0]], ["a", "b"])
    assert list(model.predict([[0.9, 5], [1.1, -5]])) == ["a", "b"]


@pytest.mark.parametrize("gain", [1e-6, 1e-2, 1e2, 1e6])
@pytest.mark.parametrize("column", [0, 1])
def test_no_feature_drowns_or_is_drowned_by_default(gain, column):
    X, y = np.random.default_rng(0).standard_normal((400, 6)), np.arange(400) % 2
    X[:, 0] += 4 * y
    X[:, column] *= gain
    assert GaussianShrinkageLDA().fit(X[:40], y[:40]).score(X[40:], y[40:]) > 0.95


@pytest.mark.parametrize("standardize", ["auto", True, False])
@pytest.mark.parametrize("level", [0, 7])
def test_feature_of_rounding_noise_gets_no_weight(standardize, level):
    (X, y), model = blobs(0), GaussianShrinkageLDA(standardize=standardize)
    flat = level + 2e-15 * np.random.default_rng(0).standard_normal((61, 1))
    expected = np.pad(model.fit(X, y).coef_, [(0, 0), (0, 1)])
    np.testing.assert_allclose(model.fit(np.hstack([X, flat]), y).coef_, expected)
