import numpy as np
import pytest
from hypothesis import given
from tensorly.tenalg import khatri_rao as reference_khatri_rao

from skeeg.tensor._products import Contraction, compose, mode_product
from skeeg.tensor._subspace import _iterated_vectors, leading_vectors, mode_gram
from tests.tensor.planted import assert_close, full, odd_shapes, planted, seeds, unfold


@given(odd_shapes, seeds)
def test_cached_contractions_equal_the_plain_formula(shape, seed):
    rng = np.random.default_rng(seed)
    X, factors = rng.standard_normal(shape), [rng.standard_normal((n, 3)) for n in shape]
    contraction = Contraction(X)
    for mode in rng.integers(len(shape), size=10):
        expected = unfold(X, mode) @ reference_khatri_rao(factors, skip_matrix=mode)
        assert_close(contraction(factors, mode), expected, 1e-11)
        changed = rng.integers(len(shape))
        factors[changed] = rng.standard_normal(factors[changed].shape)


@given(odd_shapes, seeds)
def test_products_equal_the_plain_formulas(shape, seed):
    rng = np.random.default_rng(seed)
    factors, weights = [rng.standard_normal((n, 3)) for n in shape], rng.random(3)
    X = full(factors, weights)
    assert_close(compose(weights, factors), X, 1e-12)
    for mode, factor in enumerate(factors):
        product = mode_product(X, factor.T, mode)
        assert_close(unfold(product, mode), factor.T @ unfold(X, mode), 1e-11)


@pytest.mark.parametrize("shape", [(3, 20, 9000), (900, 20, 30), (9000, 20, 1)])
def test_gram_matrix_summed_over_many_blocks(shape):
    X = np.random.default_rng(0).standard_normal(shape)
    assert_close(mode_gram(X, 1), unfold(X, 1) @ unfold(X, 1).T, 1e-12)


@pytest.mark.parametrize("shapes", [[(4, 9, 5)], [(2, 90, 3)], [(2, 90, 3), (4, 90)], [(810, 820)]])
def test_leading_vectors_are_those_of_the_svd(shapes):
    rng = np.random.default_rng(0)
    parts = [(rng.standard_normal(shape), 1, 1.0 + i) for i, shape in enumerate(shapes)]
    parts = [(X.T.copy(), 0, gain) if X.size > 1e5 else (X, m, gain) for X, m, gain in parts]
    joined = np.hstack([gain * unfold(X, mode) for X, mode, gain in parts])
    expected = np.linalg.svd(joined, full_matrices=False)[0][:, :3]
    assert_close(np.abs(leading_vectors(parts, 3).T @ expected), np.eye(3), 1e-8)


@pytest.mark.parametrize(
    ("shape", "mode"), [((500, 20, 30), 0), ((20, 500, 30), 1), ((600, 500), 1)]
)
def test_subspace_iteration_is_exact_or_gives_way(shape, mode):
    X = planted(shape, 2, noise=0.1)[0]
    expected = np.linalg.eigh(mode_gram(X, mode))[1][:, :-3:-1]
    assert_close(np.abs(_iterated_vectors(X, mode, 2, 0.0).T @ expected), np.eye(2), 1e-7)
    assert _iterated_vectors(X, mode, 3, 0.0) is None  # The third vector is lost in the noise.
