"""From excerpts of a recording to its slow components, their kinds and their thresholds."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skeeg.artifacts._decomposition import build_tensor, decompose, soft_whitener
from skeeg.artifacts._recognition import recognise
from skeeg.artifacts._refit import Components, brain_levels, refit
from skeeg.artifacts._subtraction import passbands
from skeeg.artifacts._windows import Windows, resting_amplitude


class Learned(NamedTuple):
    """One row for each component, strongest first, over all channels and in their units."""

    kinds: NDArray
    scores: NDArray
    patterns: NDArray
    filters: NDArray
    spectra: NDArray
    activations: NDArray
    thresholds: NDArray
    subspaces: NDArray
    band_filters: NDArray  # (n_components, n_bands, N_PATTERNS, n_channels)


def learn(
    windows: Windows,
    positions: NDArray | None,
    threshold: float,
    method: str,
    rank: int | None,
    **solver: Any,
) -> tuple[Learned, NDArray, Any]:
    """Return the components, the brain's amplitude in each band, and the solver's result."""
    whitener = soft_whitener(windows)
    factors, result = decompose(*build_tensor(windows, whitener), method, rank, **solver)
    components, quiet = refit(windows, whitener, factors)
    usable = None if positions is None else positions[windows.channels]
    kinds, scores, heights = recognise(windows, components, usable)
    precisions = np.linalg.inv(quiet) / windows.levels[:, None, None] ** 2
    weighted = components.subspaces[:, None] @ precisions
    eyes = kinds != "other"
    levels = brain_levels(windows, quiet, components.subspaces[eyes].reshape(-1, len(whitener)))
    thresholds = threshold * _backgrounds(windows, components, levels)
    # A component that is excluded by hand may never rise that far above the background.
    thresholds[~eyes] = np.clip(_usual(components), thresholds / 10, thresholds)[~eyes]

    def over_all_channels(rows: NDArray) -> NDArray:
        full = np.zeros((*rows.shape[:-1], len(windows.channels)))
        full[..., windows.channels] = rows
        return full

    learned = Learned(
        kinds,
        scores,
        over_all_channels(components.patterns),
        over_all_channels(components.filters),
        components.spectra,
        components.activations,
        thresholds,
        over_all_channels(components.subspaces),
        over_all_channels(weighted),
    )
    order = np.lexsort((-heights, ~eyes))
    return Learned(*(field[order] for field in learned)), levels, result


def _backgrounds(windows: Windows, components: Components, levels: NDArray) -> NDArray:
    """Give the background's amplitude in each component's bands, at its strongest channel."""
    typical = np.linalg.norm(passbands(components.spectra) * levels, axis=1)
    local = windows.spread[components.patterns.argmax(axis=1)] / np.median(windows.spread)
    own = np.array([resting_amplitude(windows.waveform(row)) for row in components.filters])
    # Neighbouring bands overlap, so their sum is a little larger than if they were independent.
    return np.maximum(1.15 * typical * np.clip(local, 1, 2), own)


def _usual(components: Components) -> NDArray:
    return np.sum(components.activations * components.active, axis=1) / components.active.sum(1)
