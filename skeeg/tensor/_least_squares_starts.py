"""Starting factors for the least-squares solver."""

from dataclasses import replace

import numpy as np

from ._als import Sweep
from ._compression import compress_problem, expand, gain
from ._descent import ROUGH, Factors
from ._equations import gram_product
from ._masks import residual_blocks
from ._problem import Dataset, Problem
from ._products import Array
from ._standard_form import unit_columns
from ._subspace import leading_vectors

_BRIEF_SWEEPS = 4
# A model that still lacks components can explain the data by growing huge in the gaps. This
# penalty on each component's whole energy stops that, and biases it by about as much.
_SHRINKAGE = 0.02


def make_start(
    problem: Problem,
    rng: np.random.Generator,
    *,
    first: bool = True,
    random: bool = False,
    compress: bool = False,
) -> Factors:
    """Return starting factors. Later starts are random in all but the fixed columns."""
    informed = first and not random
    if informed and not problem.started and 0 < problem.terms[-1] < len(problem.terms) - 1:
        return _grouped_start(problem, rng, compress=compress)
    if informed and problem.masked and not problem.complete:
        return _grown_start(problem, rng, compress=compress)
    factors = []
    for index, slot in enumerate(problem.slots):
        labels = problem.labels(index)
        shape, leading = (len(slot.given), labels[-1] + 1), None
        if informed and not slot.given.size:
            uses = problem.uses(index)
            parts = [(problem.datasets[i].data, mode, gain(problem, i)) for i, mode in uses]
            leading = leading_vectors(parts, min(shape))
        vectors = unit_columns(rng.standard_normal(shape))[0]
        if leading is not None:
            # A trace of noise, since exact singular vectors can be a saddle point.
            vectors[:, : min(shape)] *= 0.01
            vectors[:, : min(shape)] += leading
        factors.append(slot.fill(vectors[:, labels], only_held=not first))
    return problem.rescale(problem.blank(factors))


def rival_start(problem: Problem, rng: np.random.Generator) -> Factors:
    """Fit the tensor of highest order alone, and then the other tensors to its factors.

    That tensor can tell its components apart unaided. In a joint start the others, above all a
    matrix, which any mixture of components fits, can hold the shared factor in a poor minimum.
    """
    anchor = max(problem.datasets, key=lambda d: (np.squeeze(d.data).ndim, d.share, d.data.size))
    alone = replace(
        problem,
        datasets=[anchor._replace(share=1.0, slots=tuple(range(len(anchor.slots))))],
        slots=[problem.slots[slot] for slot in anchor.slots],
    )
    fitted = Sweep(alone).converge(make_start(alone, rng), ROUGH).factors
    factors, slots = make_start(problem, rng, random=True), list(problem.slots)
    for slot, factor in zip(anchor.slots, fitted, strict=True):
        factors[slot], slots[slot] = (
            factor,
            slots[slot]._replace(held=np.ones_like(factor[0], bool)),
        )
    return _repeat(Sweep(replace(problem, slots=slots)), factors)


def _grown_start(problem: Problem, rng: np.random.Generator, *, compress: bool) -> Factors:
    """Add a few terms at a time, each found in what the earlier ones leave unexplained.

    Gaps filled with zeros look like a component as strong as the data around them, which hides
    the weak ones. In a residual they are only as strong as the residual.
    """
    factors, terms = [np.empty((len(slot.given), 0)) for slot in problem.slots], problem.terms
    given = max(slot.given.shape[1] * (len(slot.given) > 1) for slot in problem.slots)
    while (done := factors[0].shape[1]) < len(terms):
        wanted = min(max(given, done + 1, done * 3 // 2), len(terms))
        stop = int(np.searchsorted(terms, terms[wanted - 1], side="right"))
        rest = [_residual(dataset, factors) for dataset in problem.datasets]
        part = replace(problem.columns(done, stop), datasets=rest)
        small, bases = compress_problem(part, rng) if compress else (part, {})
        added = expand(_repeat(Sweep(small), make_start(small, rng)), bases)
        del rest, part, small
        grown = problem.columns(0, stop)
        factors = grown.blank([np.hstack(pair) for pair in zip(factors, added, strict=True)])
        factors = _repeat(_ShrunkSweep(grown), factors)
    return factors


class _ShrunkSweep(Sweep):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.penalties = [
            0.0 if d.mask is None else _SHRINKAGE * d.share * d.mask.mean() for d in self.datasets
        ]

    def equations(
        self, factors: Factors, grams: list[Array], index: int, mode: int
    ) -> tuple[Array, Array]:
        target, gram = super().equations(factors, grams, index, mode)
        slots = self.datasets[index].slots
        energies = gram_product(grams, slots, slots[mode]).diagonal()
        return target, gram + np.diag(self.penalties[index] * energies)


def _repeat(sweep: Sweep, factors: Factors) -> Factors:
    for _ in range(_BRIEF_SWEEPS):
        factors = sweep(factors)[0]
    return factors


def _residual(dataset: Dataset, factors: Factors) -> Dataset:
    """Return what the factors leave of a tensor, in single precision and with zeros in its gaps."""
    data, norm, share, slots, mask = dataset
    own, residual = [factors[slot] for slot in slots], np.empty(data.shape, np.float32)
    if own[0].size:
        for rows, block in residual_blocks(data, mask, [*own[:-1], norm * own[-1]]):
            np.multiply(block, 1 / norm, out=residual[rows])
    else:
        np.multiply(data, 1 / norm, out=residual)
    return Dataset(residual, 1.0, share, slots)


def _grouped_start(problem: Problem, rng: np.random.Generator, *, compress: bool) -> Factors:
    """Start block terms from a rough CP model, grouping the columns whose vectors are alike.

    With the ties in place from the outset, a column that settles in the wrong term cannot leave.
    """
    loose = replace(problem, terms=np.arange(len(problem.terms)))
    rough = Sweep(loose).converge(make_start(loose, rng, compress=compress), ROUGH).factors
    units = {i: unit_columns(rough[i])[0] for i, slot in enumerate(problem.slots) if slot.tied}
    likeness = np.mean([np.abs(unit.T @ unit) for unit in units.values()], axis=0)
    order = _group(likeness, problem.terms)
    leaders = order[np.searchsorted(problem.terms, problem.terms)]
    factors = [units[i][:, leaders] if i in units else f[:, order] for i, f in enumerate(rough)]
    for dataset in problem.datasets:
        # The size and sign that each column's own vector had move into the block.
        tied = [slot for slot in dataset.slots if slot in units]
        sizes = np.prod([(factors[s] * rough[s][:, order]).sum(axis=0) for s in tied], axis=0)
        keeper = min(sorted({*dataset.slots} - {*tied}), key=lambda slot: len(problem.uses(slot)))
        factors[keeper] = rough[keeper][:, order] * sizes
    return factors


def _group(likeness: Array, terms: Array) -> Array:
    """Order the columns so that each term, largest first, gets the tightest cluster left."""
    order, left, counts = np.empty_like(terms), np.arange(len(terms)), np.bincount(terms)
    for term in np.argsort(-counts, kind="stable"):
        among = likeness[np.ix_(left, left)]
        nearest = np.argsort(-among, axis=1, kind="stable")[:, : counts[term]]
        best = nearest[np.take_along_axis(among, nearest, axis=1).sum(axis=1).argmax()]
        order[terms == term], left = left[best], np.delete(left, best)
    return order
