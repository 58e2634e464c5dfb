"""How well each time of a trial tells the classes apart, on trials that its model has not seen."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

_N_FOLDS = 5
# Folds train on each other's test trials, which doubles the variance of a score near chance.
_FOLD_VARIANCE = 2
_N_LEVELS, _N_ROUNDS = 64, 100


def deal_folds(codes: NDArray) -> NDArray:
    """Cut each class into consecutive folds; a class's only trial gets -1, and always trains."""
    folds = np.full(len(codes), -1)
    for code, count in enumerate(np.bincount(codes)):
        if count > 1:
            folds[codes == code] = np.arange(count) * _N_FOLDS // count
    return folds


def discriminability(held_out: NDArray, codes: NDArray) -> NDArray:
    """Estimate one less the classes' mean Bhattacharyya overlap: 0 if alike, 1 if disjoint.

    ``held_out`` holds log-likelihoods (n_epochs, n_classes, n_times), or NaN where a trial has
    none. The result has shape (n_times,).
    """
    pairs = list(combinations(range(held_out.shape[1]), 2))
    weights = np.zeros(held_out.shape[2])
    for one, other in pairs:
        ratios = held_out[:, one] - held_out[:, other]
        known, distances, variances = _distances(ratios[codes == one], ratios[codes == other])
        if known.any():
            levels, beliefs = _pool(distances, variances)
            weights[known] -= beliefs @ np.expm1(-(levels**2) / 8)
    return weights / len(pairs)


def _distances(high: NDArray, low: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Give the times at which both classes have scores, and there d' and its variance.

    It is the distance of two unit Gaussians with the same AUC, which no outlier can sway.
    """
    n_high, n_low = (np.isfinite(scores).sum(axis=0) for scores in (high, low))
    known = (n_high > 0) & (n_low > 0)
    n_high, n_low = n_high[known], n_low[known]
    both = np.r_[high, low][:, known]
    ranks = stats.rankdata(np.where(np.isfinite(both), both, np.inf), axis=0)
    rank_sum = np.sum(ranks[: len(high)], axis=0, where=np.isfinite(high[:, known]))
    auc = (rank_sum - n_high * (n_high + 1) / 2 + 0.5) / (n_high * n_low + 1)
    return known, np.sqrt(2) * special.ndtri(auc), _FOLD_VARIANCE * (1 / n_high + 1 / n_low)


def _pool(distances: NDArray, variances: NDArray) -> tuple[NDArray, NDArray]:
    """Give some true distances, and each time's posterior over them (n_times, n_levels).

    The prior is the most likely one for all times together. A lucky time among many of noise is
    then taken for noise, and times that are all weak are weighed alike.
    """
    quantiles = np.quantile(distances, np.linspace(0, 1, _N_LEVELS), method="nearest")
    levels = np.unique(np.r_[0, quantiles.clip(0)])
    beliefs = likelihoods = special.softmax(
        -((distances[:, None] - levels) ** 2) / (2 * variances[:, None]), axis=1
    )
    for _ in range(_N_ROUNDS):
        beliefs = likelihoods * beliefs.mean(axis=0)
        beliefs /= beliefs.sum(axis=1, keepdims=True)
    return levels, beliefs
