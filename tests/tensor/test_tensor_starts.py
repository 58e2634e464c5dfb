"""Draws on which a single plain start ends in a poor minimum, and the default does not."""

import numpy as np
import pytest

from skeeg import tensor as T
from tests.tensor.planted import full


def noisy(factors, rng, level=0.1):
    return full(factors) + level * rng.normal(size=[len(factor) for factor in factors])


@pytest.mark.parametrize("seed", [12, 39, 74])
def test_a_tensor_coupled_with_a_matrix(seed):
    rng = np.random.default_rng(seed)
    A, B, C, V = (rng.normal(size=(n, 3)) for n in (20, 12, 15, 8))
    tensors = [noisy([A, B, C], rng), noisy([A, V], rng)]
    model = T.coupled_cp(tensors, 3, shared=[0], random_state=seed)[0]
    assert T.factor_congruence([A, B, C], model).score > 0.99


@pytest.mark.parametrize("seed", [43, 46])
def test_coupled_block_terms(seed):
    rng = np.random.default_rng(seed)
    B, C, D, E = (rng.normal(size=(n, 6)) for n in (12, 15, 8, 9))
    A = np.repeat(rng.normal(size=(20, 3)), 2, axis=1)
    tensors = [noisy([A, B, C], rng), noisy([A, D, E], rng)]
    model = T.coupled_ll1(tensors, 3, 2, shared=[0], vector_mode=0, random_state=seed)[0]
    assert T.factor_congruence([A[:, ::2]], [model.loadings]).score > 0.999


@pytest.mark.parametrize("seed", [68, 129])
def test_a_weak_component_among_strong_ones(seed):
    rng = np.random.default_rng(seed)
    factors = [rng.normal(size=(n, 6)) * np.geomspace(1, 0.5, 6) for n in (20, 12, 15)]
    model = T.cp(noisy(factors, rng, 0.01), 6, random_state=seed)
    assert T.factor_congruence(factors, model).score > 0.99


@pytest.mark.parametrize(
    ("loss", "seed"), [("kl", 10), ("kl", 11), ("kl", 26), ("frobenius", 32), ("frobenius", 43)]
)
def test_sparse_nonnegative_components(loss, seed):
    rng = np.random.default_rng(seed)
    factors = [rng.normal(size=(n, 5)).clip(0) for n in (20, 12, 15)]
    X = full(factors) * rng.gamma(400, 1 / 400, (20, 12, 15))
    model = T.nonnegative_cp(X, 5, loss=loss, random_state=seed)
    assert T.factor_congruence(factors, model).score > 0.99


def test_parafac2_with_a_gain_of_the_wrong_sign():
    rng = np.random.default_rng(28)
    A, H, C = rng.uniform(0.3, 2, (10, 3)), rng.normal(size=(20, 3)), rng.normal(size=(12, 3))
    slices = [noisy([np.linalg.qr(rng.normal(size=(25, 20)))[0] @ H * a, C], rng) for a in A]
    gains, _, columns = T.parafac2(slices, 3, random_state=28).factors
    assert T.factor_congruence([A, C], [gains, columns]).score > 0.995
