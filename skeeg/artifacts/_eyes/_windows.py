"""Cut excerpts into half-second windows of wavelet coefficients, and leave out the spoilt ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skeeg.artifacts._bands import (
    FRAME_RATE,
    SLOW,
    drift_of,
    floor_levels,
    robust_amplitude,
    wavelet_frames,
)
from skeeg.artifacts._excerpts import Excerpt

WINDOW = FRAME_RATE // 2  # frames; long enough to hold a blink
_SPOILT_WINDOW = 5  # times the usual amplitude
_DEAD = 0.01  # of the usual amplitude


class Windows(NamedTuple):
    """The usable part of the excerpts, in units of each band's typical amplitude."""

    data: NDArray  # (n_bands, n_channels, n_windows, WINDOW)
    side: NDArray  # (n_bands, n_side_channels, n_windows, WINDOW)
    times: NDArray  # (n_windows,), in seconds
    levels: NDArray  # (n_bands,), the units
    spread: NDArray  # (n_channels,), slow amplitudes in the recording's units

    def waveform(self, spatial_filter: NDArray, bands: slice = SLOW) -> NDArray:
        """Give a source in the recording's units; shape (n_windows, WINDOW)."""
        data = self.data[bands]
        sources = spatial_filter @ data.reshape(*data.shape[:2], -1)
        return (self.levels[bands] @ sources).reshape(-1, WINDOW)

    def slow_side(self) -> NDArray:
        """Give the side channels below 8 Hz, at unit variance; (n_side, n_windows, WINDOW)."""
        side = np.tensordot(self.levels[SLOW], self.side[SLOW], 1)
        scale = np.sqrt(np.mean(side**2, axis=(1, 2)))
        return side[scale > 0] / scale[scale > 0, None, None]

    def with_side(self) -> "Windows":
        """Count the side channels among the others, after them."""
        spread = np.r_[self.spread, np.full(self.side.shape[1], np.median(self.spread))]
        data = np.concatenate([self.data, self.side], axis=1)
        return self._replace(data=data, side=self.side[:, :0], spread=spread)

    def covariances(self, chosen: NDArray, weights: NDArray | None = None) -> NDArray:
        """Give each band's covariance over some windows, whose amplitudes can be weighted."""
        picked = self.data.compress(chosen, axis=2)
        if weights is not None:
            picked *= weights[:, None]
        picked = picked.reshape(*picked.shape[:2], -1)
        return picked @ picked.mT / picked.shape[-1]


def make_windows(excerpts: Sequence[Excerpt], sfreq: float) -> Windows:
    """Transform the excerpts, and drop dead or spoilt windows."""
    data, times = _transform(excerpts, sfreq)
    data, side = np.split(data, [len(excerpts[0].data)], axis=1)
    overall = np.sqrt(np.einsum("bcwt,bcwt->cw", data[1:], data[1:])).mean(axis=0)
    kept = overall >= _DEAD * np.quantile(overall, 0.75)
    kept &= ~_spoilt(data[SLOW.start :].sum(axis=0), kept)
    if not kept.all():
        data, side = data.compress(kept, axis=2), side.compress(kept, axis=2)
    sparse = data[..., ::8].reshape(*data.shape[:2], -1)
    levels = np.median(robust_amplitude(sparse), axis=1)
    # The median is zero if half of the samples are.
    levels = floor_levels(np.maximum(levels, 0.01 * np.median(abs(sparse[1:]).mean(axis=(0, 2)))))
    least = 0.4 * np.linalg.norm(levels[SLOW])
    spread = np.maximum(resting_amplitude(data[SLOW].sum(axis=0)), least)
    data /= levels[:, None, None, None]
    return Windows(data, side / levels[:, None, None, None], times[kept], levels, spread)


def resting_amplitude(signals: NDArray) -> NDArray:
    """Estimate the standard deviation of (..., n_windows, WINDOW) where nothing happens.

    In steady EEG the fifth of the windows that are calmest lie below 0.7 of it. That still holds
    when events fill most of the recording, as the median magnitude does not.
    """
    return np.quantile(np.sqrt(np.mean(signals**2, axis=-1)), 0.2, axis=-1) / 0.7


def _transform(excerpts: Sequence[Excerpt], sfreq: float) -> tuple[NDArray, NDArray]:
    parts, times = [], []
    for onset, data, side in excerpts:
        x = np.vstack([data, side])
        parts.append(wavelet_frames(x - drift_of(x, sfreq), sfreq))
        times.append(onset + (np.arange(parts[-1].shape[-1]) + 0.5) / FRAME_RATE)
    n_windows = sum(map(len, times)) // WINDOW
    data = np.concatenate(parts, axis=-1)[..., : n_windows * WINDOW]
    centres = np.concatenate(times)[WINDOW // 2 :: WINDOW][:n_windows]
    return data.reshape(*data.shape[:2], n_windows, WINDOW), centres


def _spoilt(signal: NDArray, alive: NDArray) -> NDArray:
    """Mark windows that are loud in many spatial directions at once, which eyes are not."""
    if len(signal) < 4:
        return np.zeros_like(alive)
    by_window = signal.transpose(1, 0, 2)
    powers = np.linalg.eigvalsh(by_window.mT @ by_window)[:, ::-1]
    minor = powers[:, min(4, len(signal) - 2)]
    usual = max(np.median(minor[alive]), 1e-6 * np.median(powers[alive, 0]))
    return minor > _SPOILT_WINDOW**2 * usual
