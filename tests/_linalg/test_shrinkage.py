import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.covariance import ledoit_wolf_shrinkage, oas

from skeeg._linalg import ledoit_wolf_intensity, oas_intensity, whitener
from tests.planted import seeds


def intensities(X):
    S, (n, p) = X.T @ X / len(X), X.shape
    moments = np.trace(S), np.vdot(S, S)
    fourth = np.mean(np.sum(X**2, axis=1) ** 2)
    return oas_intensity(*moments, p, n), ledoit_wolf_intensity(*moments, fourth, p, n)


@given(seeds, st.integers(1, 30), st.integers(1, 30), st.sampled_from([0, 1e-13, 1, 1e6]))
def test_intensity_is_in_the_unit_interval(seed, n, p, unit):
    X = unit * np.random.default_rng(seed).standard_t(2, (n, p))
    assert all(0 <= intensity <= 1 for intensity in intensities(X))


@given(seeds)
def test_agrees_with_scikit_learn(seed):
    X = np.random.default_rng(seed).standard_normal((40, 200)) * np.geomspace(1, 30, 200)
    by_oas, by_ledoit_wolf = intensities(X)
    assert by_ledoit_wolf == pytest.approx(ledoit_wolf_shrinkage(X, assume_centered=True))
    assert by_oas == pytest.approx(oas(X, assume_centered=True)[1], rel=2e-3)  # it drops 2/p


def test_oas_by_hand():
    # S = diag(1, 1, 1, 9): (84 / 2 + 144) / ((20 + 1 - 1 / 2) * (84 - 36))
    assert oas_intensity(12, 84, 4, 20) == pytest.approx(186 / 984)


def test_whitener_drops_the_direction_that_a_reference_empties():
    X = np.random.default_rng(0).standard_normal((6, 500))
    C = np.cov((X - X.mean(axis=0)).astype(np.float32).astype(float))
    W = whitener(C)
    np.testing.assert_allclose(W @ C @ W.T, np.eye(5), atol=1e-10)
