"""Estimate slow sources only when, and in the bands where, they stand out from the brain.

In each band the brain is Gaussian with a fixed covariance, and the sources are Gaussian with one
that changes from moment to moment. The estimate is their posterior mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from skeeg.artifacts._bands import CENTRES, EDGES, SLOW, band_gains, drift_of, low_pass_gain, smooth
from skeeg.artifacts._components import Component
from skeeg.artifacts._eyes._refit import slow_share

_RATE, _FRAME = 80, 10  # Hz at which the bands are worked on, and samples that share one gain
_MOST_SOURCES = 6
_WEAKEST = 1.0  # variance over the brain's, below which a source is not worth its cost
_BY_HAND = 0.25  # of the background along a component of kind "other" is taken for brain
_ROUNDS = 2  # of estimating the sources and then their covariance
_CYCLES = 0.2  # of a band's period, the standard deviation of the window for that covariance
_SHARED = 0.5  # of it is taken from the neighbouring bands
_SUSTAIN = 0.35  # of the threshold, above which an event goes on once it has begun
_REBOUND = 0.75  # the same for a blink, which unlike a glance is not held
_SUSTAIN_SPAN = 0.4  # seconds over which that amplitude is taken
_HOLD, _TAPER = 0.15, 0.25  # seconds that the gate stays open around an event, and takes to close
_GAZE = 4.0  # times the brain's amplitude below 0.5 Hz
_BASELINE_SPAN = 12.0  # seconds to either side in which the resting level is sought
_FILLS = 2  # rounds of finding that level, and taking the events out of the drift
_LEAST_REST = 0.03  # share of that time, below which the resting level is not trusted
CAUTION = 1.5  # local power is a noisy estimate, so the brain's is overstated


class Plan(NamedTuple):
    """All that is needed to remove one choice of components."""

    kinds: list[str]
    detectors: NDArray  # (n_components, n_inputs), with an output of 1 at the threshold
    heights: NDArray  # (n_components,), their output at the largest events of the fit
    passbands: NDArray  # (n_components, n_bands), the detectors' gains
    patterns: NDArray  # (n_sources, n_channels)
    filters: NDArray  # (n_bands, n_sources, n_inputs), each blind to the other sources
    noise: NDArray  # (n_bands, n_sources, n_sources), the brain's covariance in their output
    prior: NDArray  # the same for the sources, when they are active


def passband(spectrum: NDArray) -> NDArray:
    """Give a detector's gain in each band: the slow ones, or else those near the peak."""
    gains = np.zeros(len(CENTRES))
    # Where eyes and muscle share a component, only the eyes should open the gate.
    if slow_share(spectrum) > 1 / 4:
        gains[SLOW] = 1
    else:
        gains[1:] = np.minimum(2 * spectrum / (spectrum.max() or 1), 1)
    return gains


def prepare(components: Sequence[Component], sfreq: float) -> Plan:
    """Join overlapping components into one set of sources, with a filter for every band."""
    n_channels = len(components[0].pattern)
    models = [c.side_model or (c.subspace, c.band_filters) for c in components]
    spectra = np.array([c.spectrum[: len(CENTRES) - 1] for c in components])
    sizes = [c.activation.max() / 2 / (abs(c.subspace[0]).max() or 1) for c in components]
    patterns = np.vstack([size * model[0] for size, model in zip(sizes, models, strict=True)])
    weighted = np.hstack([size * model[1] for size, model in zip(sizes, models, strict=True)])
    # The slowest band is not decomposed, and is given the power of the next.
    powers = np.repeat(np.c_[spectra[:, 0], spectra].T ** 2, len(models[0][0]), axis=1)
    grams = weighted @ patterns.T
    grams = (grams + grams.mT) / 2
    values, vectors = np.linalg.eigh(np.tensordot(powers[1:].mean(axis=1), grams[1:], 1))
    most = np.clip(patterns.any(axis=0).sum() - 1, 1, _MOST_SOURCES)
    basis = vectors.T[::-1][: np.clip(np.sum(values > _WEAKEST), 1, most)]
    noise = np.linalg.pinv(basis @ grams @ basis.T, hermitian=True)
    filters = noise @ basis @ weighted
    # What is excluded by hand is part of the background, so there the background counts for less.
    for index in np.flatnonzero([c.kind == "other" for c in components]) * len(models[0][0]):
        own = basis @ grams[:, :, index, None]
        along = noise @ own
        size = own.mT @ along
        noise = noise - (1 - _BY_HAND) * along @ along.mT / np.where(size > 0, size, 1)
    passbands = np.array([passband(spectrum) for spectrum in spectra])
    detectors = np.array([c.filter / c.threshold for c in components])
    return Plan(
        [c.kind for c in components],
        np.pad(detectors, [(0, 0), (0, patterns.shape[1] - n_channels)]),
        np.array([c.activation.max() / c.threshold for c in components]),
        passbands,
        basis @ patterns[:, :n_channels],
        filters,
        noise,
        basis * powers[:, None] @ basis.T,
    )


