"""Two ways from unlabelled epochs to a filter whose output is high for targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.mixture import GaussianMixture

from skeeg._signal._standardize import z_score
from skeeg.erp._target_mixture import Mixture, Responses, refine, select
from skeeg.erp._target_priors import (
    aperiodic_part,
    average_precision,
    envelope,
    timeliness,
    wiener_gain,
)
from skeeg.erp._terms import Terms, dual_basis, fit_terms, flatten, split_block
from skeeg.erp._whitening import (
    Timing,
    Whitener,
    cosine_coefficients,
    fit_whitener,
    recentre,
    whiten_response,
    whiten_trials,
)

Recordings = Sequence[Sequence[NDArray]]  # [recording][user]; the first is the one to be labelled

_NEIGHBOURS = (-10, -8, -6, -5, -4, 4, 5, 6, 8, 10)  # flash intervals to try, in whitened samples
_START_LENGTH = 2.0  # a target's usual distance from non-targets, in standard deviations


@dataclass(frozen=True)
class Settings:
    """The checked parameters of a search."""

    fraction: float | None  # None if it is to be estimated
    ranks: list[int]
    response_rank: int
    share: str
    timing: Timing
    solver: dict[str, Any]


class Solution(NamedTuple):
    """Filters (n_terms, n_values), the target's first, and how they were reached."""

    filters: NDArray
    whiteners: list[Whitener]
    terms: Terms
    blocks: list[NDArray] | None = None  # each user's, where they are in the input's coordinates
    last_rise: float = 0.0


def prepare(
    users: Sequence[NDArray], whiteners: Sequence[Whitener], timing: Timing
) -> list[NDArray]:
    """Whiten each user's trials, or z-score them if there are no whiteners."""
    if not whiteners:
        return [z_score(X.astype(float, copy=False)) for X in users]
    coefficients = (cosine_coefficients(X, timing) for X in users)
    return list(map(whiten_trials, whiteners, coefficients))


def plain_search(
    recordings: Recordings, templates: Sequence[NDArray] | None, settings: Settings
) -> Solution:
    """Decompose z-scored epochs as Zink et al. (2017) do, and choose a term by its looks."""
    tensors = [prepare(users, [], settings.timing) for users in recordings]
    if templates is not None:
        # Z-scored epochs have no offset, so a template with one would fit none of them.
        templates = [T - T.mean(axis=-1, keepdims=True) for T in templates]
    terms = fit_terms(tensors, settings.ranks, settings.share, templates, settings.solver)
    blocks = terms.blocks[0]
    loadings = flatten(tensors[0]) @ dual_basis(flatten(blocks)).T
    signs, target = np.copysign(1, loadings.mean(axis=0)), 0
    if templates is None:
        merits = _resemblance(loadings, blocks, settings.timing)
        target = int(np.argmax(merits * ~_marks_quiet_trials(loadings * signs, recordings[0])))
    else:
        signs[0] = np.copysign(1, flatten(blocks)[0] @ flatten([T[None] for T in templates])[0])
    order = _first(target, len(signs))
    blocks = [(B * signs[:, None, None])[order] for B in blocks]
    return Solution(dual_basis(flatten(blocks)), [], terms, blocks)


def _resemblance(loadings: NDArray, blocks: Sequence[NDArray], timing: Timing) -> NDArray:
    """Rate terms by their power in the window, and by how one-sided their loadings are."""
    power = sum(np.sum(B**2, axis=1) for B in blocks)
    times = np.linspace(timing.tmin, timing.tmax, blocks[0].shape[-1], endpoint=False)
    mean, spread = abs(loadings.mean(axis=0)), loadings.std(axis=0)
    # Loadings that are zero in half of the trials have a mean of at most their spread.
    sided = np.minimum(mean, spread) / np.maximum(np.maximum(mean, spread), np.finfo(float).tiny)
    return sided * (power @ envelope(times, timing.window))


def _marks_quiet_trials(loadings: NDArray, users: Sequence[NDArray]) -> NDArray:
    """Tell which terms are clearly strongest in the trials of least amplitude.

    Z-scoring blows up what non-targets have, which can then look like a response of their own.
    """
    amplitude = sum(z_score(X.std(axis=-1, dtype=float).mean(axis=-1)) for X in users)
    return z_score(loadings.T) @ z_score(np.asarray(amplitude)) < -3 * np.sqrt(len(loadings))


