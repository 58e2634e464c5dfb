"""What is known of a target response before any label: when it comes, and how it shows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skeeg.erp._whitening import RATE

_VARIANCE = 0.05  # of a whitened response's entries at its peak; this makes its length 2 to 3


class Shape(NamedTuple):
    """When a response's power rises and peaks, in widths from the window's start, and how fast."""

    rise: float
    peak: float
    hold: float  # how long it stays at its peak
    sharpness: float


# Stimuli far apart all evoke large early waves, which vary; only the P300 marks the targets.
ODDBALL = Shape(-0.15, 0.4, 0, 4)
# Under fast flashes the targets alone keep their early waves, and whitening favours those.
SPELLER = Shape(-0.27, 0.22, 0.12, 4)
# With codes the latency need not tell a flash from its neighbours, so the prior can be broad.
CODED = Shape(-0.27, 0.22, 0, 2)


def envelope(times: NDArray, window: tuple[float, float], shape: Shape) -> NDArray:
    """Give the expected power of a response, from 0 to 1: a steep rise and a slow decay."""
    position = (times - window[0]) / (window[1] - window[0])
    position -= np.clip(position - shape.peak, 0, shape.hold)
    phase = np.maximum(position - shape.rise, 0) / (shape.peak - shape.rise)
    return np.maximum((phase * np.exp(1 - phase)) ** shape.sharpness, 1e-4)


def wiener_gain(
    times: NDArray, window: tuple[float, float], information: float, shape: Shape = ODDBALL
) -> NDArray:
    """Give the share to keep of an estimate whose entries have precision ``information``."""
    ratio = _VARIANCE * information * envelope(times, window, shape)
    return ratio / (1 + ratio)


def centrality(power: NDArray, times: NDArray, window: tuple[float, float]) -> NDArray:
    """Rate power curves (n_candidates, n_samples), from 0 to 1, by where their centre lies."""
    excess = np.maximum(power - np.median(power, axis=1, keepdims=True), 0)
    total = excess.sum(axis=1)
    position = (excess @ times / np.where(total > 0, total, 1) - window[0]) / np.ptp(window)
    return np.exp(-(((position - ODDBALL.peak) / 0.3) ** 2) / 2)


def aperiodic_part(average: NDArray) -> NDArray:
    """Remove from a grand average (n_sources, n_samples) the best-fitting periodic wave.

    That wave is the response to all flashes. Where every flash of a fast speller has an epoch,
    nothing else is left: the targets' own response is smeared over its neighbours' epochs.
    """
    times = np.arange(average.shape[-1]) / RATE
    best, least = average, np.inf
    # Flash intervals in seconds; shorter ones are harmonics of these.
    for interval in np.arange(0.1, min(0.42, len(times) / RATE / 2), 0.002):
        freqs = np.arange(1, 4) / interval
        phases = 2 * np.pi * np.outer(times, freqs[freqs < 0.47 * RATE])
        basis = np.linalg.qr(np.hstack([np.sin(phases), np.cos(phases)]))[0]
        rest = average - average @ basis @ basis.T
        variance = np.sum(rest**2) / (len(times) - basis.shape[1])
        if variance < least:
            best, least = rest, variance
    return best


def average_precision(average: NDArray) -> float:
    """Say how many non-target trials the belief that non-targets average to zero is worth."""
    # The cap keeps an average with nothing left in it from passing for a very exact one.
    return 1 / max(float(np.mean(average**2)), 0.01)
