"""The Tucker model of a tensor with gaps, which are filled from the model as it improves."""

from collections.abc import Callable, Mapping

import numpy as np

from ._checks import Tensor
from ._descent import Descent, Effort, Factors, descend, resolution_of
from ._products import Array, blocks, frobenius_norm, mode_products
from ._subspace import Reduction, improve_bases, leading_vectors, truncate_in_turn

_SETTLE = Effort(max_iter=8, tol=1e-2)  # At each rank on the way to the one asked for.


def fit_with_gaps(tensor: Tensor, ranks: Mapping[int, int], effort: Effort) -> Descent:
    """Return the core followed by the bases. The gaps of ``tensor.data`` are overwritten.

    The ranks grow by steps. Started whole, the weaker directions would fit the pattern of the
    gaps, and then keep filling the gaps with themselves.
    """
    data, resolution, size = tensor.data, resolution_of(tensor.data), 1
    while True:
        counts = {mode: min(count, size) for mode, count in ranks.items()}
        bases = truncate_in_turn(data, counts)
        start = [Reduction(data)(dict(zip(ranks, bases, strict=True))), *bases]
        last = counts == ranks
        descent = descend(_step(tensor, counts), start, effort if last else _SETTLE, resolution)
        core, *bases = descent.factors
        loss = _fill(tensor, core, dict(zip(ranks, bases, strict=True)))
        if last:
            break
        size += max(1, size // 2)
    descent.losses[-1] = min(descent.losses[-1], loss)
    turns = {mode: leading_vectors([(core, mode, 1.0)], count) for mode, count in ranks.items()}
    core = mode_products(core, {mode: turn.T for mode, turn in turns.items()})
    return descent._replace(factors=[core, *map(np.matmul, bases, turns.values())])


def _step(tensor: Tensor, ranks: Mapping[int, int]) -> Callable[[Factors], tuple[Factors, float]]:
    def step(model: Factors) -> tuple[Factors, float]:
        """Return a better model, and its error on the filled tensor, which bounds its loss."""
        old = dict(zip(ranks, model[1:], strict=True))
        _fill(tensor, model[0], old)
        bases, core = improve_bases(Reduction(tensor.data), old)
        error = frobenius_norm(tensor.data) ** 2 - frobenius_norm(core) ** 2
        # Momentum needs each basis in the coordinates that it had before.
        turns = {mode: _nearest_rotation(bases[mode].T @ old[mode]) for mode in ranks}
        core = mode_products(core, {mode: turn.T for mode, turn in turns.items()})
        turned = [bases[mode] @ turns[mode] for mode in ranks]
        return [core, *turned], max(error / tensor.norm**2, 0.0)

    return step


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _fill(tensor: Tensor, core: Array, bases: Mapping[int, Array]) -> float:
    """Write the model into the gaps, and return its loss on the other entries."""
    data, error = tensor.data, 0.0
    mask = np.broadcast_to(np.asarray(tensor.mask), data.shape)
    slices = mode_products(core, {0: bases[0]}) if 0 in bases else core
    others = {mode: basis for mode, basis in bases.items() if mode}
    for rows in blocks(len(data), data[0].size):
        # Products with zeros and ones are exact, and far faster than a scattered copy.
        block, observed = data[rows], mask[rows].astype(data.dtype)
        model = mode_products(slices[rows], others)
        block *= observed
        observed *= model
        filling = model - observed
        observed -= block
        error += float(np.vdot(observed, observed))
        block += filling
    return error / tensor.norm**2
