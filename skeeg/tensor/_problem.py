"""One description of plain, fixed, block and coupled least-squares CP models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._checks import Tensor
from ._products import Array
from ._starts import Fixed, Init, read_start


class Dataset(NamedTuple):
    """A tensor, its share of the loss, and the number of the factor behind each of its modes.

    The model is fitted to ``data / norm``. Compression keeps the original norm, so the loss
    on a core is still the loss on the full tensor.
    """

    data: Array
    norm: float
    share: float
    slots: tuple[int, ...]


class Slot(NamedTuple):
    """A factor matrix: its given leading columns, which are fixed, and whether terms tie them."""

    given: Array
    held: Array
    tied: bool


@dataclass(frozen=True)
class Problem:
    """Tensors to fit and the factors they use.

    ``terms`` numbers the term of each column; ``started`` says that the caller gave columns.
    """

    datasets: list[Dataset]
    slots: list[Slot]
    terms: Array
    started: bool

    def uses(self, slot: int) -> list[tuple[int, int]]:
        """Return the (data set, mode) pairs in which a factor appears."""
        return [(i, d.slots.index(slot)) for i, d in enumerate(self.datasets) if slot in d.slots]

    def free_slots(self) -> list[int]:
        """Return the factors that can move, in an order that lets contractions be reused."""
        free = [index for index, slot in enumerate(self.slots) if not slot.held.all()]
        return sorted(free, key=lambda index: self.uses(index)[0][1])

    def freedom(self, slot: int) -> Array:
        """Return the 0/1 matrix that spreads a factor's free vectors over its columns."""
        _, held, tied = self.slots[slot]
        labels = self.terms if tied else np.arange(len(self.terms))
        return (np.unique(labels[~held])[:, None] == labels).astype(float)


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
        own, scalable = [], np.zeros(len(terms), bool)
        for mode, (given, held) in enumerate(zip(*start, strict=True)):
            slot = Slot(given, held, mode == vector_mode)
            number = numbers.setdefault(group_of.get((index, mode), (index, mode)), len(slots))
            if number == len(slots):
                slots.append(slot)
            else:
                slots[number] = _merge(slots[number], slot, index, mode)
            if (index, mode) not in group_of:
                scalable |= ~held
            own.append(number)
        data = tensor.data
        if not scalable.all():
            # No private, free factor can carry these weights, so a mode of size one does.
            data = data[..., None]
            own.append(len(slots))
            slots.append(Slot(np.ones((1, len(terms))), scalable, tied=True))
        datasets.append(Dataset(data, tensor.norm, shares[index], tuple(own)))
    return Problem(datasets, slots, terms, not all(isinstance(init, str) for init in inits))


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
    given = np.hstack([first.given, second.given[:, first.given.shape[1] :]])
    columns = np.flatnonzero(second.held)
    given[:, columns] = second.given[:, columns]
    return Slot(given, first.held | second.held, first.tied)
