"""Estimate muscle in each band by a Wiener filter that follows how tense each muscle is.

Tension is read above 30 Hz alone, so a rise in the brain's own beta never raises what is taken.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from skeeg.artifacts._bands import spans
from skeeg.artifacts._components import Component
from skeeg.artifacts._muscle._frames import (
    FAST,
    analyse,
    band_bins,
    band_edges,
    bin_freqs,
    hop_of,
    mix,
    power_of,
    synthesise,
)

_CAUTION = 1.5  # local power is a noisy estimate, so the brain's is overstated
_BLUR = 0.7  # frames, the standard deviation of the window over which tension is averaged
_WEAKEST = 1e-3  # variance over the brain's, below which a source is taken as absent


class Plan(NamedTuple):
    """All that is needed to remove one choice of muscles. The first axis is the band, if any."""

    filters: NDArray  # (n_bands, n_sources, n_channels), in whose output the brain has variance 1
    patterns: NDArray  # (n_bands, n_sources, n_channels)
    loads: NDArray  # (n_bands, n_sources, n_muscles), each muscle's variance there at mean tension
    gauges: NDArray  # (n_bands, n_muscles, n_sources), whose output power adds up to the tension
    rest: NDArray  # (n_muscles, 1), what the brain adds to that
    detectors: NDArray  # (n_muscles, n_channels), with an output of 1 at the threshold of a burst


def prepare(components: Sequence[Component], sfreq: float) -> Plan:
    """Turn the muscles, in each band, into sources that the brain disturbs independently."""
    patterns = np.stack([c.subspace for c in components], axis=1)
    weighted = np.stack([c.band_filters for c in components], axis=1)
    grams = weighted @ patterns.mT
    ratios, vectors = np.linalg.eigh((grams + grams.mT) / 2)
    ratios = np.where(ratios > _WEAKEST, ratios, 0)[:, None]
    unmixing = vectors / np.sqrt(np.where(ratios > 0, ratios, np.inf))
    # Each muscle's posterior mean, in which its own variance is `signal` and the brain's `noise`.
    gauges = vectors * np.sqrt(ratios) / (1 + ratios)
    signal, noise = np.sum(gauges**2 * ratios, axis=2), np.sum(gauges**2, axis=2)
    edges = band_edges(sfreq)
    trust = (
        (np.diff(edges) * (edges[:-1] >= FAST))[:, None] * signal / ((signal + noise) ** 2 + 1e-6)
    )
    trust /= np.maximum(np.sum(trust * signal, axis=0), 1e-12)
    return Plan(
        unmixing.mT @ weighted,
        unmixing.mT @ patterns,
        (vectors**2 * ratios).mT,
        gauges * np.sqrt(trust)[..., None],
        _CAUTION * np.sum(trust * noise, axis=0)[:, None],
        np.array([c.filter / (c.threshold or np.inf) for c in components]),
    )


def estimate(plan: Plan, x: NDArray, sfreq: float) -> NDArray:
    """Estimate the muscles' part of (..., n_channels, n_times)."""
    spectra, bins = analyse(x, sfreq), band_bins(sfreq)
    sources = [mix(f, spectra[..., at, :]) for f, at in zip(plan.filters, bins, strict=True)]
    power = sum(power_of(mix(g, s)) for g, s in zip(plan.gauges, sources, strict=True))
    power = ndimage.gaussian_filter1d(power, _BLUR)
    spectra[...] = 0
    tension = np.maximum(power - plan.rest, 0)
    for patterns, loads, source, at in zip(plan.patterns, plan.loads, sources, bins, strict=True):
        variance = (loads @ tension)[..., None, :]
        spectra[..., at, :] = mix(patterns.T, source * (variance / (1 + variance)))
    return synthesise(spectra, sfreq, x.shape[-1])


def detect(plan: Plan, x: NDArray, sfreq: float) -> list[tuple[int, int, str]]:
    """List the bursts in (n_channels, n_times): first sample, end, and kind."""
    fast = bin_freqs(sfreq) >= FAST
    power = power_of(analyse(plan.detectors @ x, sfreq)[:, fast]).max(axis=0) * fast.mean()
    loud = ndimage.binary_closing(np.pad(power > 1, 1), np.ones(3))[1:-1]
    edges = (np.array(spans(loud)).reshape(-1, 2) - 1) * hop_of(sfreq)
    return [(first, last, "muscle") for first, last in edges.tolist()]
