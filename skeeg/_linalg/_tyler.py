"""Power normalization against a scatter matrix learned over all trials (Olias et al. 2019).

A sample's power is its squared Mahalanobis length per dimension. A ``window`` shares one power
among that many samples; None shares it over the trial, and then X holds covariances.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg._covariances import blocks, epoch_covariances
from skeeg._linalg._rank import whitener
from skeeg._linalg._shrinkage import shrink

_SILENT = 1e-24  # of the typical power: what rounding leaves of a zero


class Scatter(NamedTuple):
    """A scatter matrix, scaled so that the median power is one, and how it was reached."""

    matrix: NDArray  # (n_channels, n_channels)
    whitener: NDArray  # (rank, n_channels)
    loss: float
    n_iter: int
    change: float


def signal_power(X: NDArray, W: NDArray, window: int | None) -> NDArray:
    """Measure power under the whitener W; shape (n_epochs, n_times), or (n_epochs, 1)."""
    if window is None:
        power = X.reshape(len(X), -1) @ (W.T @ W).reshape(-1, 1) / len(W)
        return np.where(power > _SILENT, power, 0)
    power = np.empty((len(X), X.shape[2]))
    for rows in blocks(X):
        white = W @ X[rows]
        power[rows] = np.einsum("nct,nct->nt", white, white) / len(W)
    power[power <= _SILENT] = 0
    if window == 1:
        return power
    starts, live = np.arange(0, X.shape[2], window), power > 0
    counts = np.add.reduceat(live, starts, axis=1, dtype=int)
    means = np.add.reduceat(power, starts, axis=1) / np.maximum(counts, 1)
    return means[:, np.arange(X.shape[2]) // window] * live


def gains(power: NDArray) -> NDArray:
    """Give the factors that bring samples to unit power, silent ones being left out of the mean."""
    live = power > 0
    share = live.mean(axis=1, keepdims=True)
    return np.divide(1, np.sqrt(power * share), out=np.zeros_like(power), where=live)


def normalized_covariances(X: NDArray, power: NDArray, window: int | None) -> NDArray:
    """Compute each trial's covariance at unit power; a silent trial gives zeros."""
    gain = gains(power)[:, None, :]
    if window is None:
        return X * gain**2
    covariances = np.empty((len(X), X.shape[1], X.shape[1]))
    for rows in blocks(X):
        covariances[rows] = epoch_covariances(X[rows] * gain[rows])
    return covariances


def tyler_scatter(
    X: NDArray,
    start: NDArray,
    window: int | None,
    *,
    shrinkage: float,
    rtol: float,
    max_iter: int,
    tol: float,
) -> Scatter:
    """Iterate from ``start`` to the matrix that is the shrunk mean of the trials it normalizes."""
    matrix = shrink(start, shrinkage)
    n_iter, change = 0, np.inf
    while True:
        W = whitener(matrix, rtol)
        power = signal_power(X, W, window)
        # Tyler's equation leaves the scale free. Pinning it also takes it out of the change.
        typical = np.median(power[power > 0])
        matrix, W, power = matrix * typical, W / np.sqrt(typical), power / typical
        if change <= tol or n_iter == max_iter:
            log_volume = -np.log(np.einsum("kc,kc->k", W, W)).mean()
            return Scatter(matrix, W, np.log(power[power > 0]).mean() + log_volume, n_iter, change)
        matrix = shrink(normalized_covariances(X, power, window).mean(axis=0), shrinkage)
        white = W @ matrix @ W.T
        change = float(np.linalg.norm(white / np.trace(white) * len(W) - np.eye(len(W))))
        change /= np.sqrt(len(W))
        n_iter += 1


def prior_shrinkage(covariances: NDArray, rtol: float) -> float:
    """Weigh the identity as one observation per dimension, against those that the trials hold.

    Filtered samples are not independent, so a trial's worth is read from the trials' spread: a
    white Wishart matrix with v degrees of freedom lies r (r + 1) / v from the identity, squared.
    """
    traces = np.einsum("nii->n", covariances)
    live = np.flatnonzero(traces > 0)
    weights = np.divide(1, traces, out=np.zeros_like(traces), where=traces > 0)
    W = whitener(np.tensordot(weights, covariances, 1), rtol)
    rank, spread = len(W), np.empty(len(live))
    for index, trial in enumerate(live):
        white = W @ (covariances[trial] * weights[trial]) @ W.T
        spread[index] = np.vdot(white, white) * (rank / np.trace(white)) ** 2 - rank
    # rank / (rank + n_trials * v), written so that no spread gives no shrinkage
    typical = max(float(np.median(spread)), 0)
    return typical / (typical + len(live) * (rank + 1))
