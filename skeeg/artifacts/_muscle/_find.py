"""Find muscle by its three signatures.

In space it is unlike the brain, whose patterns show below 12 Hz. In frequency it is broad, so no
rhythm or steady response counts towards it. In time it is steady or comes in bursts, so the
loud moments count most.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import generalized_eigh, matrix_function, orient, whitener
from skeeg.artifacts._components import Component, unit_peak
from skeeg.artifacts._excerpts import Excerpt
from skeeg.artifacts._muscle._frames import (
    FAST,
    analyse,
    band_bins,
    band_edges,
    bin_freqs,
    hop_of,
    mix,
    power_of,
)

_BRAIN = (3.0, 11.0)  # Hz; above most of the eyes, and below most of the muscle
_TOP = 100.0  # Hz, the highest that the search looks at
_LOADING = 0.5  # of a typical channel's slow power, so that faint sensor noise is not muscle
_RATIO = 1.0  # fast over slow power density, from which a source is muscle; the brain has a tenth
_EMPTY = 0.03  # of the power at 30 Hz, below which a bin has been filtered away
_NARROW = 3.0  # times the usual power in some direction, from which a bin holds a narrow peak
_STEEPEST = 3.0  # times its power above 30 Hz that muscle can have in any band
_LOUDEST = 0.97  # quantile of the frames, above which they count no more
_MOST_SOURCES = 32
_GUARD = 0.01  # of a typical channel's power in a band; guards the filters against error
_SPARE = 0.2  # share of the channels' directions that is left to tell the brain by


def find(excerpts: Sequence[Excerpt], sfreq: float, threshold: float) -> list[Component]:
    """Give the muscles, strongest first."""
    spectra, times = _spectra(excerpts, sfreq)
    freqs = bin_freqs(sfreq)
    brain = _usual_covariance(spectra[:, (freqs >= _BRAIN[0]) & (freqs < _BRAIN[1])])
    fast = _broadband(spectra[:, (freqs >= FAST) & (freqs <= _TOP)])
    typical = np.median(np.diag(brain))
    if not typical or not fast.any():
        return []
    patterns, ratios = _patterns(fast, brain + _LOADING * typical * np.eye(len(brain)), brain)
    if not len(patterns):
        return []
    bands = [spectra[:, bins] for bins in band_bins(sfreq)]
    subspaces, weighted = _band_models(list(map(_covariance, bands)), patterns, brain, fast)

    filters = np.linalg.solve(_covariance(fast) + _GUARD * typical * np.eye(len(brain)), patterns.T)
    filters = np.linalg.solve(patterns @ filters, filters.T)
    edges, components = band_edges(sfreq), []
    for index, pattern in enumerate(unit_peak(patterns)):
        weights = filters[index] / (filters[index] @ pattern)
        above = spectra[:, freqs >= FAST]
        activation = np.sqrt(power_of(mix(weights[None], above))[0] * above.shape[1] / len(freqs))
        spectrum = np.linalg.norm(subspaces[:, index], axis=1)
        components.append(
            Component(
                "muscle",
                ratios[index] / (ratios[index] + _RATIO),
                pattern,
                np.sqrt(edges[:-1] * edges[1:]),
                spectrum / np.linalg.norm(spectrum),
                times,
                activation,
                weights,
                threshold * np.quantile(activation, 0.25),
                subspaces[:, index],
                weighted[:, index],
            )
        )
    return sorted(components, key=lambda component: -np.linalg.norm(component.activation))


def _spectra(excerpts: Sequence[Excerpt], sfreq: float) -> tuple[NDArray, NDArray]:
    parts = [analyse(excerpt.data, sfreq)[..., 1:-1] for excerpt in excerpts]
    times = [
        excerpt.onset + (np.arange(part.shape[-1]) + 0.5) * hop_of(sfreq) / sfreq
        for excerpt, part in zip(excerpts, parts, strict=True)
    ]
    return np.concatenate(parts, axis=-1), np.concatenate(times)


def _covariance(spectra: NDArray) -> NDArray:
    flat = np.ascontiguousarray(spectra).reshape(len(spectra), -1).view(float)
    return flat @ flat.T / spectra[0].size


def _usual_covariance(spectra: NDArray) -> NDArray:
    """Estimate the covariance of the ordinary frames, without blinks and the like."""
    loudness = power_of(spectra).sum(axis=0)
    usual = 2 * np.median(loudness)
    weights = usual / np.maximum(loudness, usual or 1)
    return _covariance(spectra * weights) / (np.mean(weights**2) or 1)


def _broadband(spectra: NDArray) -> NDArray:
    """Drop the bins that a filter has emptied, and those that hold a narrow peak."""
    by_bin = np.array([_covariance(spectra[:, [index]]) for index in range(spectra.shape[1])])
    levels = np.median(np.einsum("fcc->fc", by_bin), axis=1)
    alive = levels >= _EMPTY * levels[0]
    mean = by_bin[alive].mean(axis=0)
    if not mean.any():
        return spectra
    # A peak is judged against the other bins, at a level that allows for their slope.
    shapes = by_bin[alive] / np.maximum(levels[alive], 1e-9 * np.trace(mean))[:, None, None]
    others = (shapes.sum(axis=0) - shapes) / max(len(shapes) - 1, 1) + np.eye(len(mean))
    roots = np.linalg.inv(np.linalg.cholesky(others))
    peaks = np.linalg.eigvalsh(roots @ shapes @ roots.mT)[:, -1]
    alive[alive] = peaks <= _NARROW * np.quantile(peaks, 0.25)
    return spectra[:, alive]


def _patterns(fast: NDArray, loaded: NDArray, brain: NDArray) -> tuple[NDArray, NDArray]:
    """Give patterns that are as focal as they can be, and the ratio that makes each a muscle."""
    white = whitener(loaded)
    loudness = power_of(mix(white, fast)).sum(axis=0)
    weights = np.minimum(loudness, np.quantile(loudness, _LOUDEST))
    covariance = _covariance(fast * np.sqrt(weights / (weights.mean() or 1)))
    ratios, filters = generalized_eigh(covariance, loaded)
    # White noise in every channel has a high ratio too, but in all directions alike.
    rank = len(whitener(brain, 1e-6))
    limit = max(_RATIO, _NARROW * ratios[rank - 1 - int(_SPARE * rank)] * (rank > 2) / 2)
    n_sources = min(np.sum(ratios > limit), _MOST_SOURCES, max(1, int((1 - _SPARE) * rank)))
    ratios, filters = ratios[:n_sources], filters[:n_sources]
    patterns = filters @ covariance / np.sqrt(ratios)[:, None]
    if not n_sources:
        return patterns, ratios
    rotation = _varimax(patterns * orient(patterns)) * orient(patterns).T
    return rotation @ patterns, rotation**2 @ ratios


def _varimax(patterns: NDArray, n_steps: int = 30) -> NDArray:
    """Find the rotation that gives each pattern few large entries, as a single muscle has."""
    patterns, rotation = patterns / abs(patterns).max(), np.eye(len(patterns))
    for _ in range(n_steps):
        left, _, right = np.linalg.svd((rotation @ patterns) ** 3 @ patterns.T)
        rotation = left @ right
    return rotation


def _band_models(
    covariances: list[NDArray], patterns: NDArray, brain: NDArray, fast: NDArray
) -> tuple[NDArray, NDArray]:
    """Split each band into muscle and brain.

    Returns the patterns at their amplitude in each band, and those times the brain's precision;
    both (n_bands, n_sources, n_channels).
    """
    n_sources, n_channels = patterns.shape
    blind = np.linalg.svd(patterns).Vh[n_sources:]
    shape = brain + _SHAPE * np.median(np.diag(brain)) * np.eye(n_channels)
    leak = np.linalg.inv(patterns @ np.linalg.solve(shape, patterns.T))

    def split(covariance: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        guard = _GUARD * np.quantile(np.diag(covariance), 0.25) + 1e-9 * np.trace(brain)
        weighted = np.linalg.solve(covariance + guard * np.eye(n_channels), patterns.T).T
        total = np.linalg.inv(weighted @ patterns.T)
        # Where no muscle reaches, the brain's level in this band can be read.
        level = np.trace(blind @ covariance @ blind.T) / (np.trace(blind @ shape @ blind.T) or 1)
        return weighted, total, _CAU * level * leak + _LEAST * total

    ceiling = _STEEPEST * split(_covariance(fast))[1]
    subspaces, filters = [], []
    for covariance in covariances:
        weighted, total, noise = split(covariance)
        muscle = _smaller(total - _smaller(total, noise), ceiling)
        root = matrix_function(muscle, lambda values: np.sqrt(np.maximum(values, 0)))
        subspaces.append(root @ patterns)
        filters.append(root @ np.linalg.solve(total - muscle, total @ weighted))
    return np.array(subspaces), np.array(filters)


def _smaller(one: NDArray, other: NDArray) -> NDArray:
    """Take the smaller of two covariances in each direction that diagonalizes both."""
    ratios, filters = generalized_eigh(one, other)
    patterns = filters @ other
    return patterns.T * np.minimum(ratios, 1) @ patterns


_CAU = 1.0
_LEAST = 1e-4
_SHAPE = 0.02
