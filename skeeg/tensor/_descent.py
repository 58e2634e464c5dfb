"""The loop that every iterative solver runs: momentum, stopping, restarts and the warning."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from ._checks import check_count, check_tolerance
from ._products import Array
from ._results import CPResult

Factors = list[Array]
Step = Callable[[Factors], tuple[Factors, float]]
Extrapolation = Callable[[Array, Array, float], Array]


@dataclass(frozen=True)
class Effort:
    """How hard to try, as the public functions are told."""

    max_iter: int
    tol: float
    n_init: int = 1
    n_jobs: int | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        check_count(self.max_iter, "max_iter")
        check_count(self.n_init, "n_init")
        check_tolerance(self.tol)
        if self.n_jobs is not None and (
            not isinstance(self.n_jobs, int | np.integer) or self.n_jobs == 0
        ):
            raise ValueError(f"n_jobs must be None or a nonzero integer, not {self.n_jobs!r}.")


class Descent(NamedTuple):
    """Where a solver stopped."""

    factors: Factors
    losses: Array
    converged: bool


def linear(current: Array, previous: Array, momentum: float) -> Array:
    """Continue along the last step. Entries that did not move stay exactly as they are."""
    return current + momentum * (current - previous)


def geometric(current: Array, previous: Array, momentum: float) -> Array:
    """Continue along the last step in the logarithms, which keeps entries positive."""
    ratio = np.divide(current, previous, out=np.ones_like(current), where=previous > 0)
    ratio.clip(0.25, 4, out=ratio)
    ratio **= momentum
    ratio *= current
    return ratio


def clipped(current: Array, previous: Array, momentum: float) -> Array:
    """Continue along the last step, but not below zero."""
    return np.maximum(linear(current, previous, momentum), 0)


def descend(
    step: Step,
    factors: Factors,
    effort: Effort,
    resolution: float,
    extrapolate: Extrapolation | None = linear,
) -> Descent:
    """Repeat a step that cannot raise the loss, from points pushed ahead by momentum.

    Momentum grows as in Nesterov's method, and a pushed step that raises the loss is taken
    again without it. A decrease is small if it is under ``tol`` times the loss, or under
    ``resolution``, the loss's rounding error. Once momentum has built up it takes two in a
    row to stop, since the decrease passes through a lull each time the path turns.
    """
    factors, loss = step(factors)
    previous, losses, run, calm = factors, [loss], 0, 0
    with tqdm(total=effort.max_iter, initial=1, disable=not effort.verbose, leave=False) as bar:
        while len(losses) < effort.max_iter and calm < 2:
            trial, trial_loss = factors, np.inf
            if extrapolate and run:
                pairs = zip(factors, previous, strict=True)
                trial, trial_loss = step([extrapolate(*pair, run / (run + 3)) for pair in pairs])
            if not trial_loss <= loss:
                run = 0
                trial, trial_loss = step(factors)
            if trial_loss > loss:  # Only rounding can do this.
                trial, trial_loss = factors, loss
            decrease = loss - trial_loss
            coasting = extrapolate is not None and len(losses) > 3
            small = decrease <= effort.tol * loss + resolution
            calm = calm + (1 if coasting else 2) if small else 0
            previous, factors, loss, run = factors, trial, trial_loss, run + 1
            losses.append(loss)
            bar.update()
    return Descent(factors, np.array(losses), calm > 0)


def best_start(
    run: Callable[[int, np.random.Generator], Descent], effort: Effort, rng: np.random.Generator
) -> Descent:
    """Run every start on its own random stream, so that ``n_jobs`` cannot change the result."""
    streams = rng.spawn(effort.n_init)
    if effort.n_init == 1:
        return run(0, streams[0])
    # Threads share the tensor, where processes would each need a copy.
    parallel = Parallel(effort.n_jobs, prefer="threads", return_as="generator")
    descents = parallel(delayed(run)(*start) for start in enumerate(streams))
    progress = tqdm(descents, "starts", effort.n_init, disable=not effort.verbose)
    return min(progress, key=lambda descent: descent.losses[-1])


def warn_unless_converged(descent: Descent | CPResult, effort: Effort, name: str) -> None:
    """Warn the caller of the public function that calls this."""
    if not descent.converged:
        before = descent.losses[-2] if len(descent.losses) > 1 else np.inf
        reached = 1 - descent.losses[-1] / before if before else 0.0
        warnings.warn(
            f"{name} did not converge in max_iter={effort.max_iter} iterations: the tolerance "
            f"reached is {reached:.2g}, above tol={effort.tol:g}. Raise max_iter or tol, "
            "or lower the rank.",
            ConvergenceWarning,
            stacklevel=3,
        )


def resolution_of(*arrays: Array) -> float:
    """Return the rounding error of a relative loss computed from these arrays."""
    return 2 * max(float(np.finfo(array.dtype).eps) for array in arrays)
