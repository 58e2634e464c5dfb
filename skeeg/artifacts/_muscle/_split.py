"""Split each band's covariance into muscle and brain, given the muscles' patterns."""

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import generalized_eigh, matrix_function
from skeeg.artifacts._muscle._frames import covariance_of

_LOADING = 0.5  # of a typical channel's slow power, so that faint sensor noise is not muscle
_SENSOR_NOISE = 0.05  # the same, in the spatial shape that the brain is taken to have
_RELAXED = 0.003  # times the channels and the loaded slow power; a relaxed scalp, which is kept
_RHYTHM = (1.5, 3.0)  # times what muscle's spectrum explains, over which a rhythm becomes sure
_STRONGEST = 2.0  # times the brain's slow power, which no faster rhythm exceeds
_SHUN = 2.0  # times their power that rhythms count for in the choice of filters
_PUREST = 1e-4  # the brain's least share of a source, which keeps the model invertible


def loaded(brain: NDArray, share: float = _LOADING) -> NDArray:
    """Add a share of the typical channel's variance to every channel."""
    return brain + share * np.median(np.diag(brain)) * np.eye(len(brain))


def unmixing(background: NDArray, patterns: NDArray) -> NDArray:
    """Give the filters that pass one pattern each, block the others, and pass least background."""
    floor = 1e-9 * np.trace(background) * np.eye(len(background))
    weighted = np.linalg.solve(background + floor, patterns.T).T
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
    those without muscle. If there are none, the brain is taken to be its rhythms, and the spatial
    shape of its slow activity at the level seen where no muscle reaches.
    """
    blind, shape = np.linalg.svd(patterns).Vh[len(patterns) :], loaded(brain, _SENSOR_NOISE)
    leak, relaxed = (
        np.linalg.inv(patterns @ np.linalg.solve(background, patterns.T))
        for background in (shape, _RELAXED * len(brain) * loaded(brain))
    )
    broad = covariance_of(fast, weights)
    gauge = unmixing(loaded(brain), patterns)
    subspaces, weighted = [], []
    for band in bands:
        covariance = covariance_of(band, weights) + 1e-9 * np.trace(brain) * np.eye(len(brain))
        rhythms = _smaller(_rhythms(covariance, broad, gauge), _STRONGEST * loaded(brain))
        rest = np.sum(blind @ (covariance - rhythms) * blind)
        level = max(rest / (np.sum(blind @ shape * blind) or np.inf), _PUREST)
        # Not against the band's own covariance, whose sampling error would cancel strong muscle.
        filters = unmixing(level * loaded(brain) + _SHUN * rhythms, patterns)
        total = filters @ covariance @ filters.T
        if calm is None:
            noise = level * leak + relaxed + filters @ rhythms @ filters.T
        else:
            noise = filters @ covariance_of(band, calm) @ filters.T
        muscle = total - _smaller(noise + _PUREST * total, total)
        root = matrix_function(muscle, lambda values: np.sqrt(np.maximum(values, 0)))
        subspaces.append(root @ patterns)
        weighted.append(root @ np.linalg.solve(total - muscle, filters))
    return np.array(subspaces), np.array(weighted)


def _rhythms(covariance: NDArray, broad: NDArray, gauge: NDArray) -> NDArray:
    """Give what a band holds beyond the broadband activity, at the muscles' usual level there."""
    levels, _ = generalized_eigh(gauge @ covariance @ gauge.T, gauge @ broad @ gauge.T)
    explained, filters = generalized_eigh(np.median(levels) * broad, covariance)
    sure = np.interp(explained, [1 / _RHYTHM[1], 1 / _RHYTHM[0]], [1, 0])
    patterns = filters @ covariance
    return patterns.T * (sure * (1 - explained)) @ patterns


def _smaller(one: NDArray, other: NDArray) -> NDArray:
    """Take the smaller of two covariances in each direction that diagonalizes both."""
    ratios, filters = generalized_eigh(one, other)
    patterns = filters @ other
    return patterns.T * np.clip(ratios, 0, 1) @ patterns
