"""The error of CP models on entries that they were not fitted to."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from ._checks import Tensor
from ._masks import coverage, residual_blocks
from ._products import Array, around, frobenius_norm
from ._results import CPResult

# Neighbours that are less alike than this share too little noise to reward a spurious component.
_SMOOTH = 0.2
# A longer stretch can hide a whole brief component, and shorter ones leak more of smooth noise.
_STRETCHES = 10


def neighbour_cosines(tensor: Tensor, model: CPResult) -> list[Array]:
    """Return, for each mode, the cosines between neighbouring slices of a model's residual."""
    residual = model.reconstruct() / tensor.unit - tensor.data
    if tensor.mask is not None:
        residual *= tensor.mask
    cosines = []
    for view in (around(residual, mode) for mode in range(residual.ndim)):
        norms = np.sqrt(np.einsum("aib,aib->i", view, view, dtype=float))
        products = np.einsum("aib,aib->i", view[:, 1:], view[:, :-1], dtype=float)
        scales = norms[1:] * norms[:-1]
        cosines.append(products[scales > 0] / scales[scales > 0])
    return cosines


def smooth_mode(cosines: list[Array]) -> int | None:
    """Return the longest mode along which neighbours are alike, which in EEG is time."""
    smooth = [mode for mode, c in enumerate(cosines) if c.sum() > _SMOOTH * len(c)]
    return max(smooth, key=lambda mode: len(cosines[mode]), default=None)


def deals(
    shape: tuple[int, ...],
    count: int,
    along: int | None,
    cosines: list[Array],
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Yield the fold of every entry, broadcastable to the shape, for each way of holding out.

    Noise that is shared with a neighbour can be predicted, and so passes for a component. Whole
    fibres along the smooth mode leave none of their own times; a stretch of one trial, through
    all other modes, leaves none of its channels. Trials are the mode whose slices are least alike.
    """
    if along is None:
        yield _deal(shape, count, rng)
        return
    others = [mode for mode in range(len(shape)) if mode != along]
    trials = min(others, key=lambda m: np.mean(cosines[m] ** 2) if len(cosines[m]) else np.inf)
    pieces = min(shape[along], count * -(-_STRETCHES // count))
    labels = rng.permuted(
        np.resize(np.arange(count, dtype=np.uint8), (shape[trials], pieces)), axis=1
    )
    labels = labels[:, np.arange(shape[along]) * pieces // shape[along]]
    rest = [mode for mode in others if mode != trials]
    yield np.expand_dims(labels if trials < along else labels.T, rest).copy()
    sizes = [shape[mode] for mode in others]
    if prod(sizes) >= count * max(sizes):  # Else a slice has too few fibres to spare any.
        yield np.expand_dims(_deal(sizes, count, rng), along)


def _deal(shape: Sequence[int], count: int, rng: np.random.Generator) -> Array:
    return rng.permutation(np.resize(np.arange(count, dtype=np.uint8), prod(shape))).reshape(shape)


def folds(tensor: Tensor, labels: Array, count: int) -> Iterator[tuple[Tensor, Array]]:
    """Yield the tensor without each fold, and the mask of that fold."""
    data = tensor.data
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
    best = errors[errors.mean(axis=1).argmin()]
    # Pairing cancels the folds' own sizes, but one wild fit must not widen its rank's margin.
    spread = np.minimum((errors - best).std(axis=1, ddof=1), best.std(ddof=1))
    return int(np.argmax((errors - best).mean(axis=1) <= spread / len(best) ** 0.5 + floor))
