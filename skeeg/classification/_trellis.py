"""Viterbi recursions over log-probabilities, vectorized along time.

Arrays are state-major, ``(n_states, n_frames)``, so that NumPy's inner loops run over time and not
over a handful of states. Scores that went through `quantize` add without rounding, so every order
of evaluation, in blocks or frame by frame, gives the same bits and breaks ties the same way.
"""

from math import isqrt

import numpy as np
from numpy.typing import NDArray

RESOLUTION = 2.0**-24
_FLOOR = -1e4
# Blocks cost n_states**3 a frame; beyond this a plain loop at n_states**2 is faster.
_MAX_STATES_IN_BLOCKS = 12


def quantize(scores: NDArray) -> NDArray:
    """Round log-probabilities to a binary grid, on which sums are exact; NaN is the floor."""
    scaled = np.fmax(scores, _FLOOR)
    scaled /= RESOLUTION
    np.rint(scaled, out=scaled)
    scaled *= RESOLUTION
    return scaled


def advance(scores: NDArray, transitions: NDArray) -> NDArray:
    """Score the best move into each state; ``transitions[i, j]`` leads from i to j."""
    moves = transitions.reshape(transitions.shape + (1,) * (scores.ndim - 1))
    return (scores[:, None] + moves).max(axis=0)


def forward_scores(emissions: NDArray, start: NDArray, transitions: NDArray) -> NDArray:
    """Score the best path that ends in each state at each frame, up to a constant a frame.

    The recursion is a product of max-plus matrices, hence associative: all blocks of frames
    advance together once a first pass has found the scores with which each is entered.
    """
    n_states, n_frames = emissions.shape
    blocks = _to_blocks(emissions, isqrt(n_frames) if n_states <= _MAX_STATES_IN_BLOCKS else 1)
    entering = _block_entries(blocks, start, transitions)
    for frames in blocks:
        frames += entering
        entering = advance(frames, transitions)
    return blocks.transpose(1, 2, 0).reshape(n_states, -1)[:, :n_frames]


def _to_blocks(values: NDArray, n_blocks: int) -> NDArray:
    """Copy into shape (block_length, n_states, n_blocks), with zeros after the last frame."""
    n_states, n_frames = values.shape
    padded = np.pad(values, ((0, 0), (0, -n_frames % n_blocks)))
    return np.ascontiguousarray(padded.reshape(n_states, n_blocks, -1).transpose(2, 0, 1))


def _block_entries(blocks: NDArray, start: NDArray, transitions: NDArray) -> NDArray:
    """Return the scores on entering each block, shape (n_states, n_blocks)."""
    _, n_states, n_blocks = blocks.shape
    entries = np.tile(start[:, None], n_blocks)
    if n_blocks == 1:
        return entries
    # crossing[j, i, b]: best score from entering block b in state i to entering the next in j.
    crossing = np.where(np.eye(n_states, dtype=bool), 0.0, -np.inf)[..., None]
    for frames in blocks:
        crossing = advance(crossing + frames[:, None], transitions)
    for b in range(1, n_blocks):
        scores = (crossing[..., b - 1] + entries[:, b - 1]).max(axis=1)
        entries[:, b] = scores - scores.max()
    return entries


def window_scores(emissions: NDArray, start: NDArray, transitions: NDArray, window: int) -> NDArray:
    """As `forward_scores`, over paths that begin ``window`` frames back at most."""
    scores = emissions + start[:, None]
    for age in range(1, min(window, emissions.shape[1])):
        scores[:, age:] = advance(scores[:, age - 1 : -1], transitions) + emissions[:, age:]
    return scores


def best_path(forward: NDArray, transitions: NDArray) -> NDArray:
    """Trace the most probable sequence of states back from the last frame's best."""
    n_states, n_frames = forward.shape
    pointers = np.zeros((n_states, n_frames), np.min_scalar_type(n_states))
    best = forward[0] + transitions[0, :, None]
    for state in range(1, n_states):
        candidate = forward[state] + transitions[state, :, None]
        np.putmask(pointers, candidate > best, state)
        np.maximum(best, candidate, out=best)
    pointers[:, -1] = forward[:, -1].argmax()
    return _follow(pointers[:, ::-1])[::-1]


def _follow(pointers: NDArray) -> NDArray:
    """Return ``path[t] = pointers[path[t - 1], t]``, where the first column is constant."""
    n_states, n_frames = pointers.shape
    blocks = _to_blocks(pointers, isqrt(n_frames))
    columns = np.arange(blocks.shape[2])
    states = np.arange(n_states)[:, None]
    for step in blocks:
        step[...] = states = step[states, columns]
    entries = np.zeros_like(columns)
    for b in columns[1:]:
        entries[b] = states[entries[b - 1], b - 1]
    return blocks[:, entries, columns].T.ravel()[:n_frames]


def path_scores(emissions: NDArray, start: NDArray, transitions: NDArray) -> NDArray:
    """Score the best whole path through each state at each frame; `best_path` wins any tie."""
    forward = forward_scores(emissions, start, transitions)
    backward = forward_scores(emissions[:, ::-1], np.zeros_like(start), transitions.T)[:, ::-1]
    scores = forward + backward - emissions
    scores -= scores.max(axis=0)
    scores[best_path(forward, transitions), np.arange(scores.shape[1])] += RESOLUTION
    return scores


class OnlineTrellis:
    """Scores for frames that come in pieces, looking back ``window`` frames or, if None, all."""

    def __init__(self, start: NDArray, transitions: NDArray, window: int | None) -> None:
        self.start, self.transitions, self.window = start, transitions, window
        self.recent = np.empty((len(start), 0))

    def extend(self, emissions: NDArray) -> NDArray:
        """Return the scores of the next frames, and keep what later ones will need."""
        if self.window is None:
            scores = forward_scores(emissions, self.start, self.transitions)
            self.start = advance(scores[:, -1] - scores[:, -1].max(), self.transitions)
            return scores
        seen = np.hstack([self.recent, emissions])
        self.recent = seen[:, max(0, seen.shape[1] - self.window + 1) :].copy()
        scores = window_scores(seen, self.start, self.transitions, self.window)
        return scores[:, -emissions.shape[1] :]
