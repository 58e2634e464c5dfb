"""Telling a flash's own response from its neighbours', without codes.

Where epochs overlap, each response is in several of them, one flash interval apart. Every copy
splits the trials equally well, so only the time at which it begins says which is the flash's own.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from skeeg._signal import z_score
from skeeg.erp._whitening import RATE

# Times are measured from a third of the window before it: by default, from the flash, before which
# no response can begin. The whitened responses of eleven users began 0.1 to 0.3 s after it.
_USUAL_ONSET = 0.46  # in widths of the window
_ONSET_SPREAD = 0.37  # of its logarithm
_ONSET_SHARE = 0.25  # a response has begun when this much of its energy has come
_ECHO = 0.1  # of its peak: a target's neighbours are seldom targets, which echoes it faintly
_LEAST_RATING = 0.3  # a response at an odd time still wins, if it is far clearer than any other
_ALIKE = 0.5  # candidates whose scores correlate more than this mark the same trials
_RIVAL_POWER = 4  # a rival with a sixth less merit is half as probable
_LAGS = np.arange(6, 58) / 4  # flash intervals to try, in whitened samples: 47 to 445 ms
_N_PROBES, _N_SEARCHED = 24, 4000  # trials whose successor is sought, and among how many


def onsets(power: NDArray, noise: float, times: NDArray) -> NDArray:
    """Say when each of some power curves (n_candidates, n_samples) rises above ``noise``."""
    excess = np.maximum(power - np.maximum(noise, _ECHO * power.max(axis=1, keepdims=True)), 0)
    totals = np.cumsum(np.pad(excess, ((0, 0), (1, 0))), axis=1)
    edges = times[0] + (np.arange(len(times) + 1) - 0.5) * (times[1] - times[0])
    return np.array([np.interp(_ONSET_SHARE * total[-1], total, edges) for total in totals])


def onset_density(onset: NDArray, window: tuple[float, float]) -> NDArray:
    """Give the log-normal prior density of onsets, scaled to 1 at its mode."""
    position = np.maximum((onset - window[0]) / np.ptp(window) + 1 / 3, 1e-3)
    return np.exp(-((np.log(position / _USUAL_ONSET) / _ONSET_SPREAD) ** 2) / 2)


def timeliness(onset: NDArray, window: tuple[float, float]) -> NDArray:
    """Give the factor, up to 1, by which a candidate's evidence counts in the choice."""
    return np.maximum(np.sqrt(onset_density(onset, window)), _LEAST_RATING)


def rivalry(merits: NDArray, scores: NDArray) -> float:
    """Give the merit of the best candidate that marks other trials, as a share of the winner's."""
    best, standard = merits.argmax(), z_score(scores)
    others = standard @ standard[best] / scores.shape[1] < _ALIKE
    return float(merits[others].max(initial=0) / merits[best]) if merits[best] > 0 else 0.0


def neighbour_probability(
    onset: float, rival: float, interval: float, window: tuple[float, float]
) -> float:
    """Estimate the probability that a response which begins at ``onset`` is another flash's.

    The odds are those of the other onsets that it could have, plus those of its ``rivalry``.
    """
    densities = onset_density(onset + interval * np.arange(-12, 13), window)
    return float(1 - densities[12] / (densities.sum() + densities[12] * rival**_RIVAL_POWER))


def flash_interval(trials: NDArray) -> float | None:
    """Find the lag in seconds at which trials repeat in others, whatever their order, if any.

    ``trials`` are whitened and centred, of shape (n_trials, n_sources, n_samples).
    """
    trials = trials[:_N_SEARCHED]
    n_samples = trials.shape[-1]
    length = n_samples // 2
    lags = _LAGS[n_samples - length >= _LAGS]
    if len(lags) < 3:
        return None
    probes = np.arange(len(trials))[:: -(-len(trials) // _N_PROBES)]
    later = lags[:, None] + np.arange(length) + 0.5
    cosines = np.cos(np.pi * np.arange(n_samples)[:, None] * later[:, None] / n_samples)
    shifted = fft.dct(trials[probes])[:, None] @ cosines
    heads = _unit(trials[..., :length])
    misfits = np.empty((len(probes), len(lags)))
    for row, probe in enumerate(probes):
        likeness = _unit(shifted[row]) @ heads.T
        likeness[:, probe] = -1
        misfits[row] = 1 - likeness.max(axis=1)
    misfit = np.median(misfits, axis=0)
    dips = (misfit[1:-1] <= np.minimum(misfit[:-2], misfit[2:])) & (
        misfit[1:-1] < np.median(misfit) / 2
    )
    return float(lags[1:-1][dips][0] / RATE) if dips.any() else None


def _unit(trials: NDArray) -> NDArray:
    flat = trials.reshape(len(trials), -1)
    lengths = np.linalg.norm(flat, axis=1, keepdims=True)
    return flat / np.where(lengths > 0, lengths, 1)
