"""A term whose trial loading is either 0 or 1: the response that only targets have.

A whitened, centred trial is ``(z - p) S`` plus white noise, where z is 1 with probability p and S
is a low-rank matrix of sources by time. Candidates for S are refined together by EM, so arrays of
responses have shape (n_candidates, n_sources, n_samples) and come in lists [recording][user].
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from skeeg._signal import z_score
from skeeg.erp._terms import flatten

Responses = list[list[NDArray]]

# Too far for a response to overlap itself, and spread so that few can be flash intervals.
_DISPLACEMENTS = (-9, -7, -5, -3, -2, 2, 3, 5, 7, 9)


@dataclass(frozen=True)
class Mixture:
    """One recording, with a prior on its response.

    The prior says that S is small outside a window, and that non-targets average to about zero
    once their periodic part is gone, so that the grand average is about ``p S``.
    """

    users: Sequence[NDArray]  # each (n_trials, n_sources, n_samples)
    averages: Sequence[NDArray]  # each (n_sources, n_samples), times the prior's precision
    fraction: float
    gain: NDArray  # (n_samples,): the share of an estimate of S that the prior lets through

    @property
    def information(self) -> float:
        """The precision of each entry of S if the labels were known."""
        return len(self.users[0]) * self.fraction * (1 - self.fraction)

    def log_odds(self, responses: Sequence[NDArray]) -> NDArray:
        """Give the log odds that each trial is a target; shape (n_candidates, n_trials)."""
        matches = sum(
            S.reshape(len(S), -1) @ trials.reshape(len(trials), -1).T
            for S, trials in zip(responses, self.users, strict=True)
        )
        return matches - (0.5 - self.fraction) * _energy(responses)[:, None] + logit(self.fraction)

    def log_likelihood(self, responses: Sequence[NDArray], odds: NDArray) -> NDArray:
        """Compare the mixture with white noise alone; shape (n_candidates,)."""
        offset = np.log1p(-self.fraction) - self.fraction**2 * _energy(responses) / 2
        return np.logaddexp(0, odds).sum(axis=1) + odds.shape[1] * offset

    def log_prior(self, responses: Sequence[NDArray]) -> NDArray:
        """Give the prior's log density, up to a constant; shape (n_candidates,)."""
        pull = flatten(responses) @ flatten([average[None] for average in self.averages])[0]
        cost = _energy([S * np.sqrt(1 / self.gain - 1) for S in responses])
        return self.fraction * pull - self.information * cost / 2

    def differences(self, odds: NDArray) -> list[NDArray]:
        """Estimate S from soft labels and the grand average, with no rank or window."""
        posterior = expit(odds)
        return [
            (np.tensordot(posterior, trials, 1) + self.fraction * average) / self.information
            for trials, average in zip(self.users, self.averages, strict=True)
        ]

    def held_out_power(self, responses: Sequence[NDArray]) -> NDArray:
        """Give the classes' difference in power at each sample, with labels from the other samples.

        Noise alone gives about 1. The shape is (n_candidates, n_samples).
        """
        trials = np.concatenate(self.users, axis=1).transpose(2, 1, 0)
        parts = np.concatenate(responses, axis=1).transpose(2, 0, 1) @ trials
        targets = z_score(expit(self.log_odds(responses) - parts))
        return np.mean((targets @ trials.mT) ** 2, axis=-1).T / trials.shape[-1]

    def log_posterior(self, responses: Sequence[NDArray], odds: NDArray) -> NDArray:
        """Give what EM raises; shape (n_candidates,)."""
        return self.log_likelihood(responses, odds) + self.log_prior(responses)

    def evidence(self, responses: Sequence[NDArray]) -> NDArray:
        """Give the log posterior less what each candidate earns at the wrong latency.

        Blinks and bursts of a rhythm also split trials in two, but equally well at any latency.
        """
        displaced = [[np.roll(S, lag, axis=-1) for S in responses] for lag in _DISPLACEMENTS]
        chance = np.mean([self.log_likelihood(S, self.log_odds(S)) for S in displaced], axis=0)
        return self.log_posterior(responses, self.log_odds(responses)) - np.maximum(chance, 0)

    def noise_edge(self, n_sources: int) -> float:
        """Give the largest singular value of a standardized estimate of S when there is no S."""
        return float(np.sqrt(n_sources * self.gain.max()) + np.sqrt(self.gain.sum()))

    def denoise(self, response: NDArray) -> NDArray:
        """Shrink the singular values of one user's response by what noise alone would give."""
        root = np.sqrt(self.gain / self.information)
        left, sizes, right = np.linalg.svd(response / root, full_matrices=False)
        kept = np.sqrt(np.maximum(sizes**2 - self.noise_edge(left.shape[1]) ** 2, 0))
        kept[:, 0] = np.maximum(kept[:, 0], 0.3 * sizes[:, 0])  # a weak guess is better than none
        return left * kept[:, None] @ right * root


