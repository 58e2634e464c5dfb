"""The Markov chain of labelled sequences, and how far to trust it against the emissions."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from skeeg.classification._trellis import forward_scores, quantize

_TEMPERATURES = 2 ** np.arange(0, 8.5, 0.5)


def split_runs(groups: ArrayLike | None, n_frames: int) -> list[slice]:
    """Return the stretches of consecutive frames that have the same group."""
    if groups is None:
        return [slice(0, n_frames)]
    runs = np.asarray(groups)
    if runs.shape != (n_frames,):
        raise ValueError(
            f"groups must give the run of each of the {n_frames} frames; got shape {runs.shape}."
        )
    if runs.dtype.kind == "f" and np.isnan(runs).any():
        raise ValueError(f"groups is NaN at frame {np.isnan(runs).argmax()}. Give it a run.")
    edges = [0, *np.flatnonzero(runs[1:] != runs[:-1]) + 1, n_frames]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def count_transitions(codes: NDArray, runs: list[slice]) -> NDArray:
    """Count the moves from state i to state j within runs; shape (n_states, n_states)."""
    n_states = codes.max() + 1
    moves = np.concatenate([codes[run][:-1] * n_states + codes[run][1:] for run in runs])
    return np.bincount(moves, minlength=n_states**2).reshape(n_states, n_states)


def looks_shuffled(counts: NDArray) -> bool:
    """Tell whether labels neither persist nor depend on the one before, by a chi-square test."""
    total = counts.sum()
    if not total:
        return True
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / total
    statistic = ((counts - expected)[expected > 0] ** 2 / expected[expected > 0]).sum()
    independent = special.chdtrc((len(counts) - 1) ** 2, statistic) > 1e-3
    # Too short a sequence fails the test however orderly it is; its few changes acquit it.
    restless = total - np.trace(counts) > (total - np.trace(expected)) / 2
    return bool(independent and restless)


def temper(log_likelihoods: NDArray, temperature: float) -> NDArray:
    """Turn log-likelihoods (n_states, n_frames) into emission scores for the trellis."""
    # A frame that no state can explain becomes NaN, and so equally unlikely under all.
    with np.errstate(invalid="ignore"):
        scores = log_likelihoods - log_likelihoods.max(axis=0)
    scores /= temperature
    return quantize(scores)


def choose_temperature(
    held_out: NDArray, codes: NDArray, runs: list[slice], start: NDArray, transitions: NDArray
) -> float:
    """Find the temperature at which causal decoding of held-out frames best follows the truth.

    The measure is the correlation of the probabilities with the labels, which is smoother than
    accuracy. The log and Brier losses also reward doubt: given weak evidence they ask for so high
    a temperature that the decoder never changes state.
    """
    priors = np.exp(start)[:, None]
    truth = (codes == np.arange(len(start))[:, None]) - priors

    def correlation(temperature: float) -> float:
        emissions = temper(held_out, temperature)
        scores = np.hstack([forward_scores(emissions[:, run], start, transitions) for run in runs])
        belief = special.softmax(scores, axis=0) - priors
        return np.vdot(belief, truth) / (np.linalg.norm(belief) or 1.0)

    return float(max(_TEMPERATURES, key=correlation))
