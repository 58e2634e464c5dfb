"""The subtraction of release 0.1, which the models that it stored keep. Nothing else uses it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from skeeg.artifacts._bands import CENTRES, SLOW, band_gains, low_pass_gain
from skeeg.artifacts._components import Component

MOSTLY_SLOW, PARTLY_SLOW = 0.7, 0.3  # shares of power below 8 Hz
N_PATTERNS = 3
_HOLD, _TAPER = 0.3, 0.2  # seconds that the gate stays open around an event, and takes to close
_GAZE_LEVEL, _GAZE_SPAN = 4.0, 1.0  # times the brain's amplitude below 0.5 Hz; seconds
_BASELINE_SPAN = 8.0  # seconds
_MOST_SOURCES = 6
_WEAKEST = 3e-3  # of the strongest source's variance; below it, patterns differ only by chance
_CAUTION = 1.25  # local power is a noisy estimate, so the background is overstated a little


class Subtraction(NamedTuple):
    """All that is needed to remove one choice of components."""

    detectors: NDArray  # (n_components, n_channels), with an output of 1 at the threshold
    passbands: NDArray  # (n_components, n_bands), the detectors' gains
    patterns: NDArray  # (n_sources, n_channels), with a largest magnitude of 1
    filters: NDArray  # (n_bands, n_sources, n_channels)
    noise: NDArray  # (n_bands, n_sources), the variance that the brain leaves in each source
    gaze_level: float


def artifacts_in(x: NDArray, sfreq: float, chosen: Sequence[Component], levels: NDArray) -> NDArray:
    """Estimate the chosen components' part of (..., n_channels, n_times)."""
    found = np.zeros(x.shape)
    for line in (c for c in chosen if c.kind == "line_noise"):
        freq = line.freqs[line.spectrum.argmax()]
        found += line.subspace.T @ track_sinusoid(line.band_filters @ (x - found), sfreq, freq)
    if slow := [c for c in chosen if c.kind != "line_noise"]:
        rows = [
            (c.filter, c.threshold, c.spectrum[: len(CENTRES) - 1], c.subspace, c.band_filters)
            for c in slow
        ]
        filters, thresholds, spectra, subspaces, weighted = map(np.array, zip(*rows, strict=True))
        plan = plan_subtraction(filters, thresholds, spectra, subspaces, weighted, levels)
        found += plan.patterns.T @ estimate_sources(x - found, sfreq, plan)
    return found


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


def passbands(spectra: NDArray) -> NDArray:
    """Give full gain to the bands within half of a spectrum's peak, and none to drift."""
    peaks = spectra.max(axis=1, keepdims=True)
    gains = np.pad(np.minimum(2 * spectra / np.where(peaks > 0, peaks, 1), 1), [(0, 0), (1, 0)])
    share = np.sum(spectra[:, : SLOW.stop - 1] ** 2, axis=1)
    gains[share > PARTLY_SLOW, SLOW] = 1
    # Where eyes and muscle share a component, only the eyes should open the gate.
    gains[(share > PARTLY_SLOW) & (share <= MOSTLY_SLOW), SLOW.stop :] = 0
    return gains


