"""A real wavelet transform in octave bands, whose bands add up to the signal again.

Each wavelet is the difference of two zero-phase low-pass filters, applied to the cosine
transform. That mirrors the signal at its ends, so an offset never reaches any band.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

# The first band holds sustained gaze, but also drift, so it is cleaned and not decomposed.
EDGES = np.array([0.08, 0.5, 1, 2, 4, 8, 16, 32])
CENTRES = np.sqrt(EDGES[:-1] * EDGES[1:])
SLOW = slice(1, 5)  # 0.5 to 8 Hz, where the eyes stand out
FRAME_RATE = 32


def low_pass_gain(n_times: int, sfreq: float, cutoff: ArrayLike) -> NDArray:
    """Give the gain of each cosine coefficient: a half at ``cutoff``, with little ringing."""
    freqs = np.arange(n_times) * sfreq / (2 * n_times)
    # The limit keeps products clear of subnormal numbers, which are slow.
    return np.exp2(-np.minimum(np.square(np.square(freqs / cutoff)), 60))


def band_gains(n_times: int, sfreq: float) -> NDArray:
    """Give each band's gain for each cosine coefficient; shape (n_bands, n_times)."""
    return np.diff(low_pass_gain(n_times, sfreq, EDGES[:, None]), axis=0)


def wavelet_frames(x: NDArray, sfreq: float) -> NDArray:
    """Transform (n_channels, n_times) to (n_bands, n_channels, n_frames) at ``FRAME_RATE``."""
    n_frames = max(1, round(x.shape[-1] * FRAME_RATE / sfreq))
    spectrum = fft.dct(x - x[:, :1].astype(float), norm="forward")[:, : 3 * n_frames]
    gains = band_gains(x.shape[-1], sfreq)[:, : 3 * n_frames]
    frames = np.empty((len(gains), len(x), n_frames))
    for band, gain in enumerate(gains):
        # Bands too fast for the frame rate are sampled at the same instants, not filtered away.
        step = 1 if EDGES[band + 1] <= FRAME_RATE / 4 else 3
        size = step * n_frames
        signal = fft.idct(spectrum[:, :size] * gain[:size], n=size, norm="forward")
        frames[band] = signal[:, step // 2 :: step]
    return frames


def robust_amplitude(x: NDArray) -> NDArray:
    """Estimate the standard deviation along the last axis from the median magnitude."""
    return np.median(abs(x), axis=-1) / 0.6745


def floor_levels(levels: NDArray) -> NDArray:
    """Raise the amplitudes of bands that a filter has emptied, so that nothing stands out there.

    EEG weakens with frequency, so a band far below a faster one has been filtered.
    """
    faster = np.maximum.accumulate(levels[::-1])[::-1]
    return np.maximum(levels, np.maximum(faster / 2, faster[1] / 20))
