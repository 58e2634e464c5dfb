"""The covariance of epochs whose background is stationary (Sosulski and Tangermann 2022)."""

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import shrink


def block_toeplitz(
    residuals: NDArray, *, max_lag: float | None = None, shrinkage: float = 0.01
) -> NDArray:
    """Estimate a covariance that depends on the lag between two samples, not on their latency.

    Parameters
    ----------
    residuals : ndarray of shape (n_epochs, n_channels, n_times)
        Epochs less their expected response, with channels on one scale. A baseline correction is
        not stationary: undo it by removing each epoch's mean over time.
    max_lag : float, optional
        The lag in samples at which a triangular taper reaches zero; by default ``n_times``. The
        taper and the common divisor of all lags keep the estimate positive semidefinite.
    shrinkage : float, default=0.01
        Weight of the multiple of the identity that has the same trace.

    Returns
    -------
    ndarray of shape (n_channels * n_times, n_channels * n_times)
        The covariance of ``residuals.reshape(n_epochs, -1)``.
    """
    n_epochs, n_channels, n_times = residuals.shape
    reach = n_times if max_lag is None else max_lag
    # With time first, every lag is one product of two contiguous slices.
    rows = np.ascontiguousarray(residuals.transpose(2, 0, 1), dtype=float).reshape(-1, n_channels)
    covariance = np.zeros((n_channels, n_times, n_channels, n_times))
    for lag in range(min(int(np.ceil(reach)), n_times)):
        early = np.arange(n_times - lag)
        block = rows[: len(early) * n_epochs].T @ rows[lag * n_epochs :]
        block *= (1 - lag / reach) / len(rows)
        covariance[:, early, :, early + lag] = block
        covariance[:, early + lag, :, early] = block.T
    return shrink(covariance.reshape(n_channels * n_times, -1), shrinkage)
