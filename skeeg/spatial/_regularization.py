"""The methods that ``reg`` names, with the meanings that they have in MNE."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import ledoit_wolf_intensity, matrix_function, shrink
from skeeg._validation import check_bool, check_int, check_real, check_shrinkage

METHODS = (
    "empirical",
    "shrinkage",
    "diagonal_fixed",
    "oas",
    "ledoit_wolf",
    "shrunk",
    "pca",
    "factor_analysis",
)
NEED_SAMPLES = METHODS[3:]
_FIXED = 0.1  # MNE's intensity for "shrinkage" and "diagonal_fixed"
_N_FOLDS, _RANK_STEP, _PATIENCE = 5, 5, 3


@dataclass
class Sample:
    """The signal of one class or one epoch, in the basis in which it is regularized."""

    covariance: NDArray  # (n, n)
    types: NDArray  # (n,): the channel type of each row
    size: float  # how many samples it counts as
    read: Callable[[], tuple[NDArray, NDArray]]  # samples (n, n_samples), and weights of mean one

    @cached_property
    def signals(self) -> tuple[NDArray, NDArray]:
        """What ``read`` gives, which most methods do without."""
        return self.read()

    @cached_property
    def folds(self) -> list[tuple[NDArray, NDArray]]:
        """The covariances of the training and the held-out samples, in consecutive folds."""
        x, weights = self.signals
        if len(weights) < _N_FOLDS:
            raise ValueError(f"This reg needs {_N_FOLDS} samples or more. Give reg as a number.")
        parts = np.array_split(x * np.sqrt(weights), _N_FOLDS, axis=1)
        sums, counts = (
            [p @ p.T for p in parts],
            [w.sum() for w in np.array_split(weights, _N_FOLDS)],
        )
        return [
            ((sum(sums) - held) / (sum(counts) - count), held / count)
            for held, count in zip(sums, counts, strict=True)
        ]


def check_method(reg: Any, cov_method_params: Any) -> tuple[str, dict[str, Any]]:
    """Give the name of the method and its options."""
    check_shrinkage("reg", reg, (*METHODS, None))
    given = {} if cov_method_params is None else cov_method_params
    if not isinstance(given, Mapping) or not all(
        name in METHODS and isinstance(options, Mapping) for name, options in given.items()
    ):
        raise ValueError(
            "cov_method_params must map a method to its options, as in "
            f"{{'shrinkage': {{'shrinkage': 0.2}}}}; got {cov_method_params!r}."
        )
    if not (reg is None or isinstance(reg, str)):
        if given:
            raise ValueError("cov_method_params is for a named reg. Leave it out, or name one.")
        return ("shrinkage", {"shrinkage": reg}) if reg else ("empirical", {})
    method = reg or "empirical"
    options = dict(given.get(method, {}))
    options.pop("store_precision", None)
    if not check_bool("assume_centered", options.pop("assume_centered", True)):
        raise ValueError("cov_method_params can't set assume_centered=False. Band-pass X instead.")
    known = {"shrinkage"} if method in ("shrinkage", "shrunk") else set()
    if method not in ("diagonal_fixed", "pca", "factor_analysis") and options.keys() - known:
        raise ValueError(f"cov_method_params has {list(options)}, which {method!r} does not take.")
    return method, options


def regularize(sample: Sample, method: str, options: dict[str, Any]) -> NDArray:
    """Estimate the sample's covariance by one of ``METHODS``."""
    C, types = sample.covariance, sample.types
    if method == "empirical":
        return C
    if method == "shrinkage":
        return shrink(C, check_real("shrinkage", options.get("shrinkage", _FIXED), 0, 1))
    if method in ("pca", "factor_analysis"):
        return _low_rank(sample, method, options)

    kept, added = np.ones(len(C)), np.zeros(len(C))
    for kind in np.unique(types):
        rows = np.flatnonzero(types == kind)
        if method == "diagonal_fixed":
            intensity = check_real(f"cov_method_params: {kind}", options.get(kind, _FIXED), 0)
        else:
            intensity = _intensity(sample, rows, method, options)
            kept[rows] = np.sqrt(1 - intensity)
        added[rows] = intensity * C.diagonal()[rows].mean()
    if method != "diagonal_fixed":  # MNE takes EEG as independent of every other type
        C = C * np.equal.outer(types == "eeg", types == "eeg")
    return C * np.outer(kept, kept) + np.diag(added)