def estimate(plan: Plan, x: NDArray, sfreq: float) -> NDArray:
    """Estimate the components' part of (..., n_inputs, n_times); exactly zero when idle."""
    level, bands, detections = analyse(plan, x, sfreq)
    rate, n_times = sfreq * bands.shape[-1] / x.shape[-1], x.shape[-1]
    sources = _shrink(plan, bands, rate)
    lasting = np.where(np.array(plan.kinds) == "blink", _REBOUND, _SUSTAIN)[:, None]
    event_gate = _gate(_events(abs(detections), rate, lasting), rate)
    slowest, total = sources[..., 0, :, :], sources.sum(axis=-3)
    # The eyes' resting level is found between events, and again once held gazes are known.
    held = slowest + _from_rest(total, level, event_gate, rate)
    precision = np.linalg.pinv(plan.noise[0], hermitian=True)
    gaze = np.sqrt(abs(np.sum(precision @ held * held, axis=-2, keepdims=True))) / _GAZE
    wide_gate = np.maximum(event_gate, _gate(_events(gaze, rate, _REBOUND), rate))
    held = slowest + _from_rest(total, level, wide_gate, rate)
    if plan.detectors.shape[1] > plan.patterns.shape[1]:
        # EOG shows movements that are too small to be events, and lets little of the brain in.
        event_gate = wide_gate = np.ones_like(wide_gate)
    # A held gaze, which drift can imitate, justifies touching only the slowest band.
    gated = wide_gate * held + event_gate * (total - slowest)
    full = fft.idct(fft.dct(gated, norm="forward"), n=n_times, norm="forward")
    nearest = ((np.arange(n_times) + 0.5) * rate / sfreq).astype(int)
    return plan.patterns.T @ (full * (wide_gate[..., nearest] > 0))


def analyse(plan: Plan, x: NDArray, sfreq: float) -> tuple[NDArray, NDArray, NDArray]:
    """Give the filters' output below the bands and in them, and the detectors', near ``_RATE``.

    That in the bands has shape (..., n_bands, n_sources, n).
    """
    n_times, n_sources = x.shape[-1], len(plan.patterns)
    size = _FRAME * fft.next_fast_len(int(np.ceil(n_times * _RATE / sfreq / _FRAME)), real=True)
    # One product for all bands, since reading the channels costs more than multiplying them.
    rows = np.vstack([plan.filters[0], *plan.filters, plan.detectors])
    outputs = rows @ x
    outputs -= drift_of(x, sfreq, rows)
    outputs -= outputs[..., :1].copy()
    spectra = fft.dct(outputs, norm="forward", overwrite_x=True)[..., :size]
    gains = np.vstack([low_pass_gain(n_times, sfreq, EDGES[0]), band_gains(n_times, sfreq)])[
        :, :size
    ]
    spectra *= np.vstack([gains.repeat(n_sources, axis=0), plan.passbands @ gains[1:]])
    outputs = fft.idct(spectra, n=size, norm="forward")
    level, bands, detections = np.split(outputs, [n_sources, n_sources * len(gains)], axis=-2)
    return level, bands.reshape(*x.shape[:-2], -1, n_sources, size), detections


