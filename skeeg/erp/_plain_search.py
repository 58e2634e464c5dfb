"""The decomposition of Zink et al. (2017), and a choice among its terms that needs no labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from skeeg._signal import z_score
from skeeg.erp._problem import Recordings, Settings, Solution, first, prepare
from skeeg.erp._target_priors import ODDBALL, envelope
from skeeg.erp._target_search import MixtureSearch, mixture_search
from skeeg.erp._terms import dual_basis, fit_terms, flatten
from skeeg.erp._threshold import estimate_fraction, split_point
from skeeg.erp._whitening import Timing, channel_gains, gross

_CLEAN_SPLIT = 0.1  # of the scores' variance within classes; halving a Gaussian leaves 0.36
_AGREEMENT = 0.5  # the least correlation between plain and whitened scores


def plain_search(
    recordings: Recordings, templates: Sequence[NDArray] | None, settings: Settings
) -> Solution:
    """Decompose z-scored epochs as Zink et al. (2017) do, and choose a term without labels."""
    tensors = [prepare(users, [], settings.timing) for users in recordings]
    if templates is not None:
        templates = list(map(_like_z_scores, templates, recordings[0]))
    terms = fit_terms(tensors, settings.ranks, settings.share, templates, settings.solver)
    blocks = terms.blocks[0]
    loadings = flatten(tensors[0]) @ dual_basis(flatten(blocks)).T
    signs, target = np.copysign(1, loadings.mean(axis=0)), 0
    most = np.inf
    if templates is None and max(settings.ranks) > 1:
        agreement, most = _agreement_with_whitened(loadings, recordings[0], settings)
        target = int(abs(agreement).argmax())
        signs[target] = np.copysign(1, agreement[target])
    elif templates is None:
        merits = _resemblance(loadings, blocks, settings.timing)
        target = int(np.argmax(merits * ~_marks_quiet_trials(loadings * signs, recordings[0])))
    else:
        signs[0] = np.copysign(1, flatten(blocks)[0] @ flatten([T[None] for T in templates])[0])
    order = first(target, len(signs))
    blocks = [(B * signs[:, None, None])[order] for B in blocks]
    solution = Solution(dual_basis(flatten(blocks)), [], terms, blocks)
    scores = flatten(tensors[0]) @ solution.filters[0]
    return _tested(solution, recordings[0], scores, settings, most)


def _tested(
    solution: Solution, users: Sequence[NDArray], scores: NDArray, settings: Settings, most: float
) -> Solution:
    """Test the chosen term in whitened trials, where chance is known; ``most`` caps it."""
    fraction = settings.fraction or estimate_fraction(scores)
    targets = scores > split_point(scores, fraction)
    within = 1 - np.mean(z_score(scores) * z_score(targets * 1.0)) ** 2
    if within < _CLEAN_SPLIT:
        # With so little background there is nothing to whiten, and two classes plainly beat one.
        gain = -np.log(max(within, _CLEAN_SPLIT**4)) / 2 - entr([fraction, 1 - fraction]).sum()
        return solution._replace(evidence=float(len(scores) * gain))
    search = MixtureSearch([users], settings)
    blocks = zip(solution.blocks or (), users, strict=True)
    sizes = [B[0] * np.median(X.std(axis=-1, dtype=float), axis=0)[:, None] for B, X in blocks]
    response = search.carry_over(sizes, fraction)
    evidence = min(search.test(response, fraction), most)
    white = flatten(search.trials[0]) @ flatten([S[None] for S in response])[0]
    # The test speaks only for scores that follow the ones it was made on.
    if abs(np.mean(z_score(white) * z_score(scores))) < _AGREEMENT:
        evidence = min(evidence, 0)
    return solution._replace(evidence=evidence)


def _agreement_with_whitened(
    loadings: NDArray, users: Sequence[NDArray], settings: Settings
) -> tuple[NDArray, float]:
    """Correlate each term's loadings with the default method's scores; also give its evidence.

    A block of higher rank holds background beside the response, so its looks tell little. A term
    that is chosen to agree with a search can claim no more evidence than the search has.
    """
    found = mixture_search([users], None, replace(settings, ranks=[1] * len(settings.ranks)))
    scores = flatten(prepare(users, found.whiteners, settings.timing)) @ found.filters[0]
    return z_score(loadings.T) @ z_score(scores) / len(scores), found.evidence


def _resemblance(loadings: NDArray, blocks: Sequence[NDArray], timing: Timing) -> NDArray:
    """Rate terms by their power in the window, and by how one-sided their loadings are."""
    power = sum(np.sum(B**2, axis=1) for B in blocks)
    times = np.linspace(timing.tmin, timing.tmax, blocks[0].shape[-1], endpoint=False)
    mean, spread = abs(loadings.mean(axis=0)), loadings.std(axis=0)
    # Loadings that are zero in half of the trials have a mean of at most their spread.
    sided = np.minimum(mean, spread) / np.maximum(np.maximum(mean, spread), np.finfo(float).tiny)
    return sided * (power @ envelope(times, timing.window, ODDBALL))


def _marks_quiet_trials(loadings: NDArray, users: Sequence[NDArray]) -> NDArray:
    """Tell which terms are clearly strongest in the trials of least amplitude.

    Z-scoring blows up what non-targets have, which can then look like a response of their own.
    """
    amplitude = sum(z_score(X.std(axis=-1, dtype=float) @ channel_gains(X)) for X in users)
    return z_score(loadings.T) @ z_score(np.asarray(amplitude)) < -3 * np.sqrt(len(loadings))


def _like_z_scores(template: NDArray, trials: NDArray) -> NDArray:
    """Take a template's offsets away, and its channels' units if it is in those of the trials."""
    template = template - template.mean(axis=-1, keepdims=True)
    options = template, template * gross(channel_gains(trials))[:, None]
    # One from a plain model is already z-scored: it is the more even of the two.
    return max(options, key=lambda T: np.linalg.norm(T, axis=1).sum() / np.linalg.norm(T))
