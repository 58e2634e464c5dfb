from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skeeg.classification._online import extend, no_past
from skeeg.classification._trellis import best_path, forward_scores, path_scores, quantize


@st.composite
def chains(draw, max_states, max_frames):
    n_states, n_frames = draw(st.integers(2, max_states)), draw(st.integers(1, max_frames))
    rng, ties = np.random.default_rng(draw(st.integers(0, 999))), draw(st.booleans())
    parts = [-rng.exponential(size=s) for s in [(n_states, n_frames), n_states, (n_states,) * 2]]
    return [np.rint(part) if ties else quantize(part) for part in parts]


def score(path, emissions, start, transitions):
    path = np.array(path)
    moves = transitions[path[:-1], path[1:]].sum()
    return start[path[0]] + emissions[path, np.arange(len(path))].sum() + moves


def relative(scores):
    return scores - scores.max(axis=0)


@given(chains(3, 7))
def test_path_and_its_scores_equal_brute_force(chain):
    n_states, n_frames = chain[0].shape
    through = np.full(chain[0].shape, -np.inf)
    for path in product(range(n_states), repeat=n_frames):
        np.maximum.at(through, (path, range(n_frames)), score(path, *chain))
    found = best_path(forward_scores(*chain), chain[2])
    assert score(found, *chain) == through.max()
    np.testing.assert_allclose(path_scores(*chain), relative(through), atol=1e-6)
    assert_array_equal(path_scores(*chain).argmax(axis=0), found)


def assert_equals_the_plain_recursion(emissions, start, transitions):
    plain = [start + emissions[:, 0]]
    for frame in emissions.T[1:]:
        plain.append((plain[-1][:, None] + transitions).max(axis=0) + frame)
    forward = forward_scores(emissions, start, transitions)
    assert_array_equal(relative(forward), relative(np.transpose(plain)))
    path = [plain[-1].argmax()]
    for scores in plain[-2::-1]:
        path.append((scores + transitions[:, path[-1]]).argmax())
    assert_array_equal(best_path(forward, transitions), path[::-1])


@given(chains(20, 700))
def test_blocks_equal_the_plain_recursion_bit_for_bit(chain):
    assert_equals_the_plain_recursion(*chain)


@pytest.mark.parametrize("n_states", [5, 30])
@pytest.mark.parametrize("silent", [np.s_[:0], np.s_[700:1500], np.s_[:]])
def test_stretches_without_evidence_are_exact_too(n_states, silent):
    rng = np.random.default_rng(0)
    emissions = quantize(-rng.exponential(3, (n_states, 3000)))
    emissions[:, silent] = quantize(1e-3 * emissions[:, silent])
    transitions = quantize(-rng.uniform(5, 9, (n_states, n_states)) * (1 - np.eye(n_states)))
    assert_equals_the_plain_recursion(emissions, np.zeros(n_states), transitions)


@given(chains(4, 90), st.integers(1, 100), st.sampled_from([1, 30]), st.sets(st.integers(1, 89)))
def test_window_restarts_the_recursion(chain, window, stickiness, cuts):
    emissions, start, transitions = chain
    markov = start, stickiness * transitions * (1 - np.eye(len(start)))
    pieces = [emissions[:, max(0, t + 1 - window) : t + 1] for t in range(emissions.shape[1])]
    expected = relative(np.transpose([forward_scores(piece, *markov)[:, -1] for piece in pieces]))
    whole, _ = extend(no_past(start), emissions, *markov, window, last=True)
    assert_array_equal(relative(whole), expected)
    past, found = no_past(start), []
    for piece in np.split(emissions, sorted(c for c in cuts if c < len(pieces)), axis=1):
        scores, past = extend(past, piece, *markov, window)
        found.append(scores)
    assert_array_equal(relative(np.hstack(found)), expected)
