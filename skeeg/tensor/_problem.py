"""One description of plain, fixed, block and coupled least-squares CP models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ._checks import Tensor
from ._masks import coverage
from ._products import Array
from ._starts import Fixed, Init, read_start


class Dataset(NamedTuple):
    """A tensor, its share of the loss, and the number of the factor behind each of its modes.

    The model is fitted to ``data / norm``. Compression keeps the original norm, so the loss
    on a core is still the loss on the full tensor. ``mask`` is as in ``Tensor``.
    """

    data: Array
    norm: float
    share: float
    slots: tuple[int, ...]
    mask: Array | None = None


class Slot(NamedTuple):
    """A factor matrix.

    ``given`` has the caller's leading columns, which start out multiplied by ``gains``.
    ``held`` marks the fixed columns, and ``tied`` says that a term's columns are all equal.
    """

    given: Array
    gains: Array
    held: Array
    tied: bool

    def fill(self, factor: Array, *, only_held: bool) -> Array:
        """Write given columns over those of a starting factor, at a scale near one."""
        count = self.given.shape[1]
        kept = np.flatnonzero(self.held[:count] | (self.given.any(axis=0) & (not only_held)))
        peak = np.abs(self.given).max(initial=0) or 1.0
        factor[:, kept] = self.given[:, kept] / peak * self.gains[kept]
        return factor


@dataclass(frozen=True)
class Problem:
    """Tensors to fit and the factors they use.

    ``terms`` numbers the term of each column; ``started`` says that the caller gave columns.
    """

    datasets: list[Dataset]
    slots: list[Slot]
    terms: Array
    started: bool

    @property
    def masked(self) -> bool:
        """Whether any tensor has gaps."""
        return any(dataset.mask is not None for dataset in self.datasets)

    @property
    def complete(self) -> bool:
        """Whether the caller gave every column of every factor."""
        return all(slot.given.shape[1] == len(self.terms) for slot in self.slots)

    def columns(self, start: int, stop: int) -> Self:
        """Return the problem of fitting only these columns, which are whole terms."""
        part = slice(start, stop)
        slots = [Slot(s.given[:, part], s.gains[part], s.held[part], s.tied) for s in self.slots]
        return replace(self, slots=slots, terms=self.terms[part] - self.terms[start])

    def blank(self, factors: list[Array]) -> list[Array]:
        """Zero, in place, the free entries of rows that no observed entry says anything about."""
        for index, slot in enumerate(self.slots if self.masked else ()):
            seen = np.zeros(len(slot.given), bool)
            for dataset, mode in self.uses(index):
                seen |= coverage(self.datasets[dataset].mask, mode) > 0
            factors[index][np.ix_(~seen, ~slot.held)] = 0
        return factors

    def uses(self, slot: int) -> list[tuple[int, int]]:
        """Return the (data set, mode) pairs in which a factor appears."""
        return [(i, d.slots.index(slot)) for i, d in enumerate(self.datasets) if slot in d.slots]

    def free_slots(self) -> list[int]:
        """Return the factors that can move, in an order that lets contractions be reused."""
        free = [index for index, slot in enumerate(self.slots) if not slot.held.all()]
        return sorted(free, key=lambda index: self.uses(index)[0][1])

    def freedom(self, slot: int) -> Array:
        """Return the 0/1 matrix that spreads a factor's free vectors over its columns."""
        labels = self.labels(slot)
        return (np.unique(labels[~self.slots[slot].held])[:, None] == labels).astype(float)

    def labels(self, slot: int) -> Array:
        """Return the number of the vector in each of a factor's columns."""
        return self.terms if self.slots[slot].tied else np.arange(len(self.terms))

    def carriers(self, index: int) -> Array:
        """Return, for each column, the first factor that is free and this data set's alone."""
        private = [slot for slot in self.datasets[index].slots if len(self.uses(slot)) == 1]
        return np.take(private, np.argmin([self.slots[slot].held for slot in private], axis=0))

    def rescale(self, factors: list[Array]) -> list[Array]:
        """Return factors whose models have unit norm, like the data they are fitted to."""
        factors = list(factors)
        for index, dataset in enumerate(self.datasets):
            energy = np.prod([factors[s].T @ factors[s] for s in dataset.slots], axis=0).sum()
            carriers, gain = self.carriers(index), energy**-0.5 if energy > 0 else 1.0
            for slot in np.unique(carriers):
                factors[slot] = factors[slot] * np.where(carriers == slot, gain, 1.0)
        return factors