def wiener(sources: NDArray, noise: NDArray) -> NDArray:
    """Give the gain matrices ``sources / (sources + noise)``, from covariances."""
    total = sources + noise
    # Singular if a projector has left nothing of some pattern.
    ridge = 1e-12 * np.trace(total, axis1=-2, axis2=-1)[..., None, None] + np.finfo(float).tiny
    return np.linalg.solve(total + ridge * np.eye(total.shape[-1]), sources).mT


def _shrink(plan: Plan, bands: NDArray, rate: float) -> NDArray:
    """Give the sources' posterior mean, under the covariance that they have at each moment."""
    frames = np.moveaxis(bands.reshape(*bands.shape[:-1], -1, _FRAME), -2, -3)
    local = frames @ frames.mT / _FRAME  # (..., n_bands, n_frames, n_sources, n_sources)
    for band, centre in zip(np.moveaxis(local, -4, 0), CENTRES, strict=True):
        width = _CYCLES * min(1 / centre, 2) * rate / _FRAME
        band[...] = ndimage.gaussian_filter1d(band, max(width, 0.3), axis=-3)
    noise, covariance = CAUTION * plan.noise[:, None], plan.prior[:, None]
    sizes = np.trace(covariance + noise, axis1=-2, axis2=-1)[..., None, None] + np.finfo(float).tiny
    mix = [_SHARED / 2, 1 - _SHARED, _SHARED / 2]
    for _ in range(_ROUNDS):
        gains = wiener(covariance, noise)
        covariance = gains @ local @ gains.mT / sizes
        covariance = sizes * ndimage.correlate1d(covariance, mix, axis=-4, mode="mirror")
    return np.moveaxis(wiener(covariance, noise) @ frames, -3, -2).reshape(bands.shape)


def _events(levels: NDArray, rate: float, lasting: NDArray | float) -> NDArray:
    """Give 1 through each event of (..., n_detectors, n), and less if it stays just short of 1.

    An event goes on for as long as the detector's amplitude stays above ``lasting``.
    """
    opening = np.clip(4 * levels - 3, 0, 1)
    going = (smooth(levels**2, _SUSTAIN_SPAN * rate) > lasting**2) | (opening > 0)
    begins = np.diff(going, prepend=False) & going
    peaks = np.maximum.reduceat(opening.ravel(), np.r_[0, np.flatnonzero(begins)])
    events = (peaks[np.cumsum(begins)].reshape(levels.shape) * going).max(axis=-2, keepdims=True)
    return ndimage.maximum_filter1d(events, 2 * round(_HOLD * rate) + 1)


def _gate(events: NDArray, rate: float) -> NDArray:
    gate = smooth(events, _TAPER * rate)
    # Running sums leave rounding errors where the gate should be shut.
    return np.where(gate > 1e-9, gate, 0)


def _from_rest(sources: NDArray, level: NDArray, gate: NDArray, rate: float) -> NDArray:
    """Give what the bands lack for the sources to be zero between events.

    Bands have no mean, so they push the sources off zero; ``level`` is what lies below them.
    """
    shut, span = 1 - gate, _BASELINE_SPAN * rate
    weight, events = smooth(shut, span), np.zeros_like(level)
    for _ in range(_FILLS):
        # Drift is taken out first, since uneven weights would turn a slope into an offset.
        rest = level - smooth(level - events, span)
        # Where the gate never shuts, there is no rest to find, and the estimate fades to zero.
        lack = (weight * rest - smooth((sources + rest) * shut, span)) / (weight + _LEAST_REST)
        events = gate * (sources + lack)
    return lack