def mixture_search(
    recordings: Recordings, templates: Sequence[NDArray] | None, settings: Settings
) -> Solution:
    """Decompose whitened epochs, and refine the terms into a response that only targets have."""
    search, fraction = _MixtureSearch(recordings, settings), settings.fraction
    if fraction is None:
        # A response found at the wrong rate still separates well enough to correct the rate.
        fraction = 0.25
        for _ in range(2):
            rough = search.solve(fraction, templates).filters[0]
            fraction = estimate_fraction(flatten(search.trials[0]) @ rough)
    return search.solve(fraction, templates)


class _Summit(NamedTuple):
    """The best of several refined starts."""

    responses: Responses
    evidence: float
    last_rise: float


class _MixtureSearch:
    """Whiten recordings once, then look for their targets at any supposed rate."""

    def __init__(self, recordings: Recordings, settings: Settings) -> None:
        self.settings = settings
        self.whiteners: list[Whitener] = []
        self.trials: list[list[NDArray]] = []
        self.averages: list[list[NDArray]] = []
        for users in recordings:
            coefficients = [cosine_coefficients(X, settings.timing) for X in users]
            whiteners = [self._whitener(user, C) for user, C in enumerate(coefficients)]
            self.whiteners = self.whiteners or whiteners
            trials = map(whiten_trials, whiteners, coefficients)
            self.trials.append([Z - Z.mean(axis=0) for Z in trials])
            self.averages.append([aperiodic_part(w.centre * w.level) for w in whiteners])

    def _whitener(self, user: int, coefficients: NDArray) -> Whitener:
        # Factors can only be shared in common coordinates, so references borrow the first's.
        if self.whiteners and self.whiteners[user].spatial.shape[1] == coefficients.shape[1]:
            return recentre(self.whiteners[user], coefficients)
        return fit_whitener(coefficients)

    def solve(self, fraction: float, templates: Sequence[NDArray] | None) -> Solution:
        """Decompose the whitened trials, and refine the terms into a target response."""
        settings, mixtures = self.settings, self._mixtures(fraction)
        root = np.sqrt(mixtures[0].gain)
        tensors = [
            [(Z + average) * root for Z, average in zip(*pair, strict=True)]
            for pair in zip(self.trials, self.averages, strict=True)
        ]
        if templates is None:
            terms = fit_terms(tensors, settings.ranks, settings.share, None, settings.solver)
            starts = [[B * root for B in users] for users in terms.blocks]
            response, last_rise = self._best_response(mixtures, starts)
        else:
            fixed = [
                self._carry_over(w, T, root) for w, T in zip(self.whiteners, templates, strict=True)
            ]
            ranks = [settings.response_rank, *settings.ranks[1:]]
            terms = fit_terms(tensors, ranks, settings.share, fixed, settings.solver)
            response, last_rise = [(B * root)[None] for B in fixed], 0.0
        filters = dual_basis(flatten(terms.blocks[0]))
        filters *= np.tile(root, filters.shape[1] // len(root))
        filters *= np.copysign(1, filters @ flatten([A[None] for A in self.averages[0]]).T)
        matched = flatten(response)[0]
        target = 0 if templates is not None else _nearest(filters, matched, self.trials[0])
        filters[target] = matched / (np.linalg.norm(matched) or 1)
        filters = filters[_first(target, len(filters))]
        return Solution(filters, self.whiteners, terms, last_rise=last_rise)

    def _mixtures(self, fraction: float) -> list[Mixture]:
        timing = self.settings.timing
        information = len(self.trials[0][0]) * fraction * (1 - fraction)
        gain = wiener_gain(timing.times, timing.window, information)
        return [
            Mixture(trials, [A * average_precision(A) for A in averages], fraction, gain)
            for trials, averages in zip(self.trials, self.averages, strict=True)
        ]

    def _carry_over(self, whitener: Whitener, template: NDArray, root: NDArray) -> NDArray:
        white = whiten_response(whitener, cosine_coefficients(template, self.settings.timing))
        spatial, temporal = split_block(white * root, self.settings.response_rank)
        return spatial @ temporal.T

    def _best_response(
        self, mixtures: Sequence[Mixture], terms: Responses
    ) -> tuple[list[NDArray], float]:
        """Give the best response, and its last rise in EM."""
        starts = [[_START_LENGTH * np.concatenate([B, -B]) for B in terms[0]]]
        for mixture, blocks in zip(mixtures[1:], terms[1:], strict=True):
            starts.append([np.concatenate([B, B]) for B in _upright(mixture, blocks)])
        full_rank = self.settings.response_rank
        first = self._climb(mixtures, starts, full_rank)
        # The response to the flash before or after fits as well, so look on either side.
        displaced = list(map(_with_neighbours, mixtures, first.responses))
        best = self._simplify(mixtures, starts, self._climb(mixtures, displaced, full_rank))
        response = best.responses[0]
        if len(mixtures) == 1:
            response = list(map(mixtures[0].denoise, response))
        return response, best.last_rise

    def _simplify(self, mixtures: Sequence[Mixture], starts: Responses, best: _Summit) -> _Summit:
        """Lower the rank if most evidence stays, and what goes is no more than noise would give."""
        own, full_rank = mixtures[0], self.settings.response_rank
        per_rank = sum(own.noise_edge(Z.shape[1]) ** 2 / 2 for Z in own.users)
        alike = _alike(starts, best.responses)
        for rank in range(1, full_rank):
            simpler = self._climb(mixtures, alike, rank)
            allowed = min((full_rank - rank) * per_rank, best.evidence / 2)
            if best.evidence - simpler.evidence < allowed:
                return simpler
        return best

    def _climb(self, mixtures: Sequence[Mixture], starts: Responses, rank: int) -> _Summit:
        """Refine starts at one rank, and keep the best."""
        settings, timing, own = self.settings, self.settings.timing, mixtures[0]
        limits = settings.solver["max_iter"], settings.solver["tol"]
        found, rises = refine(mixtures, starts, rank, settings.share, *limits)
        evidence = sum(map(Mixture.evidence, mixtures, found), np.zeros(len(rises)))
        power = np.sum([np.sum(D**2, axis=1) for D in own.differences(own.log_odds(found[0]))], 0)
        merits = np.minimum(evidence, evidence * timeliness(power, timing.times, timing.window))
        best = int(np.argmax(merits))
        return _Summit(select(found, [best]), float(evidence[best]), float(rises[best]))


def _with_neighbours(mixture: Mixture, responses: Sequence[NDArray]) -> list[NDArray]:
    """Follow one response with copies that are displaced by likely flash intervals."""
    wholes = mixture.differences(mixture.log_odds(responses))
    return [
        np.concatenate([S, *(np.roll(D, lag, axis=-1) * mixture.gain for lag in _NEIGHBOURS)])
        for S, D in zip(responses, wholes, strict=True)
    ]


def _alike(starts: Responses, response: Responses) -> Responses:
    """Follow one response with those of the starts that point roughly its way."""
    flat, wanted = flatten(starts[0]), flatten(response[0])[0]
    near = flat @ wanted > 0.3 * np.linalg.norm(flat, axis=1) * np.linalg.norm(wanted)
    return [
        [np.concatenate([S, others[near]]) for S, others in zip(*pair, strict=True)]
        for pair in zip(response, starts, strict=True)
    ]


def _upright(mixture: Mixture, blocks: Sequence[NDArray]) -> list[NDArray]:
    """Turn each of a reference's terms into a start of the more probable polarity."""
    options = [[sign * _START_LENGTH * B for B in blocks] for sign in (1, -1)]
    plus, minus = (mixture.log_posterior(S, mixture.log_odds(S)) for S in options)
    return [np.copysign(1, plus - minus)[:, None, None] * S for S in options[0]]


def _nearest(filters: NDArray, matched: NDArray, trials: Sequence[NDArray]) -> int:
    """Find the term that the refined response stands for: EM may end far from where it began."""
    loadings = z_score(np.vstack([matched, filters]) @ flatten(trials).T)
    return int(abs(loadings[1:] @ loadings[0]).argmax())


def _first(index: int, count: int) -> list[int]:
    return [index, *(other for other in range(count) if other != index)]


def estimate_fraction(scores: NDArray) -> float:
    """Fit two Gaussians of one width to scores, and give the upper one's share, up to a half."""
    standard = z_score(scores.astype(float))[:, None]
    model = GaussianMixture(
        2,
        covariance_type="tied",
        tol=1e-5,
        max_iter=10_000,
        init_params="random_from_data",
        weights_init=[0.75, 0.25],
        means_init=[[-0.4], [1.2]],
        precisions_init=[[2.0]],
        random_state=0,
    ).fit(standard)
    return float(np.clip(model.weights_[model.means_.argmax()], min(0.5, 1 / len(scores)), 0.5))


def split_point(scores: NDArray, fraction: float) -> float:
    """Give the threshold that this share of the scores exceeds."""
    n_targets = int(np.clip(round(fraction * len(scores)), 1, len(scores) - 1))
    middle = np.sort(scores)[::-1][n_targets - 1 : n_targets + 1].mean()
    # Tied trials all fall below, wherever rounding puts them.
    return float(middle + 1e-10 * abs(scores).max())
