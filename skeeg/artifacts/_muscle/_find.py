"""Find muscle by its three signatures.

In space it is unlike the brain, whose patterns show below 11 Hz. In frequency it is broad, so no
rhythm or steady response counts towards it. In time it is either a tension that outweighs the
brain's slow activity, or bursts that stand far above the same place at rest.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from skeeg._linalg import generalized_eigh, orient, whitener
from skeeg.artifacts._components import Component, unit_peak
from skeeg.artifacts._excerpts import Excerpt
from skeeg.artifacts._muscle._frames import (
    FAST,
    analyse,
    band_bins,
    band_edges,
    bin_freqs,
    covariance_of,
    hop_of,
    mix,
    power_of,
)
from skeeg.artifacts._muscle._split import loaded, split_bands, unmixing

_BRAIN = (3.0, 11.0)  # Hz; above most of the eyes, and below most of the muscle
_TOP = 100.0  # Hz, the highest that the search looks at
# Limits on fast over slow power density, of which the brain has a tenth. On a denser cap more
# electrodes see each muscle, and its ratio is higher.
_TENSE = 1 / 16  # times the threshold and the root of the channels; a relaxed scalp has half
_ALONE = 2.0  # times that, for what may be one noisy electrode
_FAINTEST = 0.008  # times the channels; given tension, sources are taken down to this
_FEW = 19  # channels, below which that limit would reach the brain
_FAINTEST_BURST = 0.3  # without tension, bursts are taken down to this
_WIDTHS = (50.0, 120.0)  # Hz of fast activity; over the first, the more there is the more it counts
_BURST = 1.5  # times the threshold; power over that at rest
_EMPTY = 0.03  # of the power at 30 Hz, below which a bin has been filtered away
_STANDS_OUT = 3.0  # times the power in the other bins, or in the other directions
_MOST_SOURCES = 32
_SPARE = 0.2  # share of the channels' directions that is left to tell the brain by


def find(excerpts: Sequence[Excerpt], sfreq: float, threshold: float) -> list[Component]:
    """Give the muscles, strongest first."""
    spectra, times = _spectra(excerpts, sfreq)
    freqs = bin_freqs(sfreq)
    brain = _usual_covariance(spectra[:, (freqs >= _BRAIN[0]) & (freqs < _BRAIN[1])])
    fast = _broadband(spectra[:, (freqs >= FAST) & (freqs <= _TOP)])
    if not np.median(np.diag(brain)) or not fast.any():
        return []
    loud, calm = _bursts(fast, _BURST * threshold)
    tension = _TENSE * threshold * np.sqrt(len(brain))
    tension *= _WIDTHS[0] / np.clip(sfreq / 2 - FAST, *_WIDTHS)
    patterns, evidence, tense = _patterns(fast, brain, loud, calm, tension)
    if not len(patterns):
        return []
    # Bursts count as much as all the rest, however rare they are.
    weights = 1 + loud / max(loud.mean(), 1e-9)
    bands = [spectra[:, bins] for bins in band_bins(sfreq)]
    subspaces, weighted = split_bands(
        bands, fast, weights, patterns, brain, None if tense else calm
    )

    patterns, edges, above = unit_peak(patterns), band_edges(sfreq), freqs >= FAST
    filters = unmixing(loaded(brain), patterns)
    activations = np.sqrt(power_of(mix(filters, spectra[:, above])) * above.mean())
    sizes = np.linalg.norm(subspaces, axis=2).T
    return [
        Component(
            "muscle",
            evidence[index] / (1 + evidence[index]),
            patterns[index],
            np.sqrt(edges[:-1] * edges[1:]),
            sizes[index] / (np.linalg.norm(sizes[index]) or 1),
            times,
            activations[index],
            filters[index],
            np.sqrt(_BURST * threshold) * np.median(activations[index, calm]),
            subspaces[:, index],
            weighted[:, index],
        )
        for index in np.argsort(-np.linalg.norm(activations, axis=1))
    ]


def _spectra(excerpts: Sequence[Excerpt], sfreq: float) -> tuple[NDArray, NDArray]:
    parts = [analyse(excerpt.data, sfreq)[..., 1:-1] for excerpt in excerpts]
    times = [
        excerpt.onset + (np.arange(part.shape[-1]) + 0.5) * hop_of(sfreq) / sfreq
        for excerpt, part in zip(excerpts, parts, strict=True)
    ]
    return np.concatenate(parts, axis=-1), np.concatenate(times)


def _usual_covariance(spectra: NDArray) -> NDArray:
    """Estimate the covariance of the ordinary frames, without blinks and the like."""
    loudness = power_of(spectra).sum(axis=0)
    usual = 2 * np.median(loudness) or 1
    return covariance_of(spectra, (usual / np.maximum(loudness, usual)) ** 2)


def _broadband(spectra: NDArray) -> NDArray:
    """Drop the bins that a filter has emptied, and those that hold a narrow peak."""
    by_bin = np.array([covariance_of(spectra[:, [index]]) for index in range(spectra.shape[1])])
    levels = np.median(np.einsum("fcc->fc", by_bin), axis=1)
    alive = levels > _EMPTY * levels[0]
    if alive.sum() < 2:
        return spectra
    # A peak is judged against the other bins, at a level that allows for their slope.
    shapes = by_bin[alive] / levels[alive, None, None]
    others = (shapes.sum(axis=0) - shapes) / (len(shapes) - 1) + np.eye(len(spectra))
    roots = np.linalg.inv(np.linalg.cholesky(others))
    peaks = np.linalg.eigvalsh(roots @ shapes @ roots.mT)[:, -1]
    alive[alive] = peaks <= _STANDS_OUT * np.quantile(peaks, 0.25)
    return spectra[:, alive]


def _bursts(fast: NDArray, rise: float) -> tuple[NDArray, NDArray]:
    """Mark the frames in which some channel is ``rise`` times its rest, and those clear of them."""
    power = power_of(fast)
    rest = np.quantile(power, 0.3, axis=1, keepdims=True)
    loudness = np.max(power / np.maximum(rest, np.median(rest) or np.inf), axis=0)
    # A pop or a spike is over within the frames that overlap it.
    loud = ndimage.binary_opening(loudness > rise, np.ones(3))
    nearby = ndimage.maximum_filter1d(loudness, 3)
    return loud, nearby <= max(rise / 2, np.quantile(nearby, 0.2))


def _patterns(
    fast: NDArray, brain: NDArray, loud: NDArray, calm: NDArray, tension: float
) -> tuple[NDArray, NDArray, bool]:
    """Give patterns, each one's ratio over its limit, and whether there is steady tension."""
    slow = loaded(brain)
    resting, rank = covariance_of(fast, calm), len(whitener(brain, 1e-6))
    most = int(np.clip((1 - _SPARE) * rank, 1, _MOST_SOURCES))
    steady = generalized_eigh(resting, slow)[0]
    # White noise has a high ratio too, but in all directions alike.
    floor = _STANDS_OUT * steady[rank - 1] * (rank > 1)
    # Muscles tense in pairs and bundles, so a source that is alone has to be stronger.
    alone = rank > 1 and steady[1] < tension / _STANDS_OUT
    tense = bool(steady[0] > max(tension * (_ALONE if alone else 1), floor))
    covariance = covariance_of(fast, loud) if loud.any() else resting
    if tense:
        covariance = (covariance + covariance_of(fast)) / 2
        limit = max(min(_FAINTEST * max(len(brain), _FEW), tension / 2), floor) * slow
    else:
        limit = _STANDS_OUT * resting + _FAINTEST_BURST * slow
    ratios, filters = generalized_eigh(covariance, limit)
    count = min(np.sum(ratios > 1), most)
    patterns = filters[:count] @ covariance / np.sqrt(ratios[:count, None])
    if not count:
        return patterns, ratios[:0], tense
    patterns = patterns * orient(patterns)
    rotation = _varimax(patterns)
    return rotation @ patterns, rotation**2 @ ratios[:count], tense


def _varimax(patterns: NDArray, n_steps: int = 30) -> NDArray:
    """Find the rotation that gives each pattern few large entries, as a single muscle has."""
    patterns, rotation = patterns / abs(patterns).max(), np.eye(len(patterns))
    for _ in range(n_steps):
        left, _, right = np.linalg.svd((rotation @ patterns) ** 3 @ patterns.T)
        rotation = left @ right
    return rotation
