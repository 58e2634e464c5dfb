import numpy as np
import pytest
from hypothesis import given

from skeeg import CSP, LpCSP
from skeeg.spatial._moments import norm_ratio
from tests.planted import cosines, covariances, mixed_sources, numerical_slope, seeds


@given(seeds)
def test_p_of_two_is_csp(seed):
    X, y, _ = mixed_sources(seed)
    for Z in (X, covariances(X)):
        assert (
            cosines(LpCSP(2, p=2).fit(Z, y).filters_, CSP().fit(X, y).filters_[:2]).min() > 0.9999
        )


@pytest.mark.parametrize("summarize", [np.hstack, covariances])
@given(seeds)
def test_gradient_matches_finite_differences(summarize, seed):
    X, y, _ = mixed_sources(seed)
    classes = summarize(X[y == 0]), summarize(X[y == 1])
    point, direction = np.random.default_rng(seed).standard_normal((2, 1, 5))
    expected = numerical_slope(lambda w: norm_ratio(w, *classes, 1)[0], point, direction)
    found = np.vdot(norm_ratio(point, *classes, 1)[1], direction)
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-8)


def test_l1_ignores_spikes_that_capture_csp():
    X, y, unmixing = mixed_sources(0)
    X[0, :, :3] += 200 * np.linalg.inv(unmixing)[:, 4:]
    assert cosines(LpCSP(1).fit(X, y).filters_, unmixing[:1]) > 0.95
    assert cosines(CSP().fit(X, y).filters_[:1], unmixing[4:]) > 0.95


def test_three_classes_each_get_their_source():
    X, y, unmixing = mixed_sources(0, 60, 400, n_classes=3)
    assert cosines(LpCSP(3).fit(X, y).filters_, unmixing[:3]).min() > 0.95
