"""Viterbi scores for frames that come in pieces, looking back over all of them or over a window."""

import numpy as np
from numpy.typing import NDArray

from skeeg.classification._trellis import advance, forward_scores, relative

# What later frames need: the scores on entering the next frame of the path from the run's start
# (n_states,), and of the windows that are still open (n_states, n_open); and the frames that each
# of those has yet to take (n_open,).
Past = tuple[NDArray, NDArray, NDArray]

# Up to this length, following every window to its end is cheaper than seeing which to drop.
_SHORT_WINDOW = 32
_LONGEST_WINDOW = 2**62


def no_past(start: NDArray) -> Past:
    """Give the state before a run's first frame."""
    return start, np.empty((len(start), 0)), np.empty(0, int)


def extend(
    past: Past,
    emissions: NDArray,
    start: NDArray,
    transitions: NDArray,
    window: int | None,
    *,
    last: bool = False,
) -> tuple[NDArray, Past]:
    """Score the next frames over paths that begin ``window`` frames back, or at the run's start.

    Every frame opens a window. Once a window's scores equal those from the run's start they always
    will, so it is dropped: the cost follows how long evidence matters, and not ``window``. With
    ``last``, no more frames will come, and windows that could not close are never opened.
    """
    if window == 1:
        return emissions + start[:, None], past
    entering, paths, left = past
    causal = relative(forward_scores(emissions, entering, transitions))
    entering = advance(causal[:, -1], transitions)
    if window is None:
        return causal, (entering, paths, left)
    n_frames, window = emissions.shape[1], min(window, _LONGEST_WINDOW)
    opened = np.arange(max(n_frames - window + 1, 0) if last else n_frames)
    paths = np.hstack([paths, np.tile(start[:, None], len(opened))])
    at, ends = np.r_[np.zeros_like(left), opened], np.r_[left - 1, opened + window - 1]
    scores, kept, kept_ends = causal.copy(), [paths[:, :0]], [ends[:0]]
    emissions = np.ascontiguousarray(emissions)
    while len(at):
        paths += emissions.take(at, axis=1)
        closing = at == ends
        scores[:, at[closing]] = paths[:, closing]
        going = ~closing
        if window > _SHORT_WINDOW:
            paths = relative(paths)
            going &= (paths != causal.take(at, axis=1)).any(axis=0)
        at += 1
        waiting = going & (at == n_frames)
        paths = advance(paths, transitions)
        kept.append(paths[:, waiting])
        kept_ends.append(ends[waiting])
        going ^= waiting
        paths, at, ends = paths.compress(going, axis=1), at[going], ends[going]
    return scores, (entering, np.hstack(kept), np.concatenate(kept_ends) - (n_frames - 1))
