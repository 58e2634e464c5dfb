"""From excerpts of a recording to its slow components, their kinds and their thresholds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skeeg.artifacts._bands import CENTRES, SLOW
from skeeg.artifacts._components import Component, unit_peak
from skeeg.artifacts._excerpts import Excerpt
from skeeg.artifacts._eyes._decomposition import build_tensor, decompose, soft_whitener
from skeeg.artifacts._eyes._estimate import passband
from skeeg.artifacts._eyes._recognition import event_height, evidence, kind_of
from skeeg.artifacts._eyes._refit import (
    Candidate,
    background_covariances,
    brain_levels,
    candidates,
    patterns_of,
    quiet_windows,
    without_eyes,
)
from skeeg.artifacts._eyes._second_look import further_eyes
from skeeg.artifacts._eyes._windows import Windows, make_windows, resting_amplitude

_QUIET = 3.5  # times its resting amplitude, which no eye source exceeds in a quiet window
_LEAST_BACKGROUND = 0.4  # of a typical channel's; events below that are not worth opening for
_SIDE_MISMATCH = 1.5  # the side's gain in a band over its usual one, if it was filtered otherwise


class Found(NamedTuple):
    """The components, eyes first and strongest first, and what else was learned."""

    components: list[Component]
    times: NDArray
    background: NDArray  # a typical channel's amplitude in each band
    result: Any  # the solver's


def find(
    excerpts: Sequence[Excerpt],
    sfreq: float,
    positions: NDArray | None,
    threshold: float,
    use_side: bool,
    method: str,
    rank: int | None,
    **solver: Any,
) -> Found:
    """Decompose the excerpts, recognise the eyes, and model each component against the brain."""
    windows = make_windows(excerpts, sfreq)
    whitener = soft_whitener(windows)
    factors, result = decompose(*build_tensor(windows, whitener), method, rank, **solver)
    weighed = [(c, evidence(windows, c, positions)) for c in candidates(windows, whitener, factors)]
    weighed.sort(key=lambda pair: (pair[1] < 1, -_height(windows, pair[0])))
    eyes = [pair for pair in weighed if pair[1] >= 1]
    others = weighed[len(eyes) :]
    kinds = [kind_of(windows, candidate, positions) for candidate, _ in eyes]

    n_eeg = len(windows.spread)
    wide = windows.with_side() if use_side and eyes and windows.side.size else windows
    eyes = [(_widened(wide, candidate), weight) for candidate, weight in eyes]
    if eyes and rank is None:
        eyes += further_eyes(wide, [candidate for candidate, _ in eyes], n_eeg, positions)
    kinds += ["eye_movement"] * (len(eyes) - len(kinds)) + ["other"] * len(others)
    models, levels = _model(
        wide, n_eeg, [c for c, _ in eyes], [_widened(wide, c) for c, _ in others]
    )

    components = []
    for kind, (candidate, weight), (subspace, weighted, side) in zip(
        kinds, eyes + others, models, strict=True
    ):
        pattern, gains = unit_peak(subspace[0]), passband(candidate.spectrum)
        # Each band's filter counts by how far the component stands out there.
        weights = (gains * np.r_[0, candidate.spectrum] ** 2) @ weighted[:, 0]
        weights /= weights @ pattern
        typical = np.linalg.norm(gains * levels)
        own = float(resting_amplitude(windows.waveform(weights)))
        limit = threshold * max(own, _LEAST_BACKGROUND * typical)
        activation = candidate.activation * abs(candidate.pattern[:n_eeg]).max()
        if kind == "other":  # excluded by hand, it may never rise that far above the background
            limit = np.clip(activation[candidate.active].mean(), limit / 10, limit)
        score = weight**4 / (1 + weight**4)
        signatures = pattern, CENTRES[1:], candidate.spectrum, windows.times, activation
        components.append(
            Component(kind, score, *signatures, weights, limit, subspace, weighted, side)
        )
    return Found(components, windows.times, levels, result)


def _height(windows: Windows, candidate: Candidate) -> float:
    return event_height(windows.waveform(candidate.filter), candidate.active)


def _widened(windows: Windows, candidate: Candidate) -> Candidate:
    """Extend a pattern over the side channels, by regression on its source."""
    n_eeg = len(candidate.pattern)
    if n_eeg == len(windows.spread):
        return candidate
    weights = np.pad(candidate.filter, (0, len(windows.spread) - n_eeg))
    source = windows.waveform(weights) * candidate.active[:, None]
    side = np.einsum("b,bcwt,wt->c", windows.levels[SLOW], windows.data[SLOW, n_eeg:], source)
    pattern = np.r_[candidate.pattern, side / np.sum(source**2)]
    return candidate._replace(pattern=pattern, filter=weights)


def _model(
    windows: Windows, n_eeg: int, eyes: list[Candidate], others: list[Candidate]
) -> tuple[list[tuple[NDArray, NDArray, Any]], NDArray]:
    """Give each component's patterns, those times each band's precision, and both with the side.

    Also returns the brain's amplitude in each band.
    """
    loudness = np.zeros(len(windows.times))
    for candidate in eyes:
        source = windows.waveform(candidate.filter)
        rest = max(resting_amplitude(source), _LEAST_BACKGROUND * np.median(windows.spread))
        loudness = np.maximum(loudness, abs(source).max(axis=1) / (_QUIET * rest))
    quiet = quiet_windows(loudness)
    background = background_covariances(windows, quiet)
    subspaces = np.array(
        [patterns_of(windows, background, c.spectrum, c.active) for c in eyes + others]
    )
    eeg = windows._replace(spread=windows.spread[:n_eeg])
    firsts, narrow = subspaces[: len(eyes), 0], background[:, :n_eeg, :n_eeg]
    levels = brain_levels(eeg, narrow, firsts[:, :n_eeg])
    units, limits = windows.levels[:, None, None] ** 2, (levels / windows.levels) ** 2

    def weigh(covariances: NDArray) -> NDArray:
        size = covariances.shape[-1]
        if eyes:
            covariances = without_eyes(covariances, firsts[:, :size], limits)
        return subspaces[:, None, :, :size] @ np.linalg.inv(covariances * units)

    weighted = weigh(narrow)
    sides: list[Any] = [None] * len(subspaces)
    if n_eeg < len(windows.spread):
        alone = np.pad(weighted, [(0, 0)] * 3 + [(0, len(windows.spread) - n_eeg)])
        agrees = _side_agrees(windows, n_eeg, subspaces[0, 0], weighted[0, :, 0], eyes[0].active)
        sides = list(
            zip(subspaces, np.where(agrees[:, None, None], weigh(background), alone), strict=True)
        )
    return list(zip(subspaces[..., :n_eeg], weighted, sides, strict=True)), levels


def _side_agrees(
    windows: Windows, n_eeg: int, pattern: NDArray, weighted: NDArray, active: NDArray
) -> NDArray:
    """Mark the bands in which the side shows the eyes at the size that the EEG predicts.

    MNE filters EEG and not EOG unless told otherwise, so they often differ in the outer bands.
    """
    eeg, side = np.split(windows.data[:, :, active], [n_eeg], axis=1)
    filters = weighted / (weighted @ pattern[:n_eeg])[:, None]
    expected = np.linalg.norm(np.einsum("bc,bcwt->bwt", filters, eeg), axis=(1, 2))
    seen = np.linalg.norm(np.tensordot(pattern[n_eeg:], side, (0, 1)), axis=(1, 2))
    expected = expected * np.sum(pattern[n_eeg:] ** 2)
    return (seen < _SIDE_MISMATCH * expected) & (expected < _SIDE_MISMATCH * seen)