def _intensity(sample: Sample, rows: NDArray, method: str, options: dict[str, Any]) -> float:
    """Choose how far to shrink the channels of one type."""
    block = np.ix_(rows, rows)
    trace, square = np.trace(sample.covariance[block]), np.sum(sample.covariance[block] ** 2)
    if method == "oas":  # as scikit-learn has it, without the terms in 2 / p of oas_intensity
        distance = (sample.size + 1) * (square - trace**2 / len(rows))
        return float((square + trace**2) / distance) if distance > square + trace**2 else 1.0
    if method == "ledoit_wolf":
        x, weights = sample.signals
        fourth = np.mean(weights * np.einsum("ct,ct->t", x[rows], x[rows]) ** 2)
        return float(ledoit_wolf_intensity(trace, square, fourth, len(rows), sample.size))
    given = np.ravel(options.get("shrinkage", np.logspace(-4, 0, 30)))
    grid = np.array([[check_real("shrinkage", value, 0, 1)] for value in given])
    costs = np.zeros(len(grid))
    for train, test in sample.folds:
        values, vectors = np.linalg.eigh(train[block])
        costs += _cost((1 - grid) * values + grid * values.mean(), vectors, test[block])
    return float(grid[costs.argmin(), 0])


def _cost(values: NDArray, vectors: NDArray, test: NDArray) -> NDArray:
    """Give twice the negative log-likelihood of ``test`` under each row of eigenvalues."""
    values = np.maximum(values, np.finfo(float).eps * values.max() or 1)
    return np.sum(np.log(values) + np.vecdot(vectors.T @ test, vectors.T) / values, axis=-1)


def _low_rank(sample: Sample, method: str, options: dict[str, Any]) -> NDArray:
    """Fit a few factors plus noise, their number being the best on held-out samples."""
    n, options = len(sample.covariance), dict(options)
    given = options.pop("iter_n_components", None)
    ranks = range(min(_RANK_STEP, max(n - 1, 1)), max(n, 2), _RANK_STEP) if given is None else given
    ranks = [check_int("iter_n_components", rank, 1, n) for rank in ranks]

    def model(C: NDArray, rank: int) -> NDArray:
        return _factor_model(C, rank, options) if method == "factor_analysis" else _ppca(C, rank)

    def tried() -> Iterator[tuple[float, int]]:
        costs: list[float] = []
        for rank in ranks:
            fits = [(*np.linalg.eigh(model(train, rank)), test) for train, test in sample.folds]
            costs.append(sum(float(_cost(*fit)) for fit in fits))
            yield costs[-1], rank
            if len(costs) - 1 - np.argmin(costs) >= _PATIENCE:
                return

    return model(sample.covariance, min(tried())[1])


def _ppca(C: NDArray, rank: int) -> NDArray:
    """Give all but the ``rank`` largest eigenvalues their mean (Tipping and Bishop 1999)."""
    values, vectors = np.linalg.eigh(C)
    if rank < len(C):
        values[:-rank] = values[:-rank].mean()
    return vectors * values @ vectors.T


def _factor_model(C: NDArray, rank: int, options: dict[str, Any]) -> NDArray:
    from sklearn.decomposition import FactorAnalysis

    # The fit depends only on the covariance, so a few points that have it stand in for the data.
    size = C.diagonal().mean()
    root = matrix_function(C / size, lambda values: np.sqrt(np.maximum(values, 0) * len(C)))
    settings = {
        "svd_method": "lapack",
        "tol": 1e-3,
        "max_iter": 10_000,
        "random_state": 0,
    } | options
    return size * FactorAnalysis(rank, **settings).fit(np.vstack([root, -root])).get_covariance()
