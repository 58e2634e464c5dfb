"""The error of CP models on entries that they were not fitted to."""

from collections.abc import Iterator
from math import prod

import numpy as np

from ._checks import Tensor
from ._masks import coverage, residual_blocks
from ._products import Array, around, frobenius_norm
from ._results import CPResult

# Neighbours that are less alike than this share too little noise to reward a spurious component.
_SMOOTH = 0.2
# The pieces that each fold holds out of a slice, so that none is left with little to be fitted to.
_PIECES = 2


def smoothest_mode(tensor: Tensor, model: CPResult) -> int | None:
    """Return the mode along which neighbouring residuals are most alike, if they are at all."""
    residual = (model.reconstruct() / tensor.unit).astype(tensor.data.dtype, copy=False)
    residual -= tensor.data
    if tensor.mask is not None:
        residual *= tensor.mask
    views = [around(residual, mode) for mode in range(residual.ndim)]
    products = [np.einsum("aib,aib", view[:, 1:], view[:, :-1], dtype=float) for view in views]
    return (
        int(np.argmax(products))
        if max(products) > _SMOOTH * frobenius_norm(residual) ** 2
        else None
    )


def folds(
    tensor: Tensor, count: int, along: int | None, rng: np.random.Generator
) -> Iterator[tuple[Tensor, Array]]:
    """Yield the tensor without each fold, and the mask of that fold.

    Entries are dealt at random, singly or in fibres along a mode. Where a slice has too few
    fibres to deal, as in a matrix, they are cut into stretches.
    """
    data, grid = tensor.data, list(tensor.data.shape)
    if along is not None:
        others = grid[:along] + grid[along + 1 :]
        grid[along] = min(grid[along], -(-_PIECES * count * max(others) // prod(others)))
    labels = np.resize(np.arange(count, dtype=np.uint8), prod(grid))
    labels = rng.permutation(labels).reshape(grid)
    if along is not None and grid[along] > 1:
        length = data.shape[along]
        labels = np.take(labels, np.arange(length) * grid[along] // length, axis=along)
    for fold in range(count):
        observed = True if tensor.mask is None else tensor.mask
        kept, held = (labels != fold) & observed, (labels == fold) & observed
        for mode in range(data.ndim):  # Nothing can predict a slice that was held out whole.
            held &= (coverage(kept, mode) > 0).reshape(-1, *[1] * (data.ndim - mode - 1))
        rest = data * kept
        norm = frobenius_norm(rest)
        if not (norm and held.any()):
            raise ValueError(f"X has too few observed, nonzero entries for cv={count} folds.")
        yield Tensor(rest, norm, tensor.unit, kept), held


def held_out_error(tensor: Tensor, held: Array, model: CPResult) -> float:
    """Return a model's squared error on the held entries, over their share of the squared norm."""
    factors = [*model.factors[:-1], model.factors[-1] * (model.weights / tensor.unit)]
    error = sum(frobenius_norm(r) ** 2 for _, r in residual_blocks(tensor.data, held, factors))
    share = held.mean() / (1 if tensor.mask is None else tensor.mask.mean())
    return error / tensor.norm**2 / share


def simplest_adequate(errors: Array, floor: float) -> int:
    """Return the first row whose errors are within a standard error of the best row's."""
    excess = errors - errors[errors.mean(axis=1).argmin()]
    margin = errors[errors.mean(axis=1).argmin()].std(ddof=1) / errors.shape[1] ** 0.5
    return int(np.argmax(excess.mean(axis=1) <= margin + floor))
