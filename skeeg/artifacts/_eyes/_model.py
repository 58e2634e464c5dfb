"""Model each component against the brain, with and without the side recording."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skeeg.artifacts._bands import SLOW
from skeeg.artifacts._eyes._refit import (
    Candidate,
    background_covariances,
    brain_levels,
    patterns_of,
    quiet_windows,
    without_eyes,
)
from skeeg.artifacts._eyes._windows import Windows, resting_amplitude

FAINT = 0.4  # of a typical channel's amplitude; no source's background counts as less
_QUIET = 4.0  # times its resting amplitude, which no eye source exceeds in a quiet window
_MOST_OF_THE_EYES = slice(1, 4)  # 0.5 to 4 Hz; a side that differs there does more harm than good
_SIDE_MISMATCH = 1.5  # the side's gain in a band over its usual one, if it was filtered otherwise


def widened(windows: Windows, candidate: Candidate) -> Candidate:
    """Extend a pattern over the side channels, by regression on its source."""
    n_eeg = len(candidate.pattern)
    if n_eeg == len(windows.spread):
        return candidate
    weights = np.pad(candidate.filter, (0, len(windows.spread) - n_eeg))
    source = windows.waveform(weights) * candidate.active[:, None]
    side = np.einsum("b,bcwt,wt->c", windows.levels[SLOW], windows.data[SLOW, n_eeg:], source)
    pattern = np.r_[candidate.pattern, side / np.sum(source**2)]
    return candidate._replace(pattern=pattern, filter=weights)


def model(
    windows: Windows, n_eeg: int, eyes: list[Candidate], others: list[Candidate]
) -> tuple[list[tuple[NDArray, NDArray, Any]], NDArray]:
    """Give each component's patterns, those times each band's precision, and both with the side.

    Also returns the brain's amplitude in each band.
    """
    loudness = np.zeros(len(windows.times))
    for candidate in eyes:
        source = windows.waveform(candidate.filter)
        rest = max(resting_amplitude(source), FAINT * np.median(windows.spread))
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
        if agrees[_MOST_OF_THE_EYES].all():
            wide = np.where(agrees[:, None, None], weigh(background), alone)
            sides = list(zip(subspaces, wide, strict=True))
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
