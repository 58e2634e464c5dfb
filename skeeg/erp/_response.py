"""A Gaussian belief about the target response, and what it makes of one selection.

A selection's whitened epochs are ``c S`` plus white noise. The trial factor c is the wanted
symbol's column of the centred codes, or zero; the response S, sources by time, is the same in all
selections. So all that a set of selections says of S is in the sums of ``c Z`` and of ``c**2``.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from skeeg.erp._spelling import contrasts, response_ratios, score_noise

# How firmly the response's power is expected to be even over sources and to follow the envelope in
# time, in units of one exactly known sample. Halving either changes little.
_SPATIAL_FIRMNESS, _TEMPORAL_FIRMNESS = 3.0, 2.0
_LEAST_POWER = 0.1  # share of its expected power that a time keeps, however quiet it has been
_LEAST_NOISE = 0.25  # so that a selection of dead epochs is not blown up


class Selection(NamedTuple):
    """One selection's epochs, and what each symbol would add to the sums."""

    trials: NDArray  # (n_epochs, n_sources, n_samples), centred
    contrast: NDArray  # (n_epochs, n_symbols)
    sums: NDArray  # (n_symbols, n_sources, n_samples)
    information: NDArray  # (n_symbols,)
    log_prior: NDArray  # (n_symbols,)


class Response(NamedTuple):
    """Beliefs about S, one for each reading of the other selections."""

    mean: NDArray  # (n_readings, n_sources, n_samples)
    variance: NDArray  # (n_readings, n_samples), averaged over sources


def summarize(trials: NDArray, flashed: NDArray, log_prior: NDArray, power: NDArray) -> Selection:
    """Centre and scale one selection's trials; ``power`` (n_samples,) is the prior's variance."""
    trials = trials - trials.mean(axis=0)
    # An unknown response shows as power above the noise, so the noise's level must be exact.
    noise = np.mean(np.sum(trials**2, axis=0) @ power) / power.sum() / max(len(trials) - 1, 1)
    trials /= np.sqrt(max(noise, _LEAST_NOISE))
    contrast = contrasts(flashed)
    sums = np.tensordot(contrast.T, trials, 1)
    return Selection(trials, contrast, sums, np.sum(contrast**2, axis=0), log_prior)


def estimate(sums: NDArray, information: NDArray, power: NDArray) -> Response:
    """Infer S from sums (n_readings, n_sources, n_samples) of ``information`` (n_readings,).

    The prior's variance moves, by one step of Fisher scoring each, towards the scalp patterns and
    the times at which the sums are above noise. That finds a response's rank and its latency.
    """
    count = np.maximum(information, np.finfo(float).eps)[:, None, None]
    standard, weights = sums / np.sqrt(count), power / power.sum()
    strengths, patterns = np.linalg.eigh(standard * weights @ standard.mT)
    expected = count * (weights @ power)
    known = (expected / (1 + expected)) ** 2 / (weights @ weights)
    excess = np.maximum(strengths[..., None] - 1, 0) / expected
    snr = count * power * (_SPATIAL_FIRMNESS + known * excess) / (_SPATIAL_FIRMNESS + known)

    courses, gain = patterns.mT @ standard, snr / (1 + snr)
    slope = gaussian_filter1d(np.sum(gain * (courses**2 * (1 - gain) - 1), axis=1), 1)
    curvature = gaussian_filter1d(np.sum(gain**2, axis=1), 1) + _TEMPORAL_FIRMNESS
    snr *= np.maximum(1 + slope / curvature, _LEAST_POWER)[:, None]

    gain = snr / (1 + snr)
    return Response(patterns @ (gain * courses) / np.sqrt(count), np.mean(gain / count, axis=1))


def log_ratios(response: Response, selection: Selection) -> NDArray:
    """Compare each symbol with no choice, with S integrated out; shape (n_readings, n_symbols).

    A symbol scores by matching what is known of S, and by having power where S is still unknown.
    The second is all there is in the first selection.
    """
    mean, variance, sums = response.mean, response.variance[:, None], selection.sums
    damping = 1 / (1 + selection.information[:, None] * variance)
    novel = damping * variance * np.sum(sums**2, axis=1) + sums.shape[1] * np.log(damping)
    products = mean.transpose(2, 0, 1) @ sums.T
    match = np.einsum("trs,rst->rs", products, damping)
    energy = selection.information * np.einsum("rt,rst->rs", np.sum(mean**2, axis=1), damping)

    filters = mean.reshape(len(mean), -1)
    lengths = np.linalg.norm(filters, axis=1, keepdims=True)
    scores = filters @ selection.trials.reshape(len(selection.trials), -1).T
    noise = score_noise(scores / np.where(lengths > 0, lengths, 1), selection.contrast)
    return novel.sum(axis=-1) / 2 + response_ratios(match, energy, noise)
