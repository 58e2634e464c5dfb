import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space

from skeeg._linalg._riemann import (
    inverse_root,
    log_map,
    mean_and_logs,
    riemannian_mean,
    upper_triangles,
)


def matrices(n_samples=20, spread=0.5, n=6):
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((15, n, n_samples)) * rng.lognormal(0, spread, (15, n, 1))
    X = rng.standard_normal((n, n)) @ sources
    return X @ X.mT / n_samples


@pytest.mark.parametrize("weights", [None, np.arange(15.0)])
def test_mean_is_pyriemanns(weights):
    C = matrices()
    expected = mean_riemann(C, sample_weight=weights)
    assert_allclose(riemannian_mean(C, weights, tol=1e-9), expected, rtol=1e-6)


def test_tangent_vectors_are_pyriemanns_on_standardized_channels():
    C = matrices()
    found = mean_and_logs(C)
    units = np.sqrt(np.outer(np.diag(found.mean), np.diag(found.mean)))
    expected = tangent_space(C / units, found.mean / units)
    assert_allclose(upper_triangles(found.logs), expected, atol=1e-9)
    assert_allclose(log_map(C, inverse_root(found.mean)), found.logs, atol=1e-9)


def test_no_channels_unit_matters():
    C, gains = matrices(), 10.0 ** np.array([-13, 6, 0, 0, -5, 3])
    plain, scaled = mean_and_logs(C), mean_and_logs(C * np.outer(gains, gains))
    assert_allclose(scaled.logs, plain.logs, atol=1e-9)
    assert_allclose(scaled.mean / np.outer(gains, gains), plain.mean, rtol=1e-9)


@pytest.mark.parametrize(("n_samples", "spread"), [(6, 0.5), (20, 2.5), (7, 2)])
def test_mean_of_far_flung_matrices_converges(n_samples, spread):
    found = mean_and_logs(matrices(n_samples, spread))
    assert found.n_iter < 25
    assert abs(found.logs.mean(axis=0)).max() < 3e-5


def test_first_pass_is_exact_for_two_matrices():
    assert mean_and_logs(matrices()[:2], tol=1e-9).n_iter == 1


def test_mean_of_singular_matrices_stays_in_their_range():
    C, embedding = matrices(), np.random.default_rng(1).standard_normal((8, 6))
    expected = embedding @ mean_riemann(C) @ embedding.T
    assert_allclose(riemannian_mean(embedding @ C @ embedding.T), expected, atol=1e-3)


def test_rational_logarithm_is_the_exact_one_within_its_range():
    C = matrices()
    W = inverse_root(riemannian_mean(C))
    assert_allclose(log_map(C, W, exact=False), log_map(C, W), atol=1e-3)
    assert_allclose(log_map(1e12 * C, W, exact=False), log_map(1e12 * C, W), atol=1e-3)


def test_rational_logarithm_keeps_order_and_stays_finite_down_to_zero():
    values = np.r_[0, np.geomspace(1e-4, 1e-1, 9), np.geomspace(2, 1e4, 31)]
    found = np.diag(log_map(np.diag(values)[None], np.eye(41), exact=False)[0])
    assert (np.diff(found) > 0).all()
    in_range = (values > 0.01) & (values < 100)
    assert_allclose(found[in_range], np.log(values[in_range]), atol=1e-3)
    assert_allclose(found[[0, -1]], np.log([1 / 600, 600]), atol=0.3)
