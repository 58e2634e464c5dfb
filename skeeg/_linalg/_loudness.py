"""Tell when a channel has grown beyond anything in training, as when its electrode comes loose."""

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg._scales import SILENT, is_faint, reciprocal

# The share of training trials under a ceiling. So a class in which a channel is loud sets it,
# and a few artifacts do not.
_UNDER_CEILING = 0.9
# Of the ceiling. Between the runs and days of one person, real channels kept within 2.5.
_LOUD = 4
_OTHER_UNIT = 300  # a channel this far above the rest is loud even if it is they that shrank
_MOST_LOOSE = 3  # electrodes in one trial; more are a movement
_USED_UP = 1e-6  # what is left of a channel's unit axis once it has been projected out


def ceilings_of(variances: NDArray) -> NDArray:
    """Give the amplitude that each channel seldom exceeds while alive, or zero for a flat one.

    ``variances`` has shape (n_epochs, n_channels).
    """
    n_live = np.count_nonzero(variances > SILENT * variances.max(axis=0), axis=0)
    above = ((1 - _UNDER_CEILING) * np.maximum(n_live - 1, 0)).astype(int)
    ceilings = np.sqrt(np.sort(variances, axis=0)[-1 - above, np.arange(len(above))], dtype=float)
    return np.where(is_faint(ceilings), 0, ceilings)


def is_loud(variances: NDArray, ceilings: NDArray) -> NDArray:
    """Mark, in (n_epochs, n_channels), what is far above its ceiling while most others are not."""
    growth = np.sqrt(np.maximum(variances, 0)) * reciprocal(ceilings)
    middle = (growth.shape[1] - 1 + np.count_nonzero(growth == 0, axis=1)) // 2
    usual = np.take_along_axis(np.sort(growth, axis=1), middle[:, None], axis=1)
    return growth > np.minimum(_LOUD * np.maximum(usual, 1), _OTHER_UNIT * usual)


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
