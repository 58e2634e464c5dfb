"""Cut excerpts into half-second windows of wavelet coefficients, and leave out the spoilt ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skeeg.artifacts._bands import FRAME_RATE, SLOW, floor_levels, robust_amplitude, wavelet_frames

WINDOW = FRAME_RATE // 2  # frames; long enough to hold a blink
_NOISY_CHANNEL = 8  # times the typical channel; restless eyes raise a channel about threefold
_SPOILT_WINDOW = 5  # times the usual amplitude
_DEAD = 0.01  # of the usual amplitude


class Excerpt(NamedTuple):
    """An unbroken stretch of a recording, and of its side recording, from ``onset`` seconds."""

    onset: float
    data: NDArray
    side: NDArray


class Windows(NamedTuple):
    """The usable part of the excerpts, in units of each band's typical amplitude."""

    data: NDArray  # (n_bands, n_usable_channels, n_windows, WINDOW)
    side: NDArray  # (n_side_channels, n_windows, WINDOW), slow, each at unit variance
    times: NDArray  # (n_windows,), in seconds
    channels: NDArray  # (n_channels,), true where usable
    levels: NDArray  # (n_bands,), the units
    spread: NDArray  # (n_usable_channels,), slow amplitudes in the recording's units

    def waveform(self, spatial_filter: NDArray, bands: slice = SLOW) -> NDArray:
        """Give a source in the recording's units; shape (n_windows, WINDOW)."""
        return np.einsum("b,c,bcwt->wt", self.levels[bands], spatial_filter, self.data[bands])

    def covariances(self, chosen: NDArray, weights: NDArray | float = 1.0) -> NDArray:
        """Give each band's covariance over some windows, whose amplitudes can be weighted."""
        picked = self.data[:, :, chosen]
        picked *= np.reshape(weights, (-1, 1))
        picked = picked.reshape(*picked.shape[:2], -1)
        return picked @ picked.mT / picked.shape[-1]


def make_windows(excerpts: Sequence[Excerpt], sfreq: float) -> Windows:
    """Transform the excerpts, and drop flat or noisy channels and dead or spoilt windows."""
    data, times = _transform(excerpts, sfreq)
    data, side = np.split(data, [len(excerpts[0].data)], axis=1)
    channels, kept = _usable(np.sqrt(np.einsum("bcwt,bcwt->cw", data[1:], data[1:])))
    kept &= ~_spoilt(data[SLOW.start :].sum(axis=0)[channels], kept)
    if not (channels.all() and kept.all()):
        data = data[np.ix_(np.arange(len(data)), channels, kept)]
    sparse = data[..., ::8].reshape(*data.shape[:2], -1)
    levels = np.median(robust_amplitude(sparse), axis=1)
    # The median is zero if half of the samples are.
    levels = floor_levels(np.maximum(levels, 0.01 * np.median(abs(sparse[1:]).mean(axis=(0, 2)))))
    least = 0.4 * np.linalg.norm(levels[SLOW])
    spread = np.maximum(resting_amplitude(data[SLOW].sum(axis=0)), least)
    data /= levels[:, None, None, None]
    return Windows(
        data, _standardize(side[SLOW].sum(axis=0)[:, kept]), times[kept], channels, levels, spread
    )


def resting_amplitude(signals: NDArray) -> NDArray:
    """Estimate the standard deviation of (..., n_windows, WINDOW) where nothing happens.

    In steady EEG the fifth of the windows that are calmest lie below 0.7 of it. That still holds
    when events fill most of the recording, as the median magnitude does not.
    """
    return np.quantile(np.sqrt(np.mean(signals**2, axis=-1)), 0.2, axis=-1) / 0.7


def _transform(excerpts: Sequence[Excerpt], sfreq: float) -> tuple[NDArray, NDArray]:
    parts = [wavelet_frames(np.vstack([part.data, part.side]), sfreq) for part in excerpts]
    times = np.concatenate(
        [
            excerpt.onset + (np.arange(part.shape[-1]) + 0.5) / FRAME_RATE
            for excerpt, part in zip(excerpts, parts, strict=True)
        ]
    )
    n_windows = len(times) // WINDOW
    if not n_windows:
        raise ValueError(
            f"X has {len(times) / FRAME_RATE:.2f} s of data, and fit needs at least 0.5 s. "
            "Pass a longer recording, and check sfreq."
        )
    data = np.concatenate(parts, axis=-1)[..., : n_windows * WINDOW]
    centres = times[WINDOW // 2 :: WINDOW][:n_windows]
    return data.reshape(*data.shape[:2], n_windows, WINDOW), centres


def _usable(amplitude: NDArray) -> tuple[NDArray, NDArray]:
    """Choose channels and windows from their amplitudes, of shape (n_channels, n_windows)."""
    overall = amplitude.mean(axis=0)
    alive = overall > _DEAD * np.quantile(overall, 0.75)
    usual = np.median(amplitude[:, alive], axis=1) if alive.any() else np.zeros(1)
    if not usual.any():
        raise ValueError("X is flat in every channel. Check the recording and its channel types.")
    typical = np.quantile(usual[usual > 0], 0.5, method="higher")
    channels = (usual > _DEAD * typical) & (usual < _NOISY_CHANNEL * typical)
    return channels, alive


def _spoilt(signal: NDArray, alive: NDArray) -> NDArray:
    """Mark windows that are loud in many spatial directions at once, which eyes are not."""
    if len(signal) < 4:
        return np.zeros_like(alive)
    by_window = signal.transpose(1, 0, 2)
    powers = np.linalg.eigvalsh(by_window.mT @ by_window)[:, ::-1]
    minor = powers[:, min(4, len(signal) - 2)]
    usual = max(np.median(minor[alive]), 1e-6 * np.median(powers[alive, 0]))
    return minor > _SPOILT_WINDOW**2 * usual


def _standardize(side: NDArray) -> NDArray:
    scale = np.sqrt(np.mean(side**2, axis=(1, 2)))
    return side[scale > 0] / scale[scale > 0, None, None]
