"""Alternating least squares, free or nonnegative."""

import numpy as np

from ._descent import Descent, Effort, Extrapolation, Factors, descend, linear, resolution_of
from ._equations import equations_of
from ._problem import Problem
from ._products import Array, blocks


def damped_inverse(gram: Array, freedom: Array, damping: float) -> Array:
    """Invert a Gram matrix over the free vectors, with its diagonal raised by a fraction."""
    free = len(freedom) == len(gram)  # Then it is the identity.
    system = gram.copy() if free else freedom @ gram @ freedom.T
    diagonal = system.reshape(-1)[:: len(system) + 1]
    diagonal *= 1 + damping
    diagonal[diagonal <= 0] = 1.0  # A vanished component has no gradient either.
    return np.linalg.inv(system) if free else freedom.T @ np.linalg.solve(system, freedom)


def times_gram(factor: Array, gram: Array) -> Array:
    """Multiply a factor by a Gram matrix, or each of its rows by its own."""
    return factor @ gram if gram.ndim == 2 else np.einsum("ir,irs->is", factor, gram)


class Sweep:
    """One least-squares update of every free factor, and the loss that results.

    Each update is a step from the current factor with the slightest damping. That cannot
    raise the loss, and needs no special case when the rank is too high for the data.
    """

    def __init__(self, problem: Problem) -> None:
        self.datasets = problem.datasets
        self.parts = [equations_of(dataset, len(problem.terms)) for dataset in problem.datasets]
        self.uses = {slot: problem.uses(slot) for slot in problem.free_slots()}
        self.freedom = {slot: problem.freedom(slot) for slot in self.uses}
        self.resolution = resolution_of(*(d.data for d in problem.datasets))
        self.damping = max(self.resolution, 1e-12)

    def __call__(self, factors: Factors) -> tuple[Factors, float]:
        """Return the updated factors and their loss, or a bound on it if gaps are imputed."""
        factors, grams = list(factors), [factor.T @ factor for factor in factors]
        last = {index: slot for slot, uses in self.uses.items() for index, _ in uses}
        loss = 1.0
        for slot, uses in self.uses.items():
            parts = {index: self.equations(factors, grams, index, mode) for index, mode in uses}
            target, gram = _summed(list(parts.values()))
            factors[slot] = self.update(slot, factors[slot], target, gram)
            grams[slot] = factors[slot].T @ factors[slot]
            # The last equations of each tensor hold its inner product with the model.
            loss += sum(
                self.parts[index].gained + _excess(factors[slot], grams[slot], *parts[index])
                for index in parts
                if last[index] == slot
            )
            del parts, target, gram  # Before the next are made.
        return factors, max(float(loss), 0.0)

    def converge(
        self, factors: Factors, effort: Effort, extrapolate: Extrapolation = linear
    ) -> Descent:
        """Repeat sweeps with momentum."""
        descent = descend(self, factors, effort, self.resolution, extrapolate)
        if any(part.gained for part in self.parts):
            descent.losses[-1] = min(descent.losses[-1], self.loss(descent.factors))
        return descent

    def loss(self, factors: Factors) -> float:
        """Return the loss of these factors."""
        grams, loss = [factor.T @ factor for factor in factors], 1.0
        for index, dataset in enumerate(self.datasets):
            slot, equations = dataset.slots[0], self.equations(factors, grams, index, 0)
            loss += self.parts[index].gained + _excess(factors[slot], grams[slot], *equations)
        return max(float(loss), 0.0)

    def equations(
        self, factors: Factors, grams: list[Array], index: int, mode: int
    ) -> tuple[Array, Array]:
        """Return one tensor's part of the normal equations ``factor @ gram = target``."""
        return self.parts[index](factors, grams, mode)

    def update(self, slot: int, factor: Array, target: Array, gram: Array) -> Array:
        """Return the factor that solves the normal equations in its free columns."""
        freedom = self.freedom[slot]
        if gram.ndim == 2:
            inverse, updated = damped_inverse(gram, freedom, self.damping), np.empty_like(factor)
            for rows in blocks(len(factor), len(gram)):
                updated[rows] = factor[rows] + (target[rows] - factor[rows] @ gram) @ inverse
            return updated
        # A row may have fewer entries than unknowns, and rounding must not move it far.
        ridge = self.resolution**0.5 * (freedom @ gram.mean(axis=0) @ freedom.T).diagonal()
        ridge = np.diag(np.where(ridge > 0, ridge, 1.0))
        slopes, updated = (target - times_gram(factor, gram)) @ freedom.T, factor.copy()
        free = len(freedom) == factor.shape[1]
        for rows in blocks(len(factor), gram[0].size):
            systems = (gram[rows] if free else freedom @ gram[rows] @ freedom.T) + ridge
            updated[rows] += np.linalg.solve(systems, slopes[rows, :, None])[..., 0] @ freedom
        return updated


class NonnegativeSweep(Sweep):
    """Hierarchical ALS (Cichocki and Phan, 2009): exact nonnegative updates, column by column."""

    def update(self, slot: int, factor: Array, target: Array, gram: Array) -> Array:
        """Pass over the columns twice, which is cheap beside forming the equations."""
        rows, free = np.maximum(factor.T, 0, order="C"), self.freedom[slot].any(axis=0)
        if gram.ndim == 3:
            diagonals = np.einsum("irr->ri", gram)
            # Where a row's entries hardly meet a component, rounding would set its loading.
            diagonals = diagonals + self.resolution**0.5 * diagonals.mean(axis=1, keepdims=True)
            for column in 2 * np.flatnonzero(free & diagonals.all(axis=1)).tolist():
                slope = target[:, column] - np.einsum("ir,ri->i", gram[:, column], rows)
                np.maximum(rows[column] + slope / diagonals[column], 0, out=rows[column])
            return rows.T
        diagonal = gram.diagonal()
        scale = np.where(diagonal > 0, diagonal, 1.0)
        coupling = gram / scale[:, None]
        np.fill_diagonal(coupling, 0)
        for column in 2 * np.flatnonzero(free & (diagonal > 0)).tolist():
            goal = target[:, column] / scale[column]
            np.maximum(goal - coupling[column] @ rows, 0, out=rows[column])
        return rows.T


def _summed(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    target, gram = parts[0]
    for other_target, other_gram in parts[1:]:
        target, gram = target + other_target, gram + other_gram
    return target, gram


def _excess(factor: Array, own_gram: Array, target: Array, gram: Array) -> float:
    """Return the model's energy less twice its inner product with the tensor."""
    if gram.ndim == 2:
        return np.vdot(gram, own_gram) - 2 * np.einsum("ij,ij", target, factor)
    return np.einsum("ij,ij", times_gram(factor, gram) - 2 * target, factor)
