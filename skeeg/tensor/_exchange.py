"""Leaving the kind of local minimum in which one component is missed and another is doubled."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ._descent import ROUGH, Descent, Effort, Factors
from ._equations import gram_product
from ._problem import Problem, Slot
from ._products import Array

Refine = Callable[[Problem, Factors, Effort], Descent]

# The local minima of real data lie within a few percent of each other, and none is the true one.
# A missed component costs more than that.
_WORTHWHILE = 0.05
_EXACT = 1e-6  # A loss below this leaves no component to find.
_CANDIDATES = 4
_GLANCE = Effort(max_iter=25, tol=ROUGH.tol)


def exchange_components(
    problem: Problem,
    descent: Descent,
    effort: Effort,
    refine: Refine,
    add: Callable[[Factors], Factors],
) -> Descent:
    """Fit one component more and drop the least useful, for as long as that clearly pays.

    ``add`` gives the factors a further column. A model with given or tied columns is left alone.
    """
    rank = len(problem.terms)
    free = not (problem.started or any(slot.tied for slot in problem.slots))
    if not free or rank == 1 or effort.max_iter < ROUGH.max_iter:
        return descent
    slots = [
        Slot(s.given, np.ones(rank + 1), np.zeros(rank + 1, bool), False) for s in problem.slots
    ]
    wider = replace(problem, slots=slots, terms=np.arange(rank + 1))
    for _ in range(rank):
        goal = (1 - _WORTHWHILE) * descent.losses[-1] - _EXACT
        if goal <= 0:
            break
        grown = refine(wider, add(descent.factors), _GLANCE)
        if grown.losses[-1] > goal:
            break
        grown = refine(wider, grown.factors, ROUGH)
        # Three components can share the work of two, and then the weakest need not be the spare.
        gross = grown.losses[-1] < descent.losses[-1] / 2
        for spare in _usefulness(wider, grown.factors).argsort()[: _CANDIDATES if gross else 1]:
            pruned = refine(problem, [np.delete(f, spare, axis=1) for f in grown.factors], ROUGH)
            if pruned.losses[-1] <= goal:
                descent = refine(problem, pruned.factors, effort)
                break
        else:
            break
    return descent


def _usefulness(problem: Problem, factors: Factors) -> Array:
    """Return the energy of each component that the others cannot take over by changing one mode."""
    grams, total = [f.T.astype(float) @ f for f in factors], np.zeros(len(problem.terms))
    for dataset in problem.datasets:
        costs = []
        for slot in dataset.slots:
            gram = gram_product(grams, dataset.slots, slot)
            sizes = np.sqrt(gram.diagonal().clip(np.finfo(float).tiny ** 0.5))
            inverse = np.linalg.inv(gram / np.outer(sizes, sizes) + 1e-9 * np.eye(len(gram)))
            costs.append(grams[slot].diagonal() * sizes**2 / inverse.diagonal())
        total += dataset.share * np.min(costs, axis=0)
    return total
