"""Tell when a channel is far outside its range in training, as when its electrode comes loose."""

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg._scales import SILENT, is_faint, reciprocal

# The share of training trials above a ceiling, and below a floor. So a class in which a channel is
# loud sets its ceiling, and a few artifacts do not.
_OUTSIDE = 0.1
# Of the ceiling. Between the runs and days of one person, real channels kept within 2.5.
_LOUD = 4
_OTHER_UNIT = 300  # a channel this far above the rest is loud even if it is they that shrank
_QUIET = 30  # times below its floor, beside the rest; no task silences a channel so
_MOST_LOOSE = 3  # electrodes in one trial; more are a movement
_USED_UP = 1e-6  # what is left of a channel's unit axis once it has been projected out


def amplitude_range(variances: NDArray) -> tuple[NDArray, NDArray]:
    """Give each channel's floor and ceiling, which it seldom leaves; zero for a flat channel.

    ``variances`` has shape (n_epochs, n_channels). Dead epochs are left out.
    """
    live = (variances > SILENT * variances.max(axis=0)).any(axis=1)
    ranked = np.sort(variances[live] if live.any() else variances, axis=0)
    outside = int(_OUTSIDE * (len(ranked) - 1))
    floors, ceilings = np.sqrt(ranked[[outside, -1 - outside]], dtype=float)
    ceilings[is_faint(ceilings)] = 0
    return np.where((floors**2 > SILENT * ceilings**2) & (ceilings > 0), floors, 0), ceilings


def is_loud(variances: NDArray, ceilings: NDArray) -> NDArray:
    """Mark, in (n_epochs, n_channels), what is far above its ceiling while most others are not."""
    growth, usual = _growth(variances, ceilings)
    return growth > np.minimum(_LOUD * np.maximum(usual, 1), _OTHER_UNIT * usual)


def is_quiet(variances: NDArray, floors: NDArray) -> NDArray:
    """Mark, in (n_epochs, n_channels), what has all but vanished while most others have not."""
    growth, usual = _growth(variances, floors)
    return (_QUIET * growth < usual) & (floors > 0) & (usual**2 > SILENT)


def loose_channels(sources: NDArray, whitener: NDArray) -> tuple[NDArray, NDArray]:
    """Find in each trial the channels whose own part is far louder than all that remains.

    ``sources`` (n_trials, n_sources, n_samples) were made by ``whitener`` (n_sources, n_channels),
    which spreads a loose electrode over them all. Returns a mark (n_trials, n_channels), and the
    sources as if the marked channels had been predicted from the others.
    """
    n_trials, n_sources, _ = sources.shape
    axes = np.tile(whitener * reciprocal(np.linalg.norm(whitener, axis=0)), (n_trials, 1, 1))
    mended, rest, trials = sources.copy(), sources, np.arange(n_trials)
    marks, taken = np.zeros((2, n_trials, whitener.shape[1]), bool)
    for count in range(1, min(_MOST_LOOSE, n_sources // 2) + 1):
        parts = axes.mT @ rest
        energies = np.vecdot(parts, parts)
        worst = energies.argmax(axis=1)
        axis, taken[trials, worst] = axes[trials, :, worst, np.newaxis], True
        rest = rest - axis * parts[trials, np.newaxis, worst]
        others = np.vecdot(rest, rest).sum(axis=1) / (n_sources - count)
        loose = energies[trials, worst] > _LOUD**2 * others
        marks[loose], mended[loose] = taken[loose], rest[loose]
        axes -= axis * (axis.mT @ axes)
        axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), _USED_UP)
    return marks, mended


def _growth(variances: NDArray, levels: NDArray) -> tuple[NDArray, NDArray]:
    """Give each amplitude over its level, and each epoch's median (n_epochs, 1) of live ones."""
    growth = np.sqrt(np.maximum(variances, 0)) * reciprocal(levels)
    middle = (growth.shape[1] - 1 + np.count_nonzero(growth**2 <= SILENT, axis=1)) // 2
    return growth, np.take_along_axis(np.sort(growth, axis=1), middle[:, None], axis=1)
