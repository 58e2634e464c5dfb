from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning
from tensorly.metrics import congruence_coefficient

from skeeg.tensor import choose_rank, core_consistency, cp, factor_congruence
from tests.tensor.planted import (
    full,
    odd_shapes,
    planted,
    planted_nonnegative,
    scales,
    seeds,
    shapes,
)


@given(odd_shapes, st.integers(1, 4), seeds, scales)
def test_an_exact_model_is_wholly_consistent(shape, rank, seed, scale):
    rng = np.random.default_rng(seed)
    factors, weights = [rng.standard_normal((n, rank)) for n in shape], rng.standard_normal(rank)
    consistency = core_consistency(scale * full(factors, weights), (scale * weights, factors))
    assert consistency == pytest.approx(100)


@given(shapes, seeds)
def test_consistency_equals_the_kronecker_formula(shape, seed):
    X, factors = planted(shape, 2, seed, noise=2.0)
    lengths = np.array([np.linalg.norm(factor, axis=0) for factor in factors])
    even = lengths.prod(axis=0) ** (1 / len(shape)) / lengths
    design = reduce(np.kron, map(np.multiply, factors, even))
    core = np.linalg.lstsq(design, X.ravel())[0] - full([np.eye(2)] * len(shape)).ravel()
    assert core_consistency(X, factors) == pytest.approx(100 * (1 - core @ core / 2))


def test_consistency_collapses_when_components_interact():
    X, factors = planted((20, 10, 30), 3, noise=0.3)
    assert core_consistency(X, cp(X, 3, random_state=0)) > 99
    X = np.einsum("pqr,ip,jq,kr", np.random.default_rng(0).standard_normal((3, 3, 3)), *factors)
    assert core_consistency(X, cp(X, 3, tol=1e-5, random_state=0)) < 50


@given(seeds)
def test_congruence_equals_tensorlys(seed):
    first, second = planted((6, 7, 8), 4, seed)[1], planted((6, 7, 8), 4, seed + 1)[1]
    score, permutation = congruence_coefficient(first, second)
    match = factor_congruence(first, second)
    assert match.score == pytest.approx(score)
    assert match.permutation.tolist() == list(permutation)


@pytest.mark.parametrize("noise", [0.0, 0.01, 1.0])
@pytest.mark.parametrize(("shape", "rank"), [((20, 10, 30), 1), ((20, 10, 30), 3), ((80, 60), 2)])
def test_the_planted_rank_is_chosen(shape, rank, noise):
    choice = choose_rank(planted(shape, rank, noise=noise)[0], 4, n_init=1, random_state=0)
    assert choice.rank == len(choice.model.weights) == rank
    assert choice.losses.tolist() == [model.loss for model in choice.models]


def test_nonnegative_ranks_from_a_list():
    X = np.random.default_rng(0).poisson(50 * planted_nonnegative((20, 10, 12), 3)[0] + 0.01)
    choice = choose_rank(X, [5, 1, 3], nonnegative=True, random_state=0)
    assert (choice.rank, choice.ranks.tolist()) == (3, [1, 3, 5])
    assert min(factor.min() for factor in choice.model.factors) >= 0


def test_an_unconverged_choice_warns_once():
    with pytest.warns(ConvergenceWarning, match="chosen rank.*reached") as caught:
        choose_rank(planted((7, 8, 9), 3, noise=0.1)[0], [3, 4], max_iter=2, random_state=0)
    assert len(caught) == 1
