import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

from skeeg.erp._target_mixture import Mixture, refine
from skeeg.erp._target_priors import aperiodic_part, wiener_gain
from skeeg.erp._terms import fit_terms, flatten, principal_blocks
from skeeg.erp._whitening import (
    Timing,
    cosine_coefficients,
    fit_whitener,
    whiten_trials,
)

TIMING = Timing(-0.2, 0.8, (0.15, 0.6))
SEEDS = st.integers(0, 2**32 - 1)
BUMP = np.exp(-(((TIMING.times - 0.33) / 0.05) ** 2))


def random_mixture(rng, fraction=0.3):
    gain = wiener_gain(TIMING.times, TIMING.window, 20)
    trials = rng.standard_normal((60, 4, 32))
    return Mixture([trials - trials.mean(axis=0)], [rng.normal(size=(4, 32))], fraction, gain)


def test_background_is_whitened_but_a_locked_response_is_not():
    rng = np.random.default_rng(0)
    noise = signal.lfilter([1], [1, -0.8], rng.standard_normal((3000, 3, 64)))[..., 32:]
    noise = (np.eye(3) + 0.4) @ noise

    def largest_variance(X):
        coefficients = cosine_coefficients(X, TIMING)
        trials = whiten_trials(fit_whitener(coefficients), coefficients)
        return np.linalg.eigvalsh(np.cov(trials.reshape(3000, -1).T))[-1]

    assert largest_variance(noise) < 2
    assert largest_variance(noise + 10 * (rng.random((3000, 1, 1)) < 0.5) * BUMP) > 2.5


@given(SEEDS, st.floats(0.05, 0.95))
def test_likelihood_and_odds_equal_the_densities(seed, p):
    rng = np.random.default_rng(seed)
    mixture, S = random_mixture(rng, p), 0.2 * rng.standard_normal((1, 4, 32))
    target, other, null = (
        stats.norm.logpdf(mixture.users[0] - shift * S).sum(axis=(1, 2)) for shift in (1 - p, -p, 0)
    )
    target, other, odds = target + np.log(p), other + np.log(1 - p), mixture.log_odds([S])
    assert_allclose(odds[0], target - other, atol=1e-9)
    assert_allclose(mixture.log_likelihood([S], odds), np.sum(np.logaddexp(target, other) - null))


@pytest.mark.parametrize("share", ["both", "spatial", "temporal"])
@given(seed=SEEDS)
def test_em_ascends_and_keeps_rank_and_coupling(share, seed):
    rng = np.random.default_rng(seed)
    mixtures = [random_mixture(rng) for _ in range(2)]
    found, heights = [[0.2 * rng.standard_normal((1, 4, 32))] for _ in mixtures], []
    for _ in range(6):
        found, _ = refine(mixtures, found, 2, share, 1, 0)
        pairs = zip(mixtures, found, strict=True)
        heights.append(sum(m.log_posterior(S, m.log_odds(S))[0] for m, S in pairs))
    assert np.diff(heights).min() > -1e-9
    blocks = [users[0][0] for users in found]
    assert (np.linalg.matrix_rank(np.hstack(blocks), rtol=1e-8) == 2) == (share != "temporal")
    assert (np.linalg.matrix_rank(np.vstack(blocks), rtol=1e-8) == 2) == (share != "spatial")


def test_evidence_discounts_what_comes_at_any_latency():
    rng = np.random.default_rng(0)
    response, present = 3 * BUMP / np.linalg.norm(BUMP), rng.random((2000, 1)) < 0.2

    def evidence(events):
        trials = (rng.standard_normal((2000, 32)) + events - events.mean(axis=0))[:, None]
        return Mixture([trials], [np.zeros((1, 32))], 0.2, np.ones(32)).evidence(
            [response[None, None]]
        )

    anywhere = sum(np.roll(response, lag) * (rng.random((2000, 1)) < 0.03) for lag in range(32))
    assert abs(evidence(anywhere)) < 0.2 * evidence(present * response)


@given(st.floats(0.11, 0.4), st.floats(0, 6))
def test_the_response_to_all_flashes_is_removed(interval, phase):
    wave = np.sin(2 * np.pi * TIMING.times / interval + phase)[None]
    assert np.linalg.norm(aperiodic_part(wave)) < 0.1 * np.linalg.norm(wave)


def test_terms_hold_a_template_and_share_factors_with_references():
    rng = np.random.default_rng(0)
    template = np.outer(rng.normal(size=4), rng.normal(size=9))
    recordings = [[rng.standard_normal((n_trials, 4, 9))] for n_trials in (20, 12)]
    terms = fit_terms(recordings, [1, 1], "both", [template], {"random_state": 0, "tol": 1e-4})
    (first,), (second,) = terms.blocks
    assert_allclose(abs(first[0]), abs(template) / np.linalg.norm(template))
    assert_allclose(abs(first), abs(second))


@pytest.mark.parametrize("n_trials", [10, 60])
def test_principal_blocks_are_the_joint_singular_vectors(n_trials):
    trials = np.random.default_rng(0).standard_normal((n_trials, 5, 4))
    found = flatten(principal_blocks([trials[:, :2], trials[:, 2:]], 3))
    expected = np.linalg.svd(trials.reshape(n_trials, -1))[2][:3]
    assert_allclose(abs(found @ expected.T), np.eye(3), atol=1e-9)
