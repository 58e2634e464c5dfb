"""Find the mains frequency and its harmonics, and subtract them along their own patterns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from skeeg._linalg import generalized_eigh
from skeeg.artifacts._bands import low_pass_gain
from skeeg.artifacts._windows import Excerpt

_OFFSETS = np.array([0, -4, -3, 3, 4])  # the line and its flanks, in cycles a window
_MOST_HARMONICS = 10
_MOST_SOURCES = 16
_NEGLIGIBLE = 1e-3  # of the background's amplitude; what a low-pass filter leaves of a line


class Line(NamedTuple):
    """One harmonic. Its phase differs between electrodes, so it has several patterns."""

    freq: float
    score: float  # the line's share of the power at its frequency, in the worst channel
    patterns: NDArray  # (n_sources, n_channels), each with a largest entry of 1
    filters: NDArray  # (n_sources, n_channels)
    times: NDArray
    amplitudes: NDArray  # of the first source, at those times


def find_lines(
    excerpts: Sequence[Excerpt], sfreq: float, fundamentals: Sequence[float], background: float
) -> list[Line]:
    """Give the harmonics that stand above their flanks, for the fundamental with most power."""
    lengths = [excerpt.data.shape[1] for excerpt in excerpts]
    size = min(round(sfreq), max(lengths) - 1)
    families: list[list[Line]] = [[]]
    for fundamental in fundamentals:
        freqs = fundamental * np.arange(1, _MOST_HARMONICS + 1)
        resolved = (freqs < sfreq / 2 - sfreq / size) & (fundamental > 8 * sfreq / size)
        if resolved.any():
            probes = freqs[resolved, None] + _OFFSETS * sfreq / size
            # Flanks beyond Nyquist are replaced by those on the other side.
            probes = np.where(probes > sfreq / 2, probes[:, [0, 3, 4, 2, 1]], probes)
            times, coefficients = _coefficients(excerpts, sfreq, probes, size)
            found = map(_fit_line, probes[:, 0], coefficients, [times] * len(probes))
            families.append(
                [line for line in found if line and _strength(line) > _NEGLIGIBLE * background]
            )
    return max(families, key=lambda lines: sum(line.score for line in lines))


def _strength(line: Line) -> float:
    return float(np.median(line.amplitudes))


def _coefficients(
    excerpts: Sequence[Excerpt], sfreq: float, probes: NDArray, size: int
) -> tuple[NDArray, NDArray]:
    """Apply narrow complex wavelets: times, and (n_harmonics, n_probes, n_channels, n_windows)."""
    taper, steps = signal.windows.hann(size, sym=False), 2j * np.pi * probes.ravel() / sfreq
    # They act on differences, which are free of offset and drift, and undo their gain.
    wavelets = taper[:, None] * np.exp(-np.outer(np.arange(size), steps)) / np.expm1(steps)
    wavelets = (wavelets * 2 / taper.sum()).view(float)
    times, parts = [], []
    for onset, data, _ in excerpts:
        n_windows = (data.shape[1] - 1) // size
        changes = np.diff(data[:, : n_windows * size + 1].astype(float))
        parts.append((changes.reshape(len(data), n_windows, size) @ wavelets).view(complex))
        times.append(onset + (np.arange(n_windows) + 0.5) * size / sfreq)
    stacked = np.moveaxis(np.concatenate(parts, axis=1), -1, 0)
    return np.concatenate(times), stacked.reshape(*probes.shape, *stacked.shape[1:])


def _fit_line(freq: float, coefficients: NDArray, times: NDArray) -> Line | None:
    """Solve the covariance at the line against that of its flanks, if there is a line."""
    scale = np.sqrt(np.mean(abs(coefficients[1:]) ** 2, axis=(0, 2)))
    live = scale > 1e-6 * np.median(scale)
    if not live.any():
        return None
    scaled = coefficients[:, live] / scale[live, None]
    # Loud windows are muscle or movement, and count no more than usual ones.
    loudness = np.sqrt(np.mean(abs(scaled[1:]) ** 2, axis=(0, 1)))
    usual = np.median(loudness[loudness > 0])
    weighted = scaled * (usual / np.maximum(loudness, usual))
    covariances = (weighted @ weighted.conj().mT).real
    line, below, above = covariances[0], covariances[1:3].mean(0), covariances[3:].mean(0)
    ratio = np.max(np.diag(line) / np.maximum(np.diag(below), np.diag(above)))
    if ratio < 2 + 6 / np.sqrt(len(times)) + 20 / len(times):
        return None
    crowding = live.sum() / (2 * len(times))
    flanks, shrinkage = (below + above) / 2, max(0.01, crowding / (crowding + 4))
    flanks = (1 - shrinkage) * flanks + shrinkage * np.diag(np.diag(flanks))
    ratios, vectors = generalized_eigh(line, flanks)
    n_sources = np.clip(np.sum(ratios > 1.5 * (1 + crowding**0.5) ** 2), 1, _MOST_SOURCES)
    patterns, filters = np.zeros((2, n_sources, len(scale)))
    patterns[:, live] = vectors[:n_sources] @ flanks * scale[live]
    filters[:, live] = vectors[:n_sources] / scale[live]
    peaks = np.take_along_axis(patterns, abs(patterns).argmax(axis=1)[:, None], axis=1)
    patterns, filters = patterns / peaks, filters * peaks
    return Line(freq, 1 - 1 / ratio, patterns, filters, times, abs(filters[0] @ coefficients[0]))


def track_sinusoid(sources: NDArray, sfreq: float, freq: float) -> NDArray:
    """Fit a sinusoid of slowly changing amplitude and phase along the last axis.

    This is local least squares, so unlike a notch filter it does not ring at the ends.
    """
    n_times = sources.shape[-1]
    if n_times < 3 + 2 * sfreq / min(freq, sfreq / 2 - freq):
        return np.zeros_like(sources)
    step = 2j * np.pi * freq / sfreq
    carrier = np.exp(step * np.arange(n_times))
    # The mains wander by a fixed share of their frequency.
    gain = low_pass_gain(n_times, sfreq, 0.4 + freq / 250)

    def smooth(products: NDArray) -> NDArray:
        padded = np.concatenate([products, products[..., -1:]], axis=-1)
        return fft.idct(fft.dct(padded) * gain)

    mean = smooth(np.diff(sources) * carrier[:-1].conj())
    image = smooth(carrier[:-1].conj() ** 2)
    amplitude = 2 * (mean - image * mean.conj()) / (1 - abs(image) ** 2)
    return (amplitude * carrier / np.expm1(step)).real