def build_problem(
    tensors: Sequence[Tensor],
    terms: Array,
    inits: Sequence[Init],
    fixed: Sequence[Fixed],
    *,
    groups: Sequence[Mapping[int, int]] = (),
    shares: Sequence[float] = (1.0,),
    vector_mode: int | None = None,
) -> Problem:
    """Give each mode a factor: one for each of ``groups`` ({tensor: mode}), else its own."""
    group_of = {use: number for number, group in enumerate(groups) for use in group.items()}
    numbers: dict[object, int] = {}
    slots: list[Slot] = []
    datasets = []
    for index, tensor in enumerate(tensors):
        start = read_start(inits[index], fixed[index], tensor.data.shape, terms, vector_mode)
        private = [(index, mode) not in group_of for mode in range(tensor.data.ndim)]
        own = []
        for mode, slot in enumerate(_own_slots(*start, private, terms, vector_mode)):
            number = numbers.setdefault(group_of.get((index, mode), (index, mode)), len(slots))
            if number == len(slots):
                slots.append(slot)
            else:
                slots[number] = _merge(slots[number], slot, index, mode)
            own.append(number)
        data, mask = tensor.data, tensor.mask
        if len(own) > data.ndim:
            data, mask = data[..., None], None if mask is None else mask[..., None]
        datasets.append(Dataset(data, tensor.norm, shares[index], tuple(own), mask))
    started = not all(isinstance(init, str) for init in inits)
    return Problem(datasets, slots, terms, started)


def _own_slots(
    weights: Array,
    given: list[Array],
    held: list[Array],
    private: list[bool],
    terms: Array,
    vector_mode: int | None,
) -> list[Slot]:
    """Describe one tensor's factors, with the weights of its start folded into them."""
    slots = [
        Slot(given[mode], np.ones(len(terms)), held[mode], mode == vector_mode)
        for mode in range(len(given))
    ]
    scalable = [~mask & alone for mask, alone in zip(held, private, strict=True)]
    covered = np.any(scalable, axis=0)
    if not covered.all():
        # No private, free factor can carry these terms' weights, so a mode of size one does.
        slots.append(Slot(np.ones((1, len(terms))), np.ones(len(terms)), covered, tied=True))
        scalable.append(~covered)
    sizes = np.sqrt(np.bincount(terms, weights**2))[terms]
    for column, mode in enumerate(np.argmax(scalable, axis=0)):
        slots[mode].gains[column] = sizes[column]
    # The balance of a block's columns is part of the block, and is held when the block is.
    untied = [mode for mode in range(len(given)) if mode != vector_mode]
    keeper = max(untied, key=lambda mode: (given[mode].shape[1], private[mode]))
    slots[keeper].gains[sizes > 0] *= weights[sizes > 0] / sizes[sizes > 0]
    return slots


def _merge(first: Slot, second: Slot, index: int, mode: int) -> Slot:
    """Combine what two tensors say about the factor they share."""
    if first.tied != second.tied:
        raise ValueError(
            f"shared couples mode {mode} of tensor {index} with a mode of another kind. "
            "The vector mode can be shared only with vector modes."
        )
    both = np.flatnonzero(first.held & second.held)
    if not np.array_equal(first.given[:, both], second.given[:, both]):
        raise ValueError(
            f"Mode {mode} of tensor {index} is shared, but is fixed at other values in an "
            "earlier tensor. Fix it in one tensor only."
        )
    count = first.given.shape[1]
    given = np.hstack([first.given, second.given[:, count:]])
    taken = second.held & ~first.held
    given[:, np.flatnonzero(taken)] = second.given[:, np.flatnonzero(taken)]
    gains = np.where(taken | (np.arange(len(taken)) >= count), second.gains, first.gains)
    return Slot(given, gains, first.held | second.held, first.tied)
