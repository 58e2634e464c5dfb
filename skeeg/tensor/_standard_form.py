"""The form in which CP models are returned: unit columns, settled signs, largest first."""

from collections.abc import Sequence

import numpy as np

from ._checks import Tensor
from ._descent import Descent, Factors
from ._problem import Problem
from ._products import Array
from ._results import CPResult
from ._subspace import peak_signs


def unit_columns(factor: Array) -> tuple[Array, Array]:
    """Return a factor with unit columns, and their lengths. A zero column becomes constant."""
    peaks = np.maximum(factor.max(axis=0), -factor.min(axis=0))
    # Dividing by the peak first keeps the squares in range.
    scaled = np.divide(factor, peaks, out=np.ones_like(factor), where=peaks > 0)
    lengths = np.sqrt(np.einsum("ij,ij->j", scaled, scaled))
    scaled /= lengths
    return scaled, lengths * peaks


def standard_models(
    problem: Problem, descent: Descent, tensors: Sequence[Tensor]
) -> list[CPResult]:
    """Return each tensor's model in its own units, with fixed columns exactly as given."""
    factors, scales = map(list, zip(*map(unit_columns, descent.factors), strict=True))
    sizes = [np.prod([scales[slot] for slot in d.slots], axis=0) for d in problem.datasets]
    order = _order(problem, sizes)
    for factor, scale, slot in zip(factors, scales, problem.slots, strict=True):
        columns = np.flatnonzero(slot.held)
        units, lengths = unit_columns(slot.given[:, columns])
        signs = np.sign((units * factor[:, columns]).sum(axis=0))
        scale[columns] *= signs / np.where(lengths > 0, lengths, np.inf)
        factor[:, columns] = slot.given[:, columns]
    _settle_signs(problem, factors)
    dtype = np.result_type(*(tensor.data for tensor in tensors))
    models = []
    for dataset, tensor in zip(problem.datasets, tensors, strict=True):
        weights = np.prod([scales[slot] for slot in dataset.slots], axis=0) * dataset.norm
        if len(dataset.slots) > tensor.data.ndim:  # The last mode only carried weights.
            weights *= factors[dataset.slots[-1]][0]
        own = [
            factors[s][:, order].astype(dtype, copy=False)
            for s in dataset.slots[: tensor.data.ndim]
        ]
        models.append(
            CPResult(
                weights=(weights[order] * tensor.unit).astype(dtype),
                factors=own,
                losses=descent.losses,
                converged=descent.converged,
            )
        )
    return models


def _settle_signs(problem: Problem, factors: Factors) -> None:
    """Make free columns peak upwards; each tensor's first private, free factor takes the sign."""
    private = [
        [s for s in d.slots if len(problem.uses(s)) == 1 and not problem.slots[s].tied]
        for d in problem.datasets
    ]
    signs = [peak_signs(factor) for factor in factors]
    for column in range(len(problem.terms)):
        free = [[s for s in slots if not problem.slots[s].held[column]] for slots in private]
        if not all(free):
            continue
        carriers = [slots[0] for slots in free]
        for index, slot in enumerate(problem.slots):
            if signs[index][column] < 0 and not slot.held[column] and index not in carriers:
                for flipped in (index, *(carriers[i] for i, _ in problem.uses(index))):
                    factors[flipped][:, column] *= -1


def _order(problem: Problem, sizes: list[Array]) -> Array:
    """Sort terms by size, unless a given start or unequal blocks give their order a meaning."""
    counts = np.bincount(problem.terms)
    if problem.started or counts.min() < counts.max():
        return np.arange(len(problem.terms))
    energy = sum(d.share * size**2 for d, size in zip(problem.datasets, sizes, strict=True))
    return np.argsort(-np.bincount(problem.terms, energy)[problem.terms], kind="stable")
