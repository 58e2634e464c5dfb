from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skeeg.classification._trellis import (
    best_path,
    forward_scores,
    path_scores,
    quantize,
    window_scores,
)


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


@given(chains(15, 300))
def test_blocks_equal_the_plain_recursion_bit_for_bit(chain):
    emissions, start, transitions = chain
    plain = [start + emissions[:, 0]]
    for frame in emissions.T[1:]:
        plain.append((plain[-1][:, None] + transitions).max(axis=0) + frame)
    forward = forward_scores(*chain)
    assert_array_equal(relative(forward), relative(np.transpose(plain)))
    assert score(best_path(forward, transitions), *chain) == plain[-1].max()


@given(chains(4, 30), st.integers(1, 40))
def test_window_restarts_the_recursion(chain, window):
    emissions, *markov = chain
    pieces = [emissions[:, max(0, t + 1 - window) : t + 1] for t in range(emissions.shape[1])]
    expected = np.transpose([forward_scores(piece, *markov)[:, -1] for piece in pieces])
    assert_array_equal(relative(window_scores(*chain, window)), relative(expected))