def refine(
    mixtures: Sequence[Mixture], starts: Responses, rank: int, share: str, max_iter: int, tol: float
) -> tuple[Responses, NDArray]:
    """Run EM from every start; also give the last step's rise in log posterior per trial."""
    responses = [[S.copy() for S in users] for users in starts]
    n_trials = sum(len(mixture.users[0]) for mixture in mixtures)
    heights = np.full(len(starts[0][0]), -np.inf)
    rises, active = np.full_like(heights, np.inf), np.arange(len(heights))
    for step in range(max_iter):
        current = select(responses, active)
        odds = [m.log_odds(S) for m, S in zip(mixtures, current, strict=True)]
        reached = sum(map(Mixture.log_posterior, mixtures, current, odds)) / n_trials
        # A start need not have the rank or the coupling, so the first step can descend.
        if step > 1:
            rises[active] = reached - heights[active]
        heights[active] = reached
        differences = [m.differences(o) for m, o in zip(mixtures, odds, strict=True)]
        for user, estimates in enumerate(zip(*differences, strict=True)):
            previous = current[0][user]
            for users, S in zip(
                responses, _constrain(mixtures, estimates, previous, rank, share), strict=True
            ):
                users[user][active] = S
        active = active[rises[active] > tol]
        if not len(active):
            break
    return responses, rises


def select(responses: Responses, candidates: NDArray | list[int]) -> Responses:
    """Keep some of the candidates."""
    return [[S[candidates] for S in users] for users in responses]


def _constrain(
    mixtures: Sequence[Mixture],
    estimates: Sequence[NDArray],
    previous: NDArray,
    rank: int,
    share: str,
) -> list[NDArray]:
    """Do the M-step for one user: the nearest responses of this rank with the shared factors."""
    root = np.sqrt(mixtures[0].gain)
    sizes = [np.sqrt(mixture.information) for mixture in mixtures]
    scaled = [D * (root * size) for D, size in zip(estimates, sizes, strict=True)]
    if share == "temporal":
        basis = _leading(np.sum([D.mT @ D for D in scaled], axis=0), rank)
        fitted = [D @ basis @ basis.mT for D in scaled]
    elif share == "spatial" or len(scaled) == 1:
        basis = _leading(np.sum([D @ D.mT for D in scaled], axis=0), rank)
        fitted = [basis @ (basis.mT @ D) for D in scaled]
    else:
        pooled = np.sum([D * _inner(D, previous / root) for D in scaled], axis=0)
        basis = _leading(pooled @ pooled.mT, rank)
        shape = basis @ (basis.mT @ pooled)
        energy = _inner(shape, shape)
        fitted = [shape * _inner(D, shape) / np.where(energy > 0, energy, 1) for D in scaled]
    return [S * (root / size) for S, size in zip(fitted, sizes, strict=True)]


def _leading(grams: NDArray, rank: int) -> NDArray:
    return np.linalg.eigh(grams)[1][..., -rank:]


def _inner(A: NDArray, B: NDArray) -> NDArray:
    return np.sum(A * B, axis=(1, 2), keepdims=True)


def _energy(responses: Sequence[NDArray]) -> NDArray:
    return np.sum([_inner(S, S).ravel() for S in responses], axis=0)
