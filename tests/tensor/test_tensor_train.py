import numpy as np
import pytest
import tensorly
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hankel, toeplitz

from skeeg.tensor import cp, hankel_fold, tensor_train, toeplitz_fold
from tests.tensor.planted import assert_close, odd_shapes, planted, scales, seeds, squared_error


@given(odd_shapes, seeds, st.sampled_from([1e-12, 1e-8, 1e-5, 1e-2, 0.5, 2.0]))
def test_error_stays_within_the_tolerance(shape, seed, tol):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape) * 10.0 ** -rng.uniform(0, 14, shape)
    model = tensor_train(X, tol=tol)
    assert model.converged
    assert squared_error(X, model.reconstruct()) <= tol**2


@given(odd_shapes, st.integers(1, 4), seeds, scales)
def test_error_bound_of_the_unfoldings(shape, rank, seed, scale):
    X = np.random.default_rng(seed).standard_normal(shape)
    model = tensor_train(scale * X, rank)
    unfoldings = [X.reshape(np.prod(shape[:k]), -1) for k in range(1, len(shape))]
    tails = [np.sum(np.linalg.svd(M, compute_uv=False)[rank:] ** 2) for M in unfoldings]
    error = squared_error(X, model.reconstruct() / scale)
    assert max(tails) / np.sum(X**2) - 1e-12 <= error <= sum(tails) / np.sum(X**2) + 1e-12
    assert model.loss == pytest.approx(error, abs=1e-12)


def test_fit_equals_tensorly():
    X = planted((30, 6, 7, 8), 4, noise=0.3)[0]
    peer = tensorly.decomposition.tensor_train(X, [1, 2, 4, 3, 1]).to_tensor()
    assert_close(tensorly.tt_to_tensor(list(tensor_train(X, (2, 4, 3)))), peer, 1e-10)


def test_ranks_follow_the_tolerance_within_their_limit():
    X = planted((7, 8, 9), 3, noise=1e-4)[0]
    assert tensor_train(X, tol=1e-3).ranks == (3, 3)
    assert not tensor_train(X, 2, tol=1e-3).converged
    assert_close(tensor_train(X).reconstruct(), X, 1e-12)
    assert tensor_train(X.astype(np.float32), tol=1e-3).reconstruct().dtype == np.float32


@given(st.lists(st.integers(1, 4), min_size=1, max_size=3), seeds)
def test_folded_entries(sizes, seed):
    x = np.random.default_rng(seed).standard_normal((2, 12))
    indices = np.indices((*sizes, 12 - sum(sizes) + len(sizes)))
    np.testing.assert_array_equal(hankel_fold(x, sizes), x[:, indices.sum(axis=0)])
    reversed_sum = sum(sizes) - len(sizes) - indices[:-1].sum(axis=0) + indices[-1]
    np.testing.assert_array_equal(toeplitz_fold(x, sizes), x[:, reversed_sum])


def test_folded_matrices_are_scipys_and_take_no_memory():
    x = np.arange(9.0) ** 2
    np.testing.assert_array_equal(hankel_fold(x, 4), hankel(x[:4], x[3:]))
    np.testing.assert_array_equal(toeplitz_fold(x, 4), toeplitz(x[3::-1], x[3:]))
    assert np.shares_memory(toeplitz_fold(x, 4), x)


def test_cp_of_a_hankel_tensor_finds_the_exponentials():
    t = np.arange(30)
    factor = cp(hankel_fold(0.9**t + (-0.7) ** t, (8, 8)), 2, random_state=0).factors[0]
    np.testing.assert_allclose(factor[1] / factor[0], [0.9, -0.7], atol=1e-5)
