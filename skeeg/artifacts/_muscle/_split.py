"""Split each band's covariance into muscle and brain, given the muscles' patterns."""

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import generalized_eigh, matrix_function
from skeeg.artifacts._muscle._frames import covariance_of

_GUARD = 0.3  # of a calm channel's power in a band; guards the filters against error in patterns
_SENSOR_NOISE = 0.05  # of a typical channel's slow power, added to the shape of the brain
_STEEPEST = 8.0  # times its power above 30 Hz, which muscle does not exceed in any band
_PUREST = 1e-4  # the brain's least share of a source, which keeps the model invertible


def unmixing(covariance: NDArray, patterns: NDArray) -> NDArray:
    """Give the filters of least output that pass one pattern each and block the others."""
    weighted = np.linalg.solve(_guarded(covariance), patterns.T).T
    return np.linalg.solve(weighted @ patterns.T, weighted)


def split_bands(
    bands: list[NDArray],
    fast: NDArray,
    weights: NDArray,
    patterns: NDArray,
    brain: NDArray,
    calm: NDArray | None,
) -> tuple[NDArray, NDArray]:
    """Give the patterns at their amplitude in each band, and those times the brain's precision.

    Both have shape (n_bands, n_sources, n_channels). ``weights`` is for the frames. ``calm`` marks
    those without muscle. If there are none, the brain is taken to have the spatial shape of its
    slow activity, at the level seen where no muscle reaches.

    The filters come from each band's whole covariance, so they steer clear of any strong rhythm.
    """
    blind = np.linalg.svd(patterns).Vh[len(patterns) :]
    shape = brain + _SENSOR_NOISE * np.median(np.diag(brain)) * np.eye(len(brain))
    leak = np.linalg.inv(patterns @ np.linalg.solve(shape, patterns.T))
    broad = covariance_of(fast, weights)
    filters = unmixing(broad, patterns)
    ceiling = _STEEPEST * filters @ broad @ filters.T
    subspaces, weighted = [], []
    for band in bands:
        covariance = _guarded(covariance_of(band, weights), 1e-9 * np.trace(brain))
        filters = unmixing(covariance, patterns)
        total = filters @ covariance @ filters.T
        if calm is None:
            level = np.sum(blind @ covariance * blind) / (np.sum(blind @ shape * blind) or np.inf)
            noise = level * leak
        else:
            noise = filters @ covariance_of(band, calm) @ filters.T
        muscle = _smaller(total - _smaller(noise + _PUREST * total, total), ceiling)
        root = matrix_function(muscle, lambda values: np.sqrt(np.maximum(values, 0)))
        subspaces.append(root @ patterns)
        weighted.append(root @ np.linalg.solve(total - muscle, filters))
    return np.array(subspaces), np.array(weighted)


def _guarded(covariance: NDArray, amount: float | None = None) -> NDArray:
    if amount is None:
        amount = _GUARD * np.quantile(np.diag(covariance), 0.25) + 1e-9 * np.trace(covariance)
    return covariance + amount * np.eye(len(covariance))


def _smaller(one: NDArray, other: NDArray) -> NDArray:
    """Take the smaller of two covariances in each direction that diagonalizes both."""
    ratios, filters = generalized_eigh(one, other)
    patterns = filters @ other
    return patterns.T * np.clip(ratios, 0, 1) @ patterns
