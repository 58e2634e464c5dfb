"""The one solver behind CP, LL1 and their fixed and coupled forms."""

from dataclasses import replace

import numpy as np

from ._als import Sweep
from ._checks import check_choice
from ._compression import compress_problem
from ._descent import Descent, Effort, Factors, best_start, descend
from ._gauss_newton import GaussNewton
from ._least_squares_starts import make_start
from ._problem import Problem
from ._sampled import sample_until_stalled


def solve(
    problem: Problem,
    effort: Effort,
    rng: np.random.Generator,
    *,
    solver: str,
    compress: bool,
    random: bool,
) -> Descent:
    """Run the starts on the compressed problem, then finish the best on the full one."""
    check_choice(solver, ("als", "gauss-newton", "sampled"), "solver")
    complete = all(slot.given.shape[1] == len(problem.terms) for slot in problem.slots)
    compress = compress and solver != "sampled" and not (complete and effort.n_init == 1)
    small, bases = compress_problem(problem, rng) if compress else (problem, {})
    # Iterations on a core cost little, and save iterations on the tensor.
    search = replace(effort, tol=effort.tol / 10) if bases else effort

    def run(number: int, stream: np.random.Generator) -> Descent:
        factors = make_start(small, stream, first=number == 0, random=random)
        if solver == "sampled":
            factors = sample_until_stalled(small, factors, effort.max_iter, stream)
        return _refine(small, factors, search, solver)

    best = best_start(run, effort, rng)
    if not bases:
        return best
    factors = [bases[i] @ factor if i in bases else factor for i, factor in enumerate(best.factors)]
    return _refine(problem, factors, effort, solver)


def _refine(problem: Problem, factors: Factors, effort: Effort, solver: str) -> Descent:
    if solver == "gauss-newton":
        step = GaussNewton(problem)
        return descend(step, factors, effort, step.resolution, extrapolate=None)
    sweep = Sweep(problem)
    return descend(sweep, factors, effort, sweep.resolution)
