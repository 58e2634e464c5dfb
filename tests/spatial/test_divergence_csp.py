import numpy as np
import pytest
from hypothesis import given

from skeeg import CSP, DivergenceCSP
from skeeg._linalg._divergences import kl_divergence
from skeeg.spatial._separation import class_pairs
from tests.planted import cosines, covariances, mixed_sources, numerical_slope, seeds

SETTINGS = [
    {"divergence": "kl"},
    {"divergence": "beta"},
    {"divergence": "ab"},
    {"divergence": "ab", "alpha": 1.5, "beta": 0},
    {"divergence": "ab", "alpha": 0, "beta": 0},
]
settings = pytest.mark.parametrize("params", SETTINGS, ids=str)
X, y, UNMIXING = mixed_sources(0, n_epochs=31)


@settings
@pytest.mark.parametrize("solver", ["subspace", "deflation"])
@given(seeds)
def test_without_penalty_finds_csp(params, solver, seed):
    X, y, _ = mixed_sources(seed)
    model = DivergenceCSP(2, solver=solver, **params).fit(X, y)
    found = model.filters_[np.argsort(-abs(model.eigenvalues_ - 0.5))]
    assert cosines(found, CSP().fit(X, y).filters_[:2]).min() > 1 - 1e-6


@pytest.mark.parametrize("divergence", ["kl", "ab"])
def test_random_starts_do_not_beat_csp(divergence):
    one = DivergenceCSP(2, divergence).fit(X, y)
    many = DivergenceCSP(2, divergence, n_init=6, n_jobs=2, random_state=0).fit(X, y)
    assert many.loss_ == pytest.approx(one.loss_)


@settings
@pytest.mark.parametrize("trialwise", [False, True])
@given(seeds)
def test_gradient_matches_finite_differences(params, trialwise, seed):
    X, y, _ = mixed_sources(seed, n_epochs=10, n_classes=3)
    C, shares = covariances(X), np.eye(3)[y].T / np.bincount(y)[:, None]
    model = DivergenceCSP(penalty=0.3, scaling=1.3, trialwise=trialwise, **params)
    objective = model._objective(np.tensordot(shares, C, 1), C, shares, 2)
    point, direction = np.random.default_rng(seed).standard_normal((2, 2, 5))
    expected = numerical_slope(lambda W: objective(W)[0], point, direction)
    assert np.vdot(objective(point)[1], direction) == pytest.approx(expected, rel=1e-4, abs=1e-8)


def within_class(filters):
    C = covariances(filters @ X)
    return kl_divergence(C, np.array([C[y == k].mean(axis=0) for k in (0, 1)])[y])[0].mean()


def test_penalty_contracts_the_classes_and_a_negative_one_spreads_them():
    spreads = [within_class(DivergenceCSP(2, "ab", p).fit(X, y).filters_) for p in (-1, 0, 1)]
    assert spreads[0] > spreads[1] > spreads[2]
    with pytest.raises(ValueError, match="penalty"):
        DivergenceCSP(2, "kl", -0.1).fit(X, y)


def test_subspace_is_rotated_to_diagonalize_the_classes():
    model = DivergenceCSP(3, penalty=0.5).fit(X, y)
    found = covariances(model.filters_ @ X[y == 0]).mean(axis=0)
    np.testing.assert_allclose(found, np.diag(model.eigenvalues_), atol=1e-10)


def test_trialwise_beta_ignores_a_bad_trial_that_captures_csp():
    spoiled = X[:27].copy()
    spoiled[0] += 40 * np.outer(np.linalg.inv(UNMIXING)[:, 4], np.sin(np.arange(120)))
    robust = DivergenceCSP(1, "beta", trialwise=True).fit(spoiled, y[:27])
    assert cosines(robust.filters_ @ np.linalg.inv(UNMIXING), np.eye(5)[:1]) > 0.98
    assert cosines(CSP().fit(spoiled, y[:27]).filters_[:1], UNMIXING[4:]) > 0.95


def test_unequal_classes_use_every_trial():
    first, second, weights = class_pairs([np.arange(5), np.array([5, 6])])
    assert (list(first), list(second), weights.sum()) == ([0, 1, 2, 3, 4], [5, 6, 5, 6, 5], 1)


def test_three_classes_span_their_sources():
    X, y, unmixing = mixed_sources(0, 60, 400, n_classes=3)
    sources = DivergenceCSP(3, penalty=0.1).fit(X, y).filters_ @ np.linalg.inv(unmixing)
    assert abs(sources[:, 3:]).max() < 0.1 * abs(sources).max()


def test_scaling_favours_one_end_of_the_spectrum():
    assert DivergenceCSP(1, "ab", scaling=0.1).fit(X, y).eigenvalues_ > 0.8
    assert DivergenceCSP(1, "ab", scaling=10).fit(X, y).eigenvalues_ < 0.2


def test_infinite_divergence_is_explained():
    with pytest.raises(ValueError, match="infinite"):
        DivergenceCSP(2, "ab", alpha=2, beta=-2, scaling=1).fit(X, y)
