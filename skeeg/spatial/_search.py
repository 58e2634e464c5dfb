"""Searching for orthonormal filters in whitened space: quasi-Newton steps, restarts, deflation."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray
from sklearn.utils import check_random_state
from tqdm import tqdm

from skeeg._validation import check_int, check_real

Objective: TypeAlias = Callable[[NDArray], tuple[float, NDArray]]

_MEMORY = 20
_MOST_STARTS = 1000


class Solution(NamedTuple):
    """Orthonormal rows (n_filters, n_dims), and how they were reached."""

    point: NDArray
    loss: float
    n_iter: int
    change: float


@dataclass
class Search:
    """An estimator's solver settings."""

    n_init: int
    max_iter: int
    tol: float
    rng: np.random.RandomState
    n_jobs: int | None
    verbose: bool

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """Check and collect the settings."""
        return cls(
            check_int("n_init", estimator.n_init, 1, _MOST_STARTS),
            check_int("max_iter", estimator.max_iter),
            check_real("tol", estimator.tol, 0),
            check_random_state(estimator.random_state),
            estimator.n_jobs,
            bool(estimator.verbose),
        )

    def best(
        self, solve: Callable[..., Solution], problem: Any, start: NDArray, *, show: bool = False
    ) -> Solution:
        """Solve from ``start`` and from ``n_init - 1`` random points, and keep the least loss."""
        others = [self.rng.standard_normal(start.shape) for _ in range(self.n_init - 1)]
        starts = [orthonormalize(point) for point in (start, *others)]
        shown = tqdm(starts, desc="starts") if show and self.verbose else starts
        if self.n_init == 1:
            found = [solve(problem, point, self.max_iter, self.tol) for point in shown]
        else:
            jobs = (delayed(solve)(problem, point, self.max_iter, self.tol) for point in shown)
            found = Parallel(self.n_jobs)(jobs)
        return min(found, key=lambda solution: solution.loss)

    def deflate(self, solve_in: Callable[[NDArray], Solution], n_dims: int, n: int) -> Solution:
        """Find n filters in turn; ``solve_in`` gets a basis of what the earlier ones leave."""
        basis, rows, found = np.eye(n_dims), [], []
        for _ in tqdm(range(n), desc="filters") if self.verbose else range(n):
            found.append(solve_in(basis))
            rows.append(found[-1].point @ basis)
            basis = np.linalg.qr(found[-1].point.T, mode="complete")[0].T[1:] @ basis
        _, losses, iterations, changes = zip(*found, strict=True)
        return Solution(np.vstack(rows), sum(losses), max(iterations), max(changes))


def orthonormalize(rows: NDArray) -> NDArray:
    """Find the orthonormal rows that are nearest to the given ones."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    return (vectors / np.sqrt(values)) @ vectors.T @ rows


def minimize_subspace(objective: Objective, start: NDArray, max_iter: int, tol: float) -> Solution:
    """Minimize a function of a row space by L-BFGS on the Grassmann manifold.

    ``objective`` gives its value and Euclidean gradient at orthonormal rows. The search stops when
    a step lowers the loss by less than ``tol`` of it.
    """
    point, (loss, gradient) = start, objective(start)
    if not np.isfinite(loss):
        return Solution(point, np.inf, 1, np.inf)
    gradient = _tangent(gradient, point)
    history: deque[tuple[NDArray, NDArray, float]] = deque(maxlen=_MEMORY)
    n_iter, change = 0, np.inf
    while n_iter < max_iter and change > tol:
        n_iter += 1
        step = -_tangent(_apply_inverse_hessian(gradient, history, loss), point)
        accepted = _line_search(objective, point, loss, gradient, step)
        if accepted is None:
            return Solution(point, loss, n_iter, 0.0)
        step, point, new_loss, new_gradient = accepted
        step, difference = _tangent(step, point), _tangent(new_gradient - gradient, point)
        if (curvature := float(np.vdot(step, difference))) > 0:
            history.append((step, difference, curvature))
        change = (loss - new_loss) / max(abs(loss), abs(new_loss))
        loss, gradient = new_loss, new_gradient
    return Solution(point, loss, n_iter, change)


def _tangent(direction: NDArray, point: NDArray) -> NDArray:
    return direction - direction @ point.T @ point


def _apply_inverse_hessian(gradient: NDArray, history: deque, loss: float) -> NDArray:
    """Run the two loops of L-BFGS; with no history, the loss's size stands in for curvature."""
    direction, weights = gradient.copy(), []
    for step, difference, curvature in reversed(history):
        weights.append(np.vdot(step, direction) / curvature)
        direction -= weights[-1] * difference
    if history:
        direction *= history[-1][2] / np.vdot(history[-1][1], history[-1][1])
    else:
        direction /= abs(loss) or 1
    for (step, difference, curvature), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - np.vdot(difference, direction) / curvature) * step
    return direction


def _line_search(
    objective: Objective, point: NDArray, loss: float, gradient: NDArray, step: NDArray
) -> tuple[NDArray, NDArray, float, NDArray] | None:
    """Shorten the step until the loss falls enough; None if it can fall no further."""
    step = step / max(1, 2 * np.linalg.norm(step))  # no further than the manifold is flat
    while (slope := np.vdot(gradient, step)) < -1e-15 * abs(loss) and abs(step).max() > 1e-12:
        moved = orthonormalize(point + step)
        new_loss, new_gradient = objective(moved)
        if np.isfinite(new_loss) and new_loss < loss + 1e-4 * slope:
            return step, moved, new_loss, _tangent(new_gradient, moved)
        step = step / 3
    return None
