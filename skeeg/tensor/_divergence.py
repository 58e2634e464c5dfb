"""Updates that lower the I-divergence of a nonnegative CP model."""

from math import prod

import numpy as np

from ._descent import Factors, resolution_of
from ._problem import Problem
from ._products import Array, balanced_split, blocks, contract_others, khatri_rao


class Divergence:
    """The I-divergence of a tensor from a model, and the steps that lower it."""

    def __init__(self, problem: Problem) -> None:
        data = problem.datasets[0].data
        self.split = balanced_split(data.shape)
        self.matrix = data.reshape(prod(data.shape[: self.split]), -1)
        self.total = float(data.sum(dtype=np.float64))
        self.held = np.array([slot.held for slot in problem.slots])
        self.resolution = resolution_of(data)

    def read(self, factors: Factors) -> tuple[list[Array], float]:
        """Return the ratio of data to model contracted for each mode, and the loss."""
        groups = factors[: self.split], factors[self.split :]
        dtype = self.matrix.dtype
        left, right = (khatri_rao(group).T.astype(dtype, order="C") for group in groups)
        by_row, by_column, loss = np.empty(left.shape), np.zeros(right.shape), 0.0
        tiny = float(np.finfo(dtype).tiny) ** 0.5
        for rows in blocks(*self.matrix.shape):
            block = self.matrix[rows]
            ratio = left[:, rows].T @ right
            ratio += tiny
            np.divide(block, ratio, out=ratio)
            by_row[:, rows] = right @ ratio.T
            by_column += left[:, rows] @ ratio
            ratio += tiny
            loss += float(np.vdot(block, np.log(ratio, out=ratio)))
        mass = np.prod([factor.sum(axis=0) for factor in factors], axis=0).sum()
        pulls = [
            contract_others(partial, group, mode)
            for partial, group in zip((by_row, by_column), groups, strict=True)
            for mode in range(len(group))
        ]
        return pulls, max((loss + mass) / self.total - 1, 0.0)

    def joint_step(self, factors: Factors) -> tuple[Factors, float]:
        """Update all factors from one reading of the tensor."""
        pulls, loss = self.read(factors)
        counts = [
            np.maximum(f * p, 1e-12 * self.total / len(f))
            for f, p in zip(factors, pulls, strict=True)
        ]
        new = [
            np.where(h, f, c / c.sum(axis=0))
            for f, c, h in zip(factors, counts, self.held, strict=True)
        ]
        scale = counts[0].sum(axis=0) / np.prod([f.sum(axis=0) for f in new], axis=0)
        carrier = self.held.argmin(axis=0)
        return [f * np.where(carrier == mode, scale, 1) for mode, f in enumerate(new)], loss

    def multiplicative_step(self, factors: Factors) -> tuple[Factors, float]:
        """Update the factors one after another."""
        factors = list(factors)
        for mode, held in enumerate(self.held):
            pull = self.read(factors)[0][mode]
            sums = np.prod([f.sum(axis=0) for m, f in enumerate(factors) if m != mode], axis=0)
            factors[mode] = factors[mode] * np.where(held, 1, pull / sums)
        return factors, self.read(factors)[1]


def geometric(current: Array, previous: Array, momentum: float) -> Array:
    """Continue along the last step in the logarithms, which keeps entries positive."""
    ratio = np.divide(current, previous, out=np.ones_like(current), where=previous > 0)
    return current * np.clip(ratio, 0.25, 4) ** momentum