def _common_basis(patterns: NDArray, weighted: NDArray, levels: NDArray) -> NDArray:
    """Find the few mixtures of overlapping patterns that span them; shape (n_sources, n_patterns).

    ``weighted`` (n_bands, n_patterns, n_channels) holds the patterns times each band's inverse
    background covariance, and ``levels`` each band's amplitude.
    """
    gram = np.tensordot(levels[SLOW] ** 2, weighted[SLOW], 1) @ patterns.T
    # If directions run short, each component's first pattern comes before any one's second.
    priority = np.outer(np.diag(gram)[::N_PATTERNS] ** -0.5, [1, 0.4, 0.4]).ravel()
    values, vectors = np.linalg.eigh(gram * np.outer(priority, priority))
    # Half of the channels' directions are left to tell the brain by.
    most = np.clip(patterns.any(axis=0).sum() // 2, 1, _MOST_SOURCES)
    mixtures = vectors.T[::-1][: min(np.sum(values > _WEAKEST * values[-1]), most)] * priority
    return mixtures / abs(mixtures @ patterns).max(axis=1, keepdims=True)


def plan_subtraction(
    filters: NDArray,
    thresholds: NDArray,
    spectra: NDArray,
    subspaces: NDArray,
    weighted: NDArray,
    levels: NDArray,
) -> Subtraction:
    """Join the chosen components into one set of sources, each with a filter for every band.

    The filters pass their own source, block the others, and let through as little of the band's
    background as they can.
    """
    patterns, weighted = np.concatenate(subspaces), np.concatenate(weighted, axis=1)
    mixtures = _common_basis(patterns, weighted, levels)
    patterns, weighted = mixtures @ patterns, mixtures @ weighted
    errors = np.linalg.inv(weighted @ patterns.T)
    # More than a whole channel's worth of background can only be eyes that never rest.
    noise = np.minimum(np.einsum("bkk->bk", errors), levels[:, None] ** 2)
    return Subtraction(
        filters / thresholds[:, None],
        passbands(spectra),
        patterns,
        errors @ weighted,
        noise,
        _GAZE_LEVEL * levels[0],
    )


def estimate_sources(x: NDArray, sfreq: float, plan: Subtraction) -> NDArray:
    """Estimate (..., n_sources, n_times) from (..., n_channels, n_times); zero when idle."""
    gains = band_gains(x.shape[-1], sfreq)
    # One product for all bands, since reading the channels costs more than multiplying them.
    sources = np.split(np.concatenate(plan.filters) @ x, len(gains), axis=-2)
    bands = [_filtered(source, gain) for source, gain in zip(sources, gains, strict=True)]
    events = abs(_filtered(plan.detectors @ x, plan.passbands @ gains))
    gaze = np.sqrt(abs(_smooth(bands[0] ** 2, _GAZE_SPAN * sfreq))) / plan.gaze_level
    event_gate = _gate(events.max(axis=-2, keepdims=True), sfreq)
    wide_gate = np.maximum(event_gate, _gate(gaze.max(axis=-2, keepdims=True), sfreq))
    bands[0] -= _baseline(np.sum(bands[: SLOW.stop], axis=0), wide_gate, sfreq)
    for band, noise, centre in zip(bands, plan.noise, CENTRES, strict=True):
        power = _smooth(band**2, sfreq * np.clip(1 / centre, 0.1, 2))
        floor = _CAUTION * noise[:, None]
        band *= 1 - floor / np.maximum(power, floor)
    # A held gaze, which drift can imitate, justifies touching only the slowest band.
    return wide_gate * bands[0] + event_gate * np.sum(bands[1:], axis=0)


def _gate(level: NDArray, sfreq: float) -> NDArray:
    """Open smoothly around the times at which ``level`` reaches 1."""
    opening = np.clip(4 * level - 3, 0, 1)
    held = ndimage.maximum_filter1d(opening, 2 * round(_HOLD * sfreq) + 1)
    gate = _smooth(held, _TAPER * sfreq)
    # Running sums leave rounding errors where the gate should be shut.
    return np.where(gate > 1e-9, gate, 0)


def _baseline(sources: NDArray, gate: NDArray, sfreq: float) -> NDArray:
    """Interpolate the sources' level between events, which wavelets of zero mean push off zero."""
    shut, span = 1 - gate, _BASELINE_SPAN * sfreq
    # Where the gate never shuts, there is no level to find, and the estimate fades to zero.
    return _smooth(sources * shut, span) / (_smooth(shut, span) + 0.1)


def _filtered(x: NDArray, gain: NDArray) -> NDArray:
    return fft.idct(fft.dct(x) * gain)


def _smooth(x: NDArray, n_samples: float) -> NDArray:
    """Average under a triangle that reaches ``n_samples`` to either side."""
    size = 2 * int(n_samples / 2) + 1
    return ndimage.uniform_filter1d(ndimage.uniform_filter1d(x, size), size)
