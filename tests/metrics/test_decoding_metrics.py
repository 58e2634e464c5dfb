import numpy as np
import pytest
from hypothesis import given
from pyriemann.geometry.distance import distance_riemann
from scipy.optimize import minimize_scalar

from skeeg import metrics
from tests.planted import positive_definite, seeds


@given(seeds)
def test_distance_is_the_riemannian_one_at_the_best_scale(seed):
    rng = np.random.default_rng(seed)
    A, B = positive_definite(rng, 4), positive_definite(rng, 4)
    least = minimize_scalar(lambda s: distance_riemann(np.exp(s) * A, B) ** 2).fun ** 0.5
    assert metrics.scale_invariant_distance(1e-26 * A, B) == pytest.approx(least)


def test_distance_refuses_a_singular_matrix():
    with pytest.raises(ValueError, match="B is not positive definite"):
        metrics.scale_invariant_distance(np.eye(2), np.diag([1, 0]))


def test_mcnemar_by_hand():
    # Seven wins to one: P(0) + P(1) / 2 = (1 + 8 / 2) / 256
    truth, first, second = [1] * 10, [1] * 7 + [0, 1, 0], [0] * 7 + [1, 1, 0]
    for alternative, count in {"greater": 5, "two-sided": 10, "less": 251}.items():
        found = metrics.mcnemar_midp(truth, first, second, alternative=alternative)
        assert found == pytest.approx(count / 256)
    assert metrics.mcnemar_midp(truth, first, first) == 1


def test_clusters_are_named_one_to_one():
    assert metrics.clustering_accuracy([0, 0, 1, 1, 2, 2], [5, 5, 3, 3, 4, 4]) == 1
    assert metrics.clustering_accuracy([0, 0, 0, 1], [0, 1, 2, 3]) == 0.5


def test_information_transfer_rate_by_hand():
    assert metrics.information_transfer_rate(0.9, 2, 60) == pytest.approx(0.531, abs=1e-3)
    assert metrics.information_transfer_rate(0.1, 4, 1) == 0
