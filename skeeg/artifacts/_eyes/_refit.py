"""Turn the factors of the tensor into spatial models that are pure enough to subtract with."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from skeeg._linalg import generalized_eigh
from skeeg.artifacts._bands import EDGES, SLOW, floor_levels
from skeeg.artifacts._components import unit_peak
from skeeg.artifacts._eyes._decomposition import Factors
from skeeg.artifacts._eyes._windows import Windows

N_PATTERNS = 3  # lids and eyeballs move separately, so one pattern leaves part of a blink
_LOADING = 0.02  # of the mean variance; guards the filters against error in the patterns
_NEAR_PEAK = 0.3  # of a component's own height, above which it is active
_DOMINANT = 0.7  # of the strongest component in a window, above which it is active
_LEAST_QUIET = 0.3  # share of the windows that stand for the background, however busy the eyes
_SIGNIFICANT = 1.5  # times the largest ratio of variances that chance gives


class Candidate(NamedTuple):
    """A component whose kind is not yet known."""

    pattern: NDArray  # with a largest entry of 1
    filter: NDArray  # with unit gain for the pattern
    spectrum: NDArray  # amplitude in each decomposed band, at unit length
    activation: NDArray  # amplitude in each window, at the strongest channel
    active: NDArray  # true in the windows that it dominates


def candidates(windows: Windows, whitener: NDArray, factors: Factors) -> list[Candidate]:
    """Learn each factor's pattern where it is active."""
    spectra = factors.spectral * windows.levels[1:]
    sizes = np.linalg.norm(spectra, axis=1, keepdims=True)
    peaks = abs(np.linalg.solve(whitener, factors.spatial.T)).max(axis=0)
    activations = factors.temporal * sizes * peaks[:, None]
    spectra = spectra / np.where(sizes > 0, sizes, 1)
    # The whitener's background is used since it is not yet known which windows are quiet.
    precision, found = whitener.T @ whitener, []
    background = np.linalg.inv(precision)[None].repeat(len(windows.levels), axis=0)
    for spectrum, activation, active in zip(
        spectra, activations, _active_windows(factors.temporal), strict=True
    ):
        pattern = unit_peak(patterns_of(windows, background, spectrum, active)[0])
        weights = precision @ pattern
        found.append(
            Candidate(pattern, weights / (weights @ pattern), spectrum, activation, active)
        )
    return found


def slow_share(spectrum: NDArray) -> float:
    """Give the share of a unit-length spectrum's power that lies below 8 Hz."""
    return float(np.sum(spectrum[: SLOW.stop - 1] ** 2))


def _active_windows(temporal: NDArray) -> NDArray:
    """Mark where each component is near its own height, and no other is much stronger."""
    height = np.sort(temporal, axis=1)[:, -3:].mean(axis=1, keepdims=True)
    active = (temporal >= _NEAR_PEAK * height) & (temporal >= _DOMINANT * temporal.max(axis=0))
    idle = ~active.any(axis=1)
    active[idle, temporal[idle].argmax(axis=1)] = True
    return active


def quiet_windows(loudness: NDArray) -> NDArray:
    """Mark the windows that are clear of any with a loudness above 1, or else the calmest."""
    loudness = ndimage.maximum_filter1d(loudness, 3)
    return loudness <= max(1, np.quantile(loudness, _LEAST_QUIET))


def background_covariances(windows: Windows, quiet: NDArray) -> NDArray:
    """Estimate the brain's covariance in each band, from the quiet windows."""
    covariances = windows.covariances(quiet)
    # A slow band has few independent samples, so it borrows the shape of the others.
    n_channels, pooled = len(windows.spread), covariances[1:-1].mean(axis=0)
    borrowed = (n_channels / (n_channels + quiet.sum() * np.diff(EDGES)))[:, None, None]
    traces = np.trace(covariances, axis1=1, axis2=2)[:, None, None]
    shrunk = (1 - borrowed) * covariances + borrowed * pooled * traces / (np.trace(pooled) or 1)
    return shrunk + _LOADING * np.maximum(traces / n_channels, 0.1) * np.eye(n_channels)


def patterns_of(
    windows: Windows, background: NDArray, spectrum: NDArray, active: NDArray
) -> NDArray:
    """Solve active against background covariance, in the bands that the spectrum occupies.

    Returns (N_PATTERNS, n_channels), scaled by their excess amplitude; zero where there is none.
    """
    shares = np.r_[0, spectrum] / windows.levels
    shares /= shares.sum() or 1
    picked = windows.data[1:].compress(active, axis=2)
    loudness = np.sqrt(np.einsum("bcwt,bcwt->bw", picked, picked)).sum(axis=0)
    usual = 2 * np.median(loudness)
    weights = usual / np.maximum(loudness, usual)
    covariance = np.tensordot(shares, windows.covariances(active, weights), 1)
    rest = np.tensordot(shares, background, 1)
    ratios, filters = (part[:N_PATTERNS] for part in generalized_eigh(covariance, rest))
    # A window holds about four independent samples.
    chance = (1 + np.sqrt(len(rest) / (4 * active.sum()))) ** 2
    excess = np.where(ratios > _SIGNIFICANT * chance, ratios - chance, 0)
    excess[0] = max(ratios[0] - 1, 1)
    patterns = np.zeros((N_PATTERNS, len(rest)))
    # Through the active covariance, so that the patterns lie in the span of the data.
    patterns[: len(ratios)] = (
        (np.sqrt(excess) / np.maximum(ratios, 1e-9))[:, None] * filters @ covariance
    )
    return patterns


def brain_levels(windows: Windows, background: NDArray, eye_patterns: NDArray) -> NDArray:
    """Estimate a typical channel's amplitude in each band, without the eyes."""
    variances = np.einsum("bcc->bc", background).copy()
    # Gaze is held through the quiet windows too, so it is regressed out of the slowest band.
    most = min(2, len(windows.spread) // 3)
    directions = np.linalg.svd(eye_patterns, full_matrices=False).Vh[:most]
    shared = directions @ background[0]
    explained = np.sum(shared * np.linalg.solve(shared @ directions.T, shared), axis=0)
    variances[0] = np.maximum(variances[0] - explained, variances[0] / 10)
    # Eyes that never rest reach most channels, but not the farthest quarter.
    lower, median = np.sqrt(np.quantile(variances, [0.25, 0.5], axis=1))
    return floor_levels(windows.levels * np.minimum(median, 1.2 * lower))


def without_eyes(background: NDArray, patterns: NDArray, limits: NDArray) -> NDArray:
    """Take from the background what the eyes left in it, if they never rest.

    What no filter can tell from the eyes' patterns is held to ``limits``, each band's variance in
    a typical channel, at the electrode where it is largest.
    """
    result = background.copy()
    for covariance, limit in zip(result, limits, strict=True):
        weighted = np.linalg.solve(covariance, patterns.T)
        values, vectors = np.linalg.eigh(patterns @ weighted)
        kept = values > 1e-6 * values[-1]
        leak = (vectors[:, kept] / np.sqrt(values[kept])).T @ patterns
        leak = np.linalg.svd(leak, full_matrices=False).U.T @ leak
        covariance -= leak.T * (1 - limit / np.maximum(np.max(leak**2, axis=1), limit)) @ leak
    return result
