import numpy as np
import pytest
import tensorly
from hypothesis import given
from hypothesis import strategies as st
from tensorly.parafac2_tensor import parafac2_to_slices

from skeeg.tensor import factor_congruence, parafac2
from tests.tensor.planted import (
    add_noise,
    assert_close,
    fewer,
    scales,
    seeds,
    squared_error,
    unfinished,
)

lengths = st.lists(st.integers(3, 15), min_size=1, max_size=6)


def planted_slices(seed, noise=0.0):
    rng = np.random.default_rng(seed)
    A, C = rng.uniform(0.3, 2, (10, 2)), np.linalg.qr(rng.standard_normal((6, 2)))[0] + 0.1
    bases = [np.linalg.qr(rng.standard_normal((n, 2)))[0] for n in range(4, 24, 2)]
    slices = [(P @ [[1, 0.3], [0, 1]] * a) @ C.T for P, a in zip(bases, A, strict=True)]
    return [add_noise(X, noise, rng) for X in slices], [A, C]


def error(slices, estimates):
    return squared_error(np.vstack(slices), np.vstack(estimates))


@fewer
@given(seeds)
def test_planted_factors_come_back(seed):
    slices, truth = planted_slices(seed)
    model = parafac2(slices, 2, n_init=2, random_state=0)
    assert factor_congruence(truth, model.factors[::2]).score > 0.9999
    assert error(slices, model.reconstruct()) < 1e-9


@given(lengths, st.integers(1, 7), st.integers(1, 3), seeds)
def test_cross_product_is_constant_and_true_losses_never_rise(lengths, n_columns, rank, seed):
    rng, losses = np.random.default_rng(seed), []
    slices = [rng.standard_normal((n, n_columns)) for n in lengths]
    for max_iter in (1, 2, 4, 12):
        with unfinished():
            model = parafac2(slices, rank, max_iter=max_iter, random_state=0)
        losses.append(error(slices, model.reconstruct()))
        assert model.loss == pytest.approx(losses[-1], abs=1e-8)
        for factor in model.slice_factors:
            assert_close(factor.T @ factor, model.factors[1].T @ model.factors[1], 1e-10)
    assert np.diff(losses).max() < 1e-8


@fewer
@given(seeds, scales)
def test_scaling_and_permuting(seed, scale):
    slices = planted_slices(seed, 0.1)[0]
    model = parafac2(slices, 2, tol=1e-10, random_state=0)
    moved = parafac2([scale * X[::-1] for X in slices[::-1]], 2, tol=1e-10, random_state=0)
    assert_close(moved.weights / scale, model.weights, 1e-3)
    assert_close(moved.factors[0][::-1], model.factors[0], 1e-3)


def test_fit_equals_tensorly():
    slices = planted_slices(0, 0.2)[0]
    model = parafac2(slices, 2, random_state=0)
    peer = tensorly.decomposition.parafac2(slices, 2, init="svd", tol=1e-7, random_state=0)
    assert model.loss == pytest.approx(error(slices, parafac2_to_slices(peer)), rel=1e-3)
    assert error(model.reconstruct(), parafac2_to_slices(model)) < 1e-20


def test_float32_in_tiny_units_with_a_dead_slice_and_column():
    slices = [np.float32(1e-12) * X.astype(np.float32) for X in planted_slices(0)[0]]
    slices = [np.pad(X, ((0, 0), (0, 1))) for X in [*slices, 0 * slices[0]]]
    estimates = parafac2(slices, 2, random_state=0).reconstruct()
    assert estimates[0].dtype == np.float32
    assert_close(np.vstack(estimates), np.vstack(slices), 1e-4)
