"""Alternating least squares, free or nonnegative."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ._descent import Factors, resolution_of
from ._problem import Problem
from ._products import Array, Contraction


def gram_product(grams: Sequence[Array], slots: Sequence[int], *skipped: int) -> Array:
    """Return the Gram matrix of the Khatri-Rao product of the factors that are not skipped."""
    kept = [grams[slot] for slot in slots if slot not in skipped]
    return reduce(np.multiply, kept) if kept else np.ones_like(grams[0])


def damped_inverse(gram: Array, freedom: Array, damping: float) -> Array:
    """Invert a Gram matrix over the free vectors, with its diagonal raised by a fraction."""
    system = freedom @ gram @ freedom.T
    diagonal = system.reshape(-1)[:: len(system) + 1]
    diagonal *= 1 + damping
    diagonal[diagonal <= 0] = 1.0  # A vanished component has no gradient either.
    return freedom.T @ np.linalg.solve(system, freedom)


class Sweep:
    """One least-squares update of every free factor, and the loss that results.

    Each update is a step from the current factor with the slightest damping. That cannot
    raise the loss, and needs no special case when the rank is too high for the data.
    """

    def __init__(self, problem: Problem) -> None:
        self.datasets = problem.datasets
        self.contractions = [Contraction(d.data, 1 / d.norm) for d in problem.datasets]
        self.uses = {slot: problem.uses(slot) for slot in problem.free_slots()}
        self.freedom = {slot: problem.freedom(slot) for slot in self.uses}
        self.resolution = resolution_of(*(d.data for d in problem.datasets))
        self.damping = max(self.resolution, 1e-12)

    def __call__(self, factors: Factors) -> tuple[Factors, float]:
        """Return the updated factors and their loss."""
        factors, grams = list(factors), [factor.T @ factor for factor in factors]
        latest = {}
        for slot, uses in self.uses.items():
            parts = [self.equations(factors, grams, *use) for use in uses]
            target, gram = (reduce(np.add, side) for side in zip(*parts, strict=True))
            factors[slot] = self.update(slot, factors[slot], target, gram)
            grams[slot] = factors[slot].T @ factors[slot]
            for (index, _), part in zip(uses, parts, strict=True):
                latest[index] = slot, *part
        # The last equations of each tensor hold its inner product with the model.
        loss = 1.0
        for slot, target, gram in latest.values():
            loss += np.vdot(gram, grams[slot]) - 2 * np.einsum("ij,ij", target, factors[slot])
        return factors, max(float(loss), 0.0)

    def equations(
        self, factors: Factors, grams: list[Array], index: int, mode: int
    ) -> tuple[Array, Array]:
        """Return one tensor's part of the normal equations ``factor @ gram = target``."""
        _, _, share, slots = self.datasets[index]
        target = self.contractions[index]([factors[slot] for slot in slots], mode)
        return share * target, share * gram_product(grams, slots, slots[mode])

    def update(self, slot: int, factor: Array, target: Array, gram: Array) -> Array:
        """Return the factor that solves the normal equations in its free columns."""
        inverse = damped_inverse(gram, self.freedom[slot], self.damping)
        return factor + (target - factor @ gram) @ inverse


class NonnegativeSweep(Sweep):
    """Hierarchical ALS (Cichocki and Phan, 2009): exact nonnegative updates, column by column."""

    def update(self, slot: int, factor: Array, target: Array, gram: Array) -> Array:
        """Pass over the columns twice, which is cheap beside forming the equations."""
        rows = np.maximum(factor.T, 0, order="C")
        diagonal = gram.diagonal()
        live = np.flatnonzero(self.freedom[slot].any(axis=0) & (diagonal > 0))
        scale = np.where(diagonal > 0, diagonal, 1.0)[:, None]
        coupling, goals = gram / scale, np.divide(target.T, scale, order="C")
        np.fill_diagonal(coupling, 0)
        for column in 2 * live.tolist():
            np.maximum(goals[column] - coupling[column] @ rows, 0, out=rows[column])
        return rows.T
