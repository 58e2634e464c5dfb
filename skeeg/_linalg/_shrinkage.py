"""Shrinkage of covariances toward a multiple of the identity.

The intensities take ``tr(S)`` and ``tr(S²)`` rather than S, so that they serve stacks of matrices,
and wide data for which S is never formed. Pass float64: they hold fourth powers of the signal.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def shrink(C: NDArray, intensity: ArrayLike) -> NDArray:
    """Blend matrices (..., n, n) with the multiple of the identity that has their trace."""
    intensity = np.asarray(intensity)[..., None]
    shrunk = C * (1 - intensity[..., None])
    level = np.einsum("...ii->...", C)[..., None] / C.shape[-1]
    np.einsum("...ii->...i", shrunk)[...] += intensity * level
    return shrunk


def oas_intensity(
    trace: ArrayLike, trace_of_square: ArrayLike, n_features: int, n_samples: float | NDArray
) -> NDArray:
    """Compute the oracle approximating intensity of Chen et al. (2010), equation 23."""
    squared_trace, square, p = np.square(trace), np.asarray(trace_of_square), n_features
    error = (1 - 2 / p) * square + squared_trace
    return _capped_ratio(error, (n_samples + 1 - 2 / p) * (square - squared_trace / p))


def ledoit_wolf_intensity(
    trace: ArrayLike,
    trace_of_square: ArrayLike,
    fourth_moment: ArrayLike,
    n_features: int,
    n_samples: float | NDArray,
) -> NDArray:
    """Compute the intensity of Ledoit and Wolf (2004); ``fourth_moment`` is the mean of |x|⁴."""
    square = np.asarray(trace_of_square)
    error = np.asarray(fourth_moment) - square
    return _capped_ratio(error, n_samples * (square - np.square(trace) / n_features))


def _capped_ratio(error: NDArray, distance: NDArray) -> NDArray:
    # At no distance the matrix already is the target, and any intensity gives the same result.
    error = np.maximum(error, 0)
    return np.divide(error, distance, out=np.ones(np.shape(distance)), where=distance > error)
