"""Turn the factors of the tensor into spatial models that are pure enough to subtract with."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from skeeg._linalg import generalized_eigh
from skeeg.artifacts._bands import EDGES, SLOW, floor_levels
from skeeg.artifacts._decomposition import Factors
from skeeg.artifacts._windows import Windows

MOSTLY_SLOW, PARTLY_SLOW = 0.7, 0.3  # shares of power below 8 Hz
N_PATTERNS = 3  # lids and eyeballs move separately, so one pattern leaves part of a blink
_LOADING = 0.02  # of the mean variance; guards the filters against error in the patterns


class Components(NamedTuple):
    """One row for each component, over the usable channels."""

    patterns: NDArray  # with a largest entry of 1
    filters: NDArray  # with unit gain for the pattern
    spectra: NDArray  # amplitude in each decomposed band, at unit length
    activations: NDArray  # amplitude in each window, at the strongest channel
    active: NDArray  # true in the windows that the component dominates
    subspaces: NDArray  # (n_components, N_PATTERNS, n_channels), scaled by excess amplitude


def refit(windows: Windows, whitener: NDArray, factors: Factors) -> tuple[Components, NDArray]:
    """Learn each component's patterns where it is active.

    Also returns the covariance of the quiet windows in each band.
    """
    spectra = factors.spectral * windows.levels[1:]
    sizes = np.linalg.norm(spectra, axis=1, keepdims=True)
    peaks = abs(np.linalg.solve(whitener, factors.spatial.T)).max(axis=0)
    activations = factors.temporal * sizes * peaks[:, None]
    spectra = spectra / np.where(sizes > 0, sizes, 1)
    quiet = _quiet_covariances(windows, activations * (slow_share(spectra) > MOSTLY_SLOW)[:, None])
    active = _active_windows(factors.temporal)
    pairs = zip(factors.spectral, active, strict=True)
    subspaces = np.array([_patterns(windows, whitener, *pair) for pair in pairs])
    first = subspaces[:, 0]
    patterns = first / np.take_along_axis(first, abs(first).argmax(axis=1)[:, None], axis=1)
    filters = patterns @ whitener.T @ whitener
    filters /= np.sum(filters * patterns, axis=1, keepdims=True)
    return Components(patterns, filters, spectra, activations, active, subspaces), quiet


def slow_share(spectra: NDArray) -> NDArray:
    """Give the share of each unit-length spectrum's power that lies below 8 Hz."""
    return np.sum(spectra[..., : SLOW.stop - 1] ** 2, axis=-1)


def _active_windows(temporal: NDArray) -> NDArray:
    """Mark where each component is near its own height, and no other is much stronger."""
    height = np.sort(temporal, axis=1)[:, -3:].mean(axis=1, keepdims=True)
    active = (temporal >= 0.3 * height) & (temporal >= 0.7 * temporal.max(axis=0))
    idle = ~active.any(axis=1)
    active[idle, temporal[idle].argmax(axis=1)] = True
    return active


def _quiet_covariances(windows: Windows, slow_activations: NDArray) -> NDArray:
    """Estimate the background away from slow events, or where they are weakest."""
    loudness = ndimage.maximum_filter1d(slow_activations.max(axis=0), 3)
    quiet = loudness <= max(2 * np.median(windows.spread), np.quantile(loudness, 0.3))
    covariances = windows.covariances(quiet)
    # A slow band has few independent samples, so it borrows the shape of the others.
    n_channels, pooled = len(windows.spread), covariances[1:-1].mean(axis=0)
    borrowed = (n_channels / (n_channels + quiet.sum() * np.diff(EDGES)))[:, None, None]
    traces = np.trace(covariances, axis1=1, axis2=2)[:, None, None]
    shrunk = (1 - borrowed) * covariances + borrowed * pooled * traces / np.trace(pooled)
    return shrunk + _LOADING * np.maximum(traces / n_channels, 0.1) * np.eye(n_channels)


def _patterns(
    windows: Windows,
    whitener: NDArray,
    spectral: NDArray,
    active: NDArray,
) -> NDArray:
    """Solve active against background covariance, in the bands that the component occupies."""
    shares = np.r_[0, spectral] / (spectral.sum() or 1)
    loudness = np.linalg.norm(windows.data[1:, :, active], axis=(1, 3)).sum(axis=0)
    usual = 2 * np.median(loudness)
    weights = usual / np.maximum(loudness, usual)
    covariance = np.tensordot(shares, windows.covariances(active, weights), 1)
    # The whitener's background is used since eyes that never rest fill the quiet windows too.
    background = np.linalg.inv(whitener.T @ whitener)
    ratios, filters = generalized_eigh(covariance, background)
    ratios, filters = ratios[:N_PATTERNS], filters[:N_PATTERNS]
    chance = 2 * (1 + np.sqrt(len(background) / (4 * active.sum()))) ** 2
    excess = np.where(ratios > chance, ratios - 1, 0)
    excess[0] = max(ratios[0] - 1, 1)
    patterns = np.zeros((N_PATTERNS, len(background)))
    patterns[: len(ratios)] = np.sqrt(excess)[:, None] * filters @ background
    return patterns


def brain_levels(windows: Windows, quiet: NDArray, eye_patterns: NDArray) -> NDArray:
    """Estimate a typical channel's amplitude in each band, without the eyes."""
    variances = np.einsum("bcc->bc", quiet).copy()
    # Gaze is held through the quiet windows too, so it is regressed out of the slowest band.
    directions = np.linalg.svd(eye_patterns, full_matrices=False).Vh[: min(2, len(quiet[0]) // 3)]
    shared = directions @ quiet[0]
    explained = np.sum(shared * np.linalg.solve(shared @ directions.T, shared), axis=0)
    variances[0] = np.maximum(variances[0] - explained, variances[0] / 10)
    # Eyes that never rest reach most channels, but not the farthest quarter.
    lower, median = np.sqrt(np.quantile(variances, [0.25, 0.5], axis=1))
    return floor_levels(windows.levels * np.minimum(median, 1.2 * lower))
