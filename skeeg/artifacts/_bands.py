"""A real wavelet transform in octave bands, whose bands add up to the signal again.

Each wavelet is the difference of two zero-phase low-pass filters, applied to the cosine
transform. That mirrors the signal at its ends, so an offset never reaches any band.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, linalg, ndimage

# The first band holds sustained gaze, but also drift, so it is cleaned and not decomposed.
EDGES = np.array([0.08, 0.5, 1, 2, 4, 8, 16, 32])
CENTRES = np.sqrt(EDGES[:-1] * EDGES[1:])
SLOW = slice(1, 5)  # 0.5 to 8 Hz, where the eyes stand out
FRAME_RATE = 32
_SLOPE_SPAN = 8.0  # seconds; long enough that a blink or a glance does not tilt it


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


def drift_of(x: NDArray, sfreq: float, mixing: NDArray | None = None) -> NDArray:
    """Give the parabola that has the slopes of (..., n_channels, n_times) at both of its ends.

    Mirroring turns a slope at an end into a corner, which reaches every band. A parabola has
    nothing else in any band, so the corners go with it. With ``mixing``, the result is that
    matrix times the drift.
    """
    n_times = x.shape[-1]
    span = min(n_times, round(_SLOPE_SPAN * sfreq))
    lag, stride = max(1, span // 2), max(1, span // 64)
    slopes = []
    for end in (x[..., :span], x[..., -span:]):
        rises = end[..., lag::stride] - end[..., :-lag:stride] if span > 1 else 0 * end
        rise = np.median(rises, axis=-1, keepdims=True)
        scatter = np.median(abs(rises - rise), axis=-1, keepdims=True)
        # Drift tilts most channels by more than they vary. A glance tilts a few.
        ratios = abs(rise) / np.where(scatter > 0, scatter, np.inf)
        share = np.clip(np.median(ratios, axis=-2, keepdims=True) - 1, 0, 1)
        slope = np.maximum(share, span < n_times) * rise / lag
        slopes.append(slope if mixing is None else mixing @ slope)
    # Each slope belongs to the middle of its span.
    bend = (slopes[1] - slopes[0]) / max(n_times - span, span)
    steps = np.arange(n_times) - span / 2
    return np.concatenate([slopes[0], bend / 2], axis=-1) @ np.array([steps, steps**2])


def smooth(x: NDArray, n_samples: float, axis: int = -1) -> NDArray:
    """Average under a triangle that reaches ``n_samples`` to either side."""
    size = 2 * int(n_samples / 2) + 1
    return ndimage.uniform_filter1d(ndimage.uniform_filter1d(x, size, axis), size, axis)


def sliding_matrix(taps: NDArray, hop: int) -> NDArray:
    """Give the matrix that applies symmetric taps to a window, for its ``hop`` central samples."""
    return linalg.convolution_matrix(taps, hop)


def low_pass_taps(reach: int, sfreq: float, cutoff: float) -> NDArray:
    """Give ``2 * reach + 1`` symmetric taps that pass offsets and drift exactly."""
    lags = np.arange(-reach, reach + 1)
    taps = np.sinc(min(2 * cutoff / sfreq, 1) * lags) * np.cos(np.pi / 2 * lags / (reach + 1))
    return taps / taps.sum()


def spans(mask: NDArray) -> list[list[int]]:
    """Give the start and the end of each true stretch."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
