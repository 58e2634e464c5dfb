"""Damped Gauss-Newton steps, solved by conjugate gradients on Gram matrices alone."""

from collections.abc import Callable
from itertools import permutations

import numpy as np

from ._als import Sweep, damped_inverse, times_gram
from ._descent import Factors
from ._equations import gram_product
from ._problem import Problem
from ._products import Array

Operator = Callable[[Array], Array]


class GaussNewton:
    """One Levenberg-Marquardt step on all factors at once (Sorber et al., 2013).

    The factors are stacked in one tall matrix. The Jacobian is never formed: its
    cross-product acts through matrices of the size of the rank. With a mask the gradient and
    the loss are exact, and the curvature is the complete tensor's times the share observed.
    """

    def __init__(self, problem: Problem) -> None:
        self.sweep = Sweep(problem)
        self.resolution = self.sweep.resolution
        edges = np.cumsum([0, *(len(slot.given) for slot in problem.slots)])
        self.rows = list(map(slice, edges[:-1], edges[1:]))
        self.shares = [d.share * (1 if d.mask is None else d.mask.mean()) for d in problem.datasets]
        self.damping = 1.0
        self.loss: float | None = None

    def __call__(self, factors: Factors) -> tuple[Factors, float]:
        """Return better factors and their loss, raising the damping until a step succeeds."""
        if self.loss is None:  # A sweep brings an arbitrary start to the tensor's scale.
            factors, self.loss = self.sweep(factors)
            return factors, self.loss
        grams = [factor.T @ factor for factor in factors]
        descent, blocks = self._linearize(factors, grams)
        curvature = self._curvature(factors, grams, blocks)
        growth = 2.0
        while self.damping < 1 / self.resolution:
            step = self._solve(curvature, blocks, descent)
            promised = np.vdot(step, 2 * descent - curvature(step))
            if promised <= self.resolution:
                break
            trial = [factor + step[rows] for factor, rows in zip(factors, self.rows, strict=True)]
            loss = self.sweep.loss(trial)
            if loss < self.loss:  # Nielsen's rule: trust the model as far as it came true.
                change = max(1 / 3, 1 - (2 * (self.loss - loss) / promised - 1) ** 3)
                self.damping, self.loss = max(self.damping * change, self.sweep.damping), loss
                return trial, loss
            self.damping, growth = self.damping * growth, 2 * growth
        return factors, self.loss

    def _linearize(self, factors: Factors, grams: list[Array]) -> tuple[Array, dict[int, Array]]:
        """Return half the negative gradient, and the diagonal blocks of the curvature."""
        descent, blocks = np.zeros((self.rows[-1].stop, len(grams[0]))), {}
        for slot, uses in self.sweep.uses.items():
            blocks[slot] = np.zeros_like(grams[0])
            for index, mode in uses:
                target, gram = self.sweep.equations(factors, grams, index, mode)
                descent[self.rows[slot]] += target - times_gram(factors[slot], gram)
                slots = self.sweep.datasets[index].slots
                blocks[slot] += self.shares[index] * gram_product(grams, slots, slot)
        return descent, blocks

    def _curvature(
        self, factors: Factors, grams: list[Array], blocks: dict[int, Array]
    ) -> Operator:
        """Return the product with the Jacobian's cross-product."""
        links: dict[int, list[tuple[int, Array]]] = {slot: [] for slot in blocks}
        for share, dataset in zip(self.shares, self.sweep.datasets, strict=True):
            slots = dataset.slots
            for slot, other in permutations([slot for slot in slots if slot in blocks], 2):
                links[slot].append((other, share * gram_product(grams, slots, slot, other)))

        def product(step: Array) -> Array:
            inner = {slot: step[self.rows[slot]].T @ factors[slot] for slot in blocks}
            image = np.zeros_like(step)
            for slot, block in blocks.items():
                cross = sum((link * inner[other] for other, link in links[slot]), 0 * block)
                image[self.rows[slot]] = step[self.rows[slot]] @ block + factors[slot] @ cross
            return image

        return product

    def _solve(self, curvature: Operator, blocks: dict[int, Array], descent: Array) -> Array:
        """Solve the damped equations, with an ALS update as the preconditioner."""
        ridge, inverses = np.zeros_like(descent), {}
        for slot, block in blocks.items():
            ridge[self.rows[slot]] = self.damping * block.diagonal()
            inverses[slot] = damped_inverse(block, self.sweep.freedom[slot], self.damping)

        def precondition(residual: Array) -> Array:
            # Its range is the free directions, so steps keep fixed and tied columns so.
            image = np.zeros_like(residual)
            for slot, inverse in inverses.items():
                image[self.rows[slot]] = residual[self.rows[slot]] @ inverse
            return image

        return _conjugate_gradients(lambda x: curvature(x) + ridge * x, precondition, descent)


def _conjugate_gradients(product: Operator, precondition: Operator, residual: Array) -> Array:
    """Solve roughly: an exact step is wasted on a model that is only locally right."""
    solution, direction = np.zeros_like(residual), precondition(residual)
    size = first = np.vdot(residual, direction)
    for _ in range(30):
        image = product(direction)
        bend = np.vdot(direction, image)
        if size <= 1e-5 * first or bend <= 0:
            break
        solution += size / bend * direction
        residual = residual - size / bend * image
        scaled = precondition(residual)
        size, last = np.vdot(residual, scaled), size
        direction = scaled + size / last * direction
    return solution
