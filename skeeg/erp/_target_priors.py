"""What is known of a target response before any label: when it comes, and how it shows."""

import numpy as np
from numpy.typing import NDArray

from skeeg.erp._whitening import RATE

# Whitening favours a response's sharp, early waves, so its power comes before the P300's peak.
_RISE, _PEAK = -0.27, 0.22  # where it starts and is strongest, in widths from the window's start
_SHARPNESS, _HOLD = 4, 0.12  # without codes, every sample that is let in adds to what chance finds
_VARIANCE = 0.05  # of a whitened response's entries there; this makes its length 2 to 3


def envelope(
    times: NDArray, window: tuple[float, float], sharpness: float, hold: float = 0
) -> NDArray:
    """Give the expected power of a response, from 0 to 1: a steep rise and a slow decay.

    It stays at its peak for ``hold`` widths of the window.
    """
    position = (times - window[0]) / (window[1] - window[0])
    position -= np.clip(position - _PEAK, 0, hold)
    phase = np.maximum(position - _RISE, 0) / (_PEAK - _RISE)
    return np.maximum((phase * np.exp(1 - phase)) ** sharpness, 1e-4)


def wiener_gain(times: NDArray, window: tuple[float, float], information: float) -> NDArray:
    """Give the share to keep of an estimate whose entries have precision ``information``."""
    ratio = _VARIANCE * information * envelope(times, window, _SHARPNESS, _HOLD)
    return ratio / (1 + ratio)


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
