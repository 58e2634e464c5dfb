"""One covariance for each class: the averages and shrinkage that CSP offers."""

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import (
    blocks,
    ledoit_wolf_intensity,
    oas_intensity,
    riemannian_mean,
    shrink,
    whitener,
)
from skeeg._validation import Trials


def signal_basis(covariance: NDArray, rtol: float) -> NDArray:
    """Find orthonormal rows (rank, n_channels) that span what the recording fills."""
    W = whitener(covariance, rtol)
    return np.eye(len(W)) if len(W) == len(covariance) else np.linalg.qr(covariance @ W.T)[0].T


def class_means(
    trials: Trials, shares: NDArray, *, reg: str | float | None, per_epoch: bool, riemann: bool
) -> tuple[NDArray, NDArray]:
    """Average and shrink covariances within the space that the signal fills.

    ``shares`` (n_classes, n_epochs) weighs the trials. Shrinkage comes before the average if
    ``per_epoch``. Returns means (n_classes, rank, rank) and the basis (rank, n_channels).
    """
    means = np.tensordot(shares, trials.covariances, 1)
    basis = signal_basis(means.sum(axis=0), trials.rtol)
    if not (riemann or (per_epoch and isinstance(reg, str))):
        means = basis @ means @ basis.T
        return shrink(means, _intensity(reg, means, trials, shares)), basis

    covariances = basis @ trials.covariances @ basis.T
    if per_epoch:
        covariances = shrink(covariances, _intensity(reg, covariances, trials, None))
    if riemann:
        means = np.array([riemannian_mean(covariances[row > 0], tol=1e-7) for row in shares])
    else:
        means = np.tensordot(shares, covariances, 1)
    return (means if per_epoch else shrink(means, _intensity(reg, means, trials, shares))), basis


def _intensity(
    reg: str | float | None, covariances: NDArray, trials: Trials, shares: NDArray | None
) -> NDArray:
    """Choose the shrinkage of class means, or of single trials if ``shares`` is None."""
    if not isinstance(reg, str):
        return np.asarray(reg or 0.0)
    epochs = trials.epochs(f"reg={reg!r}", "give reg as a number")
    counts = 1 if shares is None else np.count_nonzero(shares, axis=1)
    moments = np.einsum("nii->n", covariances), np.einsum("nij,nij->n", covariances, covariances)
    sizes = covariances.shape[1], counts * epochs.shape[2]
    if reg == "oas":
        return oas_intensity(*moments, *sizes)
    fourth = np.empty(len(epochs))
    for rows in blocks(epochs):
        fourth[rows] = np.mean(np.square(epochs[rows], dtype=float).sum(axis=1) ** 2, axis=1)
    return ledoit_wolf_intensity(*moments, fourth if shares is None else shares @ fourth, *sizes)
