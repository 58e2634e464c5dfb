from functools import partial

import numpy as np
import pytest
from hypothesis import given
from pyriemann.geometry.distance import distance_logdet, distance_riemann
from scipy import integrate, stats

from skeeg._linalg._divergences import ab_divergence, beta_divergence, kl_divergence, symmetrized
from tests.planted import numerical_slope, positive_definite, seeds

SPECIAL = [(0, 0), (0.7, 0), (0, 0.7), (0.05, -0.05)]
DIVERGENCES = [
    kl_divergence,
    partial(beta_divergence, beta=0.5),
    *(partial(ab_divergence, alpha=a, beta=b) for a, b in [*SPECIAL, (0.5, 0.5), (-1, -0.3)]),
    symmetrized(partial(beta_divergence, beta=0.2)),
]


def pair(seed):
    rng = np.random.default_rng(seed)
    return positive_definite(rng, 3), positive_definite(rng, 3)


@pytest.mark.parametrize("divergence", DIVERGENCES)
@given(seeds)
def test_positive_unless_equal(divergence, seed):
    A, B = pair(seed)
    assert divergence(A, B)[0] > 1e-6
    assert abs(divergence(A, A)[0]) < 1e-10


@pytest.mark.parametrize("divergence", DIVERGENCES)
@given(seeds)
def test_gradients_match_finite_differences(divergence, seed):
    (A, B), (E, _) = pair(seed), pair(seed + 1)
    _, by_a, by_b = divergence(A, B)
    along_a = numerical_slope(lambda M: divergence(M, B)[0], A, E)
    along_b = numerical_slope(lambda M: divergence(A, M)[0], B, E)
    assert [np.vdot(by_a, E), np.vdot(by_b, E)] == pytest.approx([along_a, along_b], 1e-4, 1e-6)


@pytest.mark.parametrize(("alpha", "beta"), SPECIAL)
@given(seeds)
def test_special_cases_are_limits_of_the_general_formula(alpha, beta, seed):
    A, B = pair(seed)
    ratios, a, b = np.linalg.eigvals(np.linalg.solve(B, A)).real, alpha + 1e-5, beta + 2e-5
    general = np.log((a * ratios**b + b * ratios**-a) / (a + b)).sum() / (a * b)
    assert ab_divergence(A, B, alpha, beta)[0] == pytest.approx(general, rel=1e-3)
    assert ab_divergence(A, B, a, b)[0] == pytest.approx(general, rel=1e-4)


@given(seeds)
def test_named_members_of_the_families(seed):
    A, B = pair(seed)
    assert ab_divergence(A, B, 0, 0)[0] == pytest.approx(distance_riemann(A, B) ** 2 / 2)
    assert ab_divergence(A, B, 0.5, 0.5)[0] == pytest.approx(4 * distance_logdet(A, B) ** 2)
    assert ab_divergence(A, B, 0, 1)[0] == pytest.approx(2 * kl_divergence(A, B)[0])
    assert beta_divergence(A, B, 1e-7)[0] == pytest.approx(kl_divergence(A, B)[0], rel=1e-3)


def test_beta_divergence_equals_its_integral():
    f, g, beta = stats.norm(0, 1).pdf, stats.norm(0, 2).pdf, 0.4

    def integrand(x):
        tails = (f(x) ** (beta + 1) - g(x) ** (beta + 1)) / (beta + 1)
        return (f(x) ** beta - g(x) ** beta) * f(x) / beta - tails

    found = beta_divergence(np.eye(1), 4 * np.eye(1), beta)[0]
    assert found == pytest.approx(integrate.quad(integrand, -30, 30)[0])


def test_opposite_signs_are_infinite_far_apart():
    assert ab_divergence(np.eye(2), 100 * np.eye(2), 1, -1)[0] == np.inf
