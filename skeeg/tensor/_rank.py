"""Choosing the rank of a CP model."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from ._checks import Seed, as_floats, check_count, check_tolerance, make_generator
from ._cp import cp
from ._descent import Effort, warn_unless_converged
from ._diagnostics import core_consistency
from ._nonnegative import nonnegative_cp
from ._products import Array
from ._results import CPResult


@dataclass(frozen=True, eq=False)
class RankChoice:
    """A chosen rank and the evidence for it, with one entry for each rank that was tried.

    Attributes
    ----------
    rank : int
        The choice.
    ranks : ndarray of int
        The ranks tried, in increasing order.
    losses : ndarray
        The squared error over the tensor's squared norm.
    consistencies : ndarray
        The core consistency.
    gains : ndarray
        The fall in loss for each added component, over what fitting white noise would bring.
    models : list of CPResult
        The fitted models.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.tensor import choose_rank
    >>> choice = choose_rank(np.ones((4, 5, 6)), 2, random_state=0)
    >>> choice.ranks, choice.model.weights.shape
    (array([1, 2]), (1,))
    """

    rank: int
    ranks: Array
    losses: Array
    consistencies: Array
    gains: Array
    models: list[CPResult] = field(repr=False)

    @property
    def model(self) -> CPResult:
        """The model of the chosen rank."""
        return self.models[self.ranks.tolist().index(self.rank)]


def choose_rank(
    X: ArrayLike,
    ranks: int | Iterable[int] = 8,
    *,
    threshold: float = 80.0,
    nonnegative: bool = False,
    n_init: int = 3,
    max_iter: int = 1000,
    tol: float = 1e-6,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> RankChoice:
    """Fit CP models of several ranks, and choose the highest that the data support.

    A rank is supported if its core consistency reaches ``threshold`` and its added components
    explain more than they would of white noise. If none is, the lowest rank is chosen.

    Parameters
    ----------
    X : array-like
        The tensor. For a matrix, core consistency says nothing and only the gain counts.
    ranks : int or iterable of int, default=8
        The ranks to try, or the highest of 1, 2, 3...
    threshold : float, default=80.0
        The lowest core consistency to accept, at most 100.
    nonnegative : bool, default=False
        Fit nonnegative models, by least squares.
    n_init, max_iter, tol, random_state, n_jobs
        As in :func:`cp`, for each rank.
    verbose : bool, default=False
        Show a progress bar over the ranks.

    Returns
    -------
    RankChoice
        The rank, its ``model``, and the evidence for every rank.

    Warns
    -----
    ConvergenceWarning
        If the chosen model did not converge. Models of too high a rank often do not.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.tensor import choose_rank
    >>> rng = np.random.default_rng(0)
    >>> X = np.einsum("ir,jr,kr->ijk", *(rng.standard_normal((n, 3)) for n in (20, 10, 30)))
    >>> choose_rank(X + 0.3 * rng.standard_normal(X.shape), 5, random_state=0).rank
    3
    """
    data, rng = as_floats(X), make_generator(random_state)
    listed = ranks if isinstance(ranks, Iterable) else range(1, check_count(ranks, "ranks") + 1)
    tried = np.unique([check_count(rank, "ranks") for rank in listed])
    if not len(tried):
        raise ValueError("ranks is empty. Give one or more ranks to try.")
    if check_tolerance(threshold, "threshold") > 100:
        raise ValueError(f"threshold is a core consistency, at most 100, not {threshold}.")
    fit = partial(nonnegative_cp, loss="frobenius") if nonnegative else partial(cp)
    fit = partial(fit, data, n_init=n_init, max_iter=max_iter, tol=tol, n_jobs=n_jobs)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        models = [
            fit(rank, random_state=int(rng.integers(2**31)))
            for rank in tqdm(tried, "ranks", disable=not verbose)
        ]
    losses = np.array([model.loss for model in models])
    consistencies = np.array([core_consistency(data, model) for model in models])
    gains = _gains(losses, tried, data)
    supported = tried[(consistencies >= threshold) & (gains > 1)]
    choice = RankChoice(
        int(supported.max(initial=tried[0])), tried, losses, consistencies, gains, models
    )
    name = f"The model of the chosen rank, {choice.rank},"
    warn_unless_converged(choice.model, Effort(max_iter, tol), name)
    return choice


def _gains(losses: Array, ranks: Array, X: Array) -> Array:
    """Compare each fall in loss with the bound on a rank-one fit to Gaussian noise."""
    before = np.minimum.accumulate(np.append(1.0, losses[:-1]))
    variance = losses / np.maximum(X.size - ranks * (sum(X.shape) - X.ndim + 1), 1)
    chance = (np.sum(np.sqrt(X.shape)) + 2) ** 2 * variance  # Two standard deviations to spare.
    floor = np.finfo(X.dtype).eps ** 0.6  # An exact model leaves only rounding to explain.
    return (before - losses) / np.diff(ranks, prepend=0) / (chance + floor)
