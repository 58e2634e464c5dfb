"""From unlabelled epochs to a filter whose output is high for targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skeeg._signal import z_score
from skeeg.erp._chance import best_evidence, excess_evidence
from skeeg.erp._neighbours import flash_interval, neighbour_probability, onsets, rivalry, timeliness
from skeeg.erp._problem import Recordings, Settings, Solution, first, whiten_templates
from skeeg.erp._target_mixture import Mixture, Responses, refine, select
from skeeg.erp._target_priors import (
    ODDBALL,
    SPELLER,
    aperiodic_part,
    average_precision,
    centrality,
    wiener_gain,
)
from skeeg.erp._terms import Terms, dual_basis, fit_terms, flatten, principal_blocks, split_block
from skeeg.erp._threshold import estimate_fraction
from skeeg.erp._whitening import (
    Whitener,
    channel_gains,
    cosine_coefficients,
    fit_whitener,
    recentre,
    whiten_trials,
)

_NEIGHBOURS = (-10, -8, -6, -5, -4, -2, 2, 4, 5, 6, 8, 10)  # flash intervals, in whitened samples
_START_LENGTH = 2.0  # a target's usual distance from non-targets, in standard deviations
_LENGTHS = np.geomspace(0.5, 8, 13)  # and the distances to try for a given response
_ROUGH_TOL = 1e-4


def mixture_search(
    recordings: Recordings, templates: Sequence[NDArray] | None, settings: Settings
) -> Solution:
    """Decompose whitened epochs, and refine the terms into a response that only targets have."""
    search, fraction = MixtureSearch(recordings, settings), settings.fraction
    if fraction is None:
        # A response found at the wrong rate still separates well enough to correct the rate.
        fraction = 0.25
        for _ in range(2):
            rough = search.solve(fraction, templates, test=False).filters[0]
            fraction = estimate_fraction(flatten(search.trials[0]) @ rough)
    return search.solve(fraction, templates)


class _Summit(NamedTuple):
    """The best of several refined starts."""

    responses: Responses
    evidence: float
    last_rise: float
    onset: float
    rival: float
    ends: Responses  # where all the starts ended


class MixtureSearch:
    """Whiten recordings once, then look for their targets at any supposed rate."""

    def __init__(self, recordings: Recordings, settings: Settings, coded: bool = False) -> None:
        self.settings = settings
        self.whiteners: list[Whitener] = []
        self.gains: list[NDArray] = []
        self.trials: list[list[NDArray]] = []
        self.averages: list[list[NDArray]] = []
        for users in recordings:
            coefficients = [cosine_coefficients(X, settings.timing) for X in users]
            self.gains = self.gains or list(map(channel_gains, coefficients))
            whiteners = [self._whitener(user, C) for user, C in enumerate(coefficients)]
            self.whiteners = self.whiteners or whiteners
            trials = map(whiten_trials, whiteners, coefficients)
            self.trials.append([Z - Z.mean(axis=0) for Z in trials])
            self.averages.append([aperiodic_part(w.centre * w.level) for w in whiteners])
        self.interval = None if coded else flash_interval(np.concatenate(self.trials[0], axis=1))
        self.shape = SPELLER if coded or self.interval else ODDBALL

    def _whitener(self, user: int, coefficients: NDArray) -> Whitener:
        # Factors can only be shared in common coordinates, so references borrow the first's.
        if self.whiteners and self.whiteners[user].spatial.shape[1] == coefficients.shape[1]:
            return recentre(self.whiteners[user], coefficients, self.gains[user])
        return fit_whitener(coefficients)

    def solve(
        self, fraction: float, templates: Sequence[NDArray] | None, test: bool = True
    ) -> Solution:
        """Decompose the whitened trials, and refine the terms into a target response."""
        if templates is not None:
            response = self.carry_over(templates, fraction)
            evidence = self.test(response, fraction) if test else 0.0
            return self.around(response, fraction)._replace(evidence=evidence)
        settings, mixtures = self.settings, self._mixtures(fraction)
        own, root = mixtures[0], np.sqrt(mixtures[0].gain)
        terms = fit_terms(
            self._tensors(root), settings.ranks, settings.share, None, settings.solver
        )
        blocks = terms.blocks
        if len(mixtures) == 1:
            # The terms depend on the seed, and can all miss the response. These directions do not.
            axes = principal_blocks([Z * root for Z in own.users], len(settings.ranks))
            blocks = [[np.concatenate(pair) for pair in zip(blocks[0], axes, strict=True)]]
        starts = _starts(mixtures, [[B * root for B in users] for users in blocks])
        full, best = self._best_response(mixtures, starts)
        found = best.responses[0]
        if len(mixtures) == 1:
            found = list(map(own.denoise, found))
        solution = self._solution(terms, root, flatten(found)[0], None)
        if not test:
            return solution

        def reached(trials: Mixture) -> float:
            # Chance's evidence need not be exact, and is slow to converge.
            limits = settings.solver["max_iter"], _ROUGH_TOL
            rank, share = settings.response_rank, settings.share
            ends, _ = refine([trials, *mixtures[1:]], starts, rank, share, *limits)
            return best_evidence(trials, ends[0])

        evidence = excess_evidence(own, best_evidence(own, full.responses[0]), reached)
        neighbour = 0.0
        if self.interval:
            window = settings.timing.window
            neighbour = neighbour_probability(full.onset, full.rival, self.interval, window)
        return solution._replace(last_rise=best.last_rise, evidence=evidence, neighbour=neighbour)

    def carry_over(self, templates: Sequence[NDArray], fraction: float) -> list[NDArray]:
        """Whiten each user's template, weight it towards the window, and limit its rank."""
        root = np.sqrt(self._mixtures(fraction)[0].gain)
        white = whiten_templates(templates, self.whiteners, self.settings.timing)
        return [self._truncate(W * root) * root for W in white]

    def around(self, response: Sequence[NDArray], fraction: float) -> Solution:
        """Decompose the trials with a whitened response held fixed as the first term."""
        settings, root = self.settings, np.sqrt(self._mixtures(fraction)[0].gain)
        matched = flatten([S[None] for S in response])[0]
        fixed = [S / root for S in response] if matched.any() else None
        ranks = [settings.response_rank, *settings.ranks[1:]]
        terms = fit_terms(self._tensors(root), ranks, settings.share, fixed, settings.solver)
        return self._solution(terms, root, matched, 0)

    def test(self, response: Sequence[NDArray], fraction: float) -> float:
        """Give the evidence for a whitened response that was not searched for, at any size."""
        length = np.sqrt(sum(np.vdot(S, S) for S in response)) or 1
        sized = [np.multiply.outer(_LENGTHS / length, S) for S in response]

        def reached(trials: Mixture) -> float:
            return best_evidence(trials, sized)

        own = self._mixtures(fraction)[0]
        return excess_evidence(own, reached(own), reached)

    def _tensors(self, root: NDArray) -> list[list[NDArray]]:
        return [
            [(Z + average) * root for Z, average in zip(*pair, strict=True)]
            for pair in zip(self.trials, self.averages, strict=True)
        ]

    def _solution(
        self, terms: Terms, root: NDArray, matched: NDArray, target: int | None
    ) -> Solution:
        """Put the matched filter first, in place of the target's term or else the nearest."""
        filters = dual_basis(flatten(terms.blocks[0]))
        filters *= np.tile(root, filters.shape[1] // len(root))
        filters *= np.copysign(1, filters @ flatten([A[None] for A in self.averages[0]]).T)
        if target is None:
            target = _nearest(filters, matched, self.trials[0])
        if matched.any():
            filters[target] = matched / np.linalg.norm(matched)
        return Solution(filters[first(target, len(filters))], self.whiteners, terms)

    def _mixtures(self, fraction: float) -> list[Mixture]:
        timing = self.settings.timing
        information = len(self.trials[0][0]) * fraction * (1 - fraction)
        gain = wiener_gain(timing.times, timing.window, information, self.shape)
        return [
            Mixture(trials, [A * average_precision(A) for A in averages], fraction, gain)
            for trials, averages in zip(self.trials, self.averages, strict=True)
        ]

    def _truncate(self, block: NDArray) -> NDArray:
        spatial, temporal = split_block(block, self.settings.response_rank)
        return spatial @ temporal.T

    def _best_response(
        self, mixtures: Sequence[Mixture], starts: Responses
    ) -> tuple[_Summit, _Summit]:
        """Give the best response at full rank, and at the lowest rank that will do."""
        rank = self.settings.response_rank
        found = self._climb(mixtures, starts, rank)
        # The response to the flash before or after fits as well, so look on either side.
        full = self._climb(
            mixtures, list(map(_with_neighbours, mixtures, found.responses, found.ends)), rank
        )
        if self.shape is SPELLER:
            # Early waves and P300 differ on the scalp; what has rank 1 here is more often a blink.
            return full, full
        return full, self._simplify(mixtures, starts, full)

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
        # Two deviations above the mean of a chi-square.
        noise = 1 + np.sqrt(8 / sum(Z.shape[1] for Z in own.users))
        onset = onsets(own.held_out_power(found[0]), noise, timing.times)
        odds, ratings = own.log_odds(found[0]), timeliness(onset, timing.window)
        if self.shape is ODDBALL:
            power = np.sum(np.concatenate(own.differences(odds), axis=1) ** 2, axis=1)
            ratings = centrality(power, timing.times, timing.window)
        merits = np.minimum(evidence, evidence * ratings)
        rival = rivalry(merits, odds)
        best = int(np.argmax(merits))
        return _Summit(
            select(found, [best]), evidence[best], rises[best], onset[best], rival, found
        )


def _starts(mixtures: Sequence[Mixture], terms: Responses) -> Responses:
    """Take each term in both polarities; a reference's polarity is its own affair."""
    starts = [[_START_LENGTH * np.concatenate([B, -B]) for B in terms[0]]]
    for mixture, blocks in zip(mixtures[1:], terms[1:], strict=True):
        starts.append([np.concatenate([B, B]) for B in _upright(mixture, blocks)])
    return starts


def _with_neighbours(
    mixture: Mixture, responses: Sequence[NDArray], others: Sequence[NDArray]
) -> list[NDArray]:
    """Follow some candidates with copies of one response, displaced by likely flash intervals."""
    wholes = mixture.differences(mixture.log_odds(responses))
    return [
        np.concatenate([S, *(np.roll(D, lag, axis=-1) * mixture.gain for lag in _NEIGHBOURS)])
        for S, D in zip(others, wholes, strict=True)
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
