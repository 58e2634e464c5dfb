"""Find the mains frequency and its harmonics, each with its own patterns."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from skeeg._linalg import generalized_eigh
from skeeg.artifacts._components import Component
from skeeg.artifacts._excerpts import Excerpt

_OFFSETS = np.array([0, -4, -3, 3, 4])  # the line and its flanks, in cycles a window
_MOST_HARMONICS = 10
_MOST_SOURCES = 16
_NEGLIGIBLE = 1e-3  # of the background's amplitude; what a low-pass filter leaves of a line
_TOLERANCE = 0.035  # of the nominal frequency; weak grids and generators stray that far
_ON_NOMINAL = 0.1  # Hz; a line that is nearer keeps the nominal frequency
_SEARCH_SPAN = 4.0  # seconds in each spectrum of the search
_STILL = 0.1  # share of the samples at which a channel changes, below which it is a trigger
_PEAK = 3.0  # times the median power nearby, for a peak to be taken for the mains


def find(excerpts: Sequence[Excerpt], sfreq: float, nominals: Sequence[float]) -> list[Component]:
    """Give the harmonics that stand above their flanks, for the fundamental with most power."""
    size = min(round(sfreq), max(excerpt.data.shape[1] for excerpt in excerpts) - 1)
    nominals = [f for f in nominals if 8 * sfreq < f * size and f + sfreq / size < sfreq / 2]
    if not nominals:
        return []
    freqs, power, background = _spectrum(excerpts, sfreq)
    families: list[list[Component]] = [[]]
    for nominal in nominals:
        lines = _fundamental(freqs, power, nominal) * np.arange(1, _MOST_HARMONICS + 1)
        probes = lines[lines < sfreq / 2 - sfreq / size, None] + _OFFSETS * sfreq / size
        # Flanks beyond Nyquist are replaced by those on the other side.
        probes = np.where(probes > sfreq / 2, probes[:, [0, 3, 4, 2, 1]], probes)
        times, coefficients = _coefficients(excerpts, sfreq, probes, size)
        found = (
            _fit_line(freq, at_freq, times, background)
            for freq, at_freq in zip(probes[:, 0], coefficients, strict=True)
        )
        families.append([line for line in found if line])
    return max(families, key=lambda lines: sum(line.score for line in lines))


def _spectrum(excerpts: Sequence[Excerpt], sfreq: float) -> tuple[NDArray, NDArray, NDArray]:
    """Give frequencies, each channel's power of differences there, and its own amplitude."""
    size = min(round(_SEARCH_SPAN * sfreq), max(excerpt.data.shape[1] for excerpt in excerpts) - 1)
    padded = fft.next_fast_len(max(size, round(_SEARCH_SPAN * sfreq / 2)), real=True)
    taper, power, spreads = signal.windows.hann(size, sym=False), 0, []
    for _, data, _ in excerpts:
        if n_windows := (data.shape[1] - 1) // size:
            changes = np.diff(data[:, : n_windows * size + 1]).reshape(len(data), n_windows, size)
            spectra = fft.rfft(changes * taper, padded)
            power += np.sum(spectra.real**2 + spectra.imag**2, axis=1)
            steps = changes[:, 0] - changes[:, 0].mean(axis=1, keepdims=True)
            moving = np.mean(changes != 0, axis=(1, 2)) > _STILL
            spreads.append(np.cumsum(steps, axis=1).std(axis=1) * moving)
    return fft.rfftfreq(padded, 1 / sfreq), np.asarray(power), np.median(spreads, axis=0)


def _fundamental(freqs: NDArray, power: NDArray, nominal: float) -> float:
    """Give the frequency of the peak near ``nominal``, or that itself if there is none."""
    around = np.median(power[:, abs(freqs - nominal) < 3 * _TOLERANCE * nominal], axis=1)
    if not around.any():
        return nominal
    relative = np.mean(power[around > 0] / around[around > 0, None], axis=0)
    near = np.flatnonzero(abs(freqs[1:-1] - nominal) <= _TOLERANCE * nominal + freqs[1] / 2) + 1
    at = near[relative[near].argmax()] if len(near) else 0
    if not at or relative[at] < max(_PEAK, relative[at - 1], relative[at + 1]):
        return nominal
    # The logarithm of a tapered line is close to a parabola.
    below, top, above = np.log(np.maximum(relative[at - 1 : at + 2], 1e-12 * relative[at]))
    freq = freqs[at] + freqs[1] * (above - below) / (4 * top - 2 * (above + below))
    return nominal if abs(freq - nominal) < _ON_NOMINAL else round(float(freq), 2)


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


def _fit_line(
    freq: float, coefficients: NDArray, times: NDArray, background: NDArray
) -> Component | None:
    """Solve the covariance at the line against that of its flanks, if there is a line."""
    scale = np.sqrt(np.mean(abs(coefficients[1:]) ** 2, axis=(0, 2)))
    live = (scale > 0) & (background > 0)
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
    # Chance alone reaches this ratio in the worst of many channels, the more so in few windows.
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
    amplitudes = abs(filters[0] @ coefficients[0])
    strength = np.median(amplitudes) * np.max(abs(patterns[0, live]) / background[live])
    if strength < _NEGLIGIBLE:
        return None
    signatures = patterns[0], np.array([freq]), np.ones(1), times, amplitudes
    # Its phase differs between electrodes, so a line has several patterns.
    return Component("line_noise", 1 - 1 / ratio, *signatures, filters[0], 0.0, patterns, filters)
