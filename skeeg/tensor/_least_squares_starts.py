"""Starting factors for the least-squares solver."""

from dataclasses import replace

import numpy as np

from ._als import Sweep
from ._compression import gain
from ._descent import Effort, Factors, descend
from ._problem import Problem
from ._products import Array
from ._standard_form import unit_columns
from ._subspace import leading_vectors


def make_start(problem: Problem, rng: np.random.Generator, *, first: bool, random: bool) -> Factors:
    """Return starting factors. Later starts are random in all but the fixed columns."""
    informed = first and not random
    if informed and not problem.started and 0 < problem.terms[-1] < len(problem.terms) - 1:
        return _grouped_start(problem, rng)
    factors = []
    for index, slot in enumerate(problem.slots):
        labels = problem.labels(index)
        vectors = unit_columns(rng.standard_normal((len(slot.given), labels[-1] + 1)))[0]
        if informed and not slot.given.size:
            uses = problem.uses(index)
            parts = [(problem.datasets[i].data, mode, gain(problem, i)) for i, mode in uses]
            leading = leading_vectors(parts, min(vectors.shape))
            # A trace of noise, since exact singular vectors can be a saddle point.
            vectors[:, : leading.shape[1]] = leading + 0.01 * vectors[:, : leading.shape[1]]
        factors.append(slot.fill(vectors[:, labels], only_held=not first))
    return problem.rescale(factors)


def _grouped_start(problem: Problem, rng: np.random.Generator) -> Factors:
    """Start block terms from a rough CP model, grouping the columns whose vectors are alike.

    With the ties in place from the outset, a column that settles in the wrong term cannot leave.
    """
    loose = replace(problem, terms=np.arange(len(problem.terms)))
    sweep, start = Sweep(loose), make_start(loose, rng, first=True, random=False)
    rough = descend(sweep, start, Effort(max_iter=50, tol=1e-4), sweep.resolution).factors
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
