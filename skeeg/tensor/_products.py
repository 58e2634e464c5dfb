"""Products of a tensor with matrices, on views of the tensor and never on unfolded copies."""

from collections.abc import Mapping, Sequence
from math import prod
from operator import is_
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Entries in a block: a few such arrays fit in a core's second-level cache.
BLOCK = 2**15


def blocks(n_rows: int, row_size: int, entries: int = BLOCK) -> list[slice]:
    """Cut rows into consecutive blocks of about ``entries`` entries."""
    step = max(1, entries // row_size)
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def frobenius_norm(data: Array) -> float:
    """Sum squares by blocks, so that float32 rounding does not build up."""
    flat = data.reshape(-1)
    with np.errstate(all="ignore"):
        return sum(float(flat[part] @ flat[part]) for part in blocks(flat.size, 1)) ** 0.5


def around(X: Array, mode: int) -> Array:
    """View a tensor as (modes before, this mode, modes after)."""
    return X.reshape(prod(X.shape[:mode]), X.shape[mode], -1)


def balanced_split(shape: Sequence[int]) -> int:
    """Return how many leading modes to merge into rows to get the squarest matrix view."""
    return min(range(1, len(shape)), key=lambda k: prod(shape[:k]) + prod(shape[k:]))


def khatri_rao(factors: Sequence[Array]) -> Array:
    """Return the column-wise Kronecker product; the last factor's row varies fastest."""
    product = factors[0].T
    for factor in factors[1:]:
        product = (product[:, :, None] * factor.T[:, None, :]).reshape(len(product), -1)
    return product.T


def compose(weights: Array, factors: Sequence[Array]) -> Array:
    """Return the full tensor of a CP model."""
    shape = [len(factor) for factor in factors]
    if len(factors) == 1:
        return factors[0] @ weights
    split = balanced_split(shape)
    return ((khatri_rao(factors[:split]) * weights) @ khatri_rao(factors[split:]).T).reshape(shape)


def mode_product(X: Array, matrix: Array, mode: int) -> Array:
    """Multiply every fibre along ``mode`` by ``matrix``, of shape (new size, old size)."""
    view, matrix = around(X, mode), matrix.astype(X.dtype, copy=False)
    product = view[:, :, 0] @ matrix.T if view.shape[2] == 1 else matrix @ view
    return product.reshape(*X.shape[:mode], len(matrix), *X.shape[mode + 1 :])


def mode_products(X: Array, matrices: Mapping[int, Array]) -> Array:
    """Multiply several modes, first those that shrink the tensor most."""
    for mode in sorted(matrices, key=lambda mode: len(matrices[mode]) / X.shape[mode]):
        X = mode_product(X, matrices[mode], mode)
    return X


def contract_others(partial: Array, factors: Sequence[Array], mode: int) -> Array:
    """Contract each row of ``partial``, a flat tensor, with its own column of the other factors.

    ``partial`` has shape (rank, product of the factors' lengths); the result is shaped like
    ``factors[mode]``.
    """
    rank = len(partial)
    if mode + 1 < len(factors):
        after = np.ascontiguousarray(khatri_rao(factors[mode + 1 :]).T)
        partial = partial.reshape(rank, -1, after.shape[1]) @ after[:, :, None]
    if mode > 0:
        before = np.ascontiguousarray(khatri_rao(factors[:mode]).T)
        partial = before[:, None, :] @ partial.reshape(rank, before.shape[1], -1)
    return partial.reshape(rank, -1).T


class Contraction:
    """Products of a tensor's unfoldings with the Khatri-Rao product of the other factors.

    The modes form two groups. The tensor is read once to contract a whole group, and that
    result serves every mode of the other group, so a sweep of any order reads it twice.
    Factors are recognised by identity and must not be changed in place.
    """

    def __init__(self, X: Array, scale: float = 1.0) -> None:
        self._split = balanced_split(X.shape)
        self._matrix = X.reshape(prod(X.shape[: self._split]), -1)
        self._scale = scale
        self._contracted: Sequence[Array] = ()
        self._partial = np.empty(0)

    def __call__(self, factors: Sequence[Array], mode: int) -> Array:
        """Return the product for ``mode``, times the scale, in float64."""
        left, right = factors[: self._split], factors[self._split :]
        kept, others = (left, right) if mode < self._split else (right, left)
        if len(others) != len(self._contracted) or not all(map(is_, others, self._contracted)):
            self._partial = np.empty(0)  # Release the old product before making the new.
            matrix = self._matrix.T if mode < self._split else self._matrix
            partial = khatri_rao(others).T.astype(matrix.dtype, copy=False) @ matrix
            self._contracted, self._partial = others, partial.astype(np.float64, copy=False)
        within = mode if mode < self._split else mode - self._split
        return self._scale * contract_others(self._partial, kept, within)
