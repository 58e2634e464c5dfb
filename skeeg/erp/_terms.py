"""CP and LL1 terms of epochs, coupled across users and across recordings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import RANK_TOLERANCE, orient
from skeeg.erp._whitening import channel_gains, trial_weights
from skeeg.tensor import coupled_ll1

SHARED_MODES = {"both": (1, 2), "spatial": (1,), "temporal": (2,)}


class Terms(NamedTuple):
    """The fitted terms, and the record of their fit."""

    blocks: list[list[NDArray]]  # [recording][user], each (n_terms, n_channels, n_times)
    n_iter: int
    loss: float


def fit_terms(
    recordings: Sequence[Sequence[NDArray]],
    ranks: Sequence[int],
    share: str,
    templates: Sequence[NDArray] | None,
    solver: dict[str, Any],
) -> Terms:
    """Decompose ``recordings[recording][user]``, each (n_trials, n_channels, n_times), jointly.

    The users of a recording share their trial factor, and each user's recordings share the modes
    named by ``share``. ``ranks`` has the L of every term. ``templates``, one (n_channels, n_times)
    for each user, hold the first term of the first recording fixed.
    """
    tensors = [tensor for users in recordings for tensor in users]
    grid = np.arange(len(tensors)).reshape(len(recordings), -1)
    shared = [dict.fromkeys(row, 0) for row in grid.tolist()]
    shared += [dict.fromkeys(col, mode) for col in grid.T.tolist() for mode in SHARED_MODES[share]]
    init: list[Any] = [None] * len(tensors)
    fixed: list[Any] = [None] * len(tensors)
    for user, template in enumerate(templates or ()):
        init[user] = [None, *split_block(template, ranks[0])]
        fixed[user] = {1: [0], 2: [0]}
    result = coupled_ll1(
        # Terms have no sign of their own, so the solver may as well see one polarity only.
        [tensor * np.copysign(1, fingerprints(tensor).sum()) for tensor in tensors],
        len(ranks),
        ranks,
        shared=shared,
        vector_mode=0,
        weights=[np.vdot(tensor, tensor) for tensor in tensors],
        init=init,
        fixed=fixed,
        **solver,
    )
    blocks = [
        _joint_blocks([result[index] for index in row], users)
        for row, users in zip(grid, recordings, strict=True)
    ]
    return Terms(blocks, result.n_iter, result.loss)


def principal_blocks(users: Sequence[NDArray], count: int) -> list[NDArray]:
    """Give at most ``count`` directions in which the users' centred trials vary most, jointly.

    Each user's have shape (count, n_channels, n_times), and together they have unit length.
    """
    joined = np.concatenate(users, axis=1)
    flat = joined.reshape(len(joined), -1)
    wide = len(flat) < flat.shape[1]  # the smaller of the two Gram matrices will do
    values, vectors = np.linalg.eigh(flat @ flat.T if wide else flat.T @ flat)
    kept = np.flatnonzero(values > RANK_TOLERANCE * values[-1])[::-1][:count]
    axes = flat.T @ vectors[:, kept] / np.sqrt(values[kept]) if wide else vectors[:, kept]
    blocks = axes.T.reshape(-1, *joined.shape[1:])
    return np.split(blocks, np.cumsum([Z.shape[1] for Z in users])[:-1], axis=1)


def _joint_blocks(models: Sequence[Any], users: Sequence[NDArray]) -> list[NDArray]:
    """Scale the users' blocks against each other, so that a term has unit norm over all users."""
    sizes = np.array([np.linalg.norm(model.loadings, axis=0) for model in models])
    total = np.linalg.norm(sizes, axis=0)
    sizes /= np.where(total > 0, total, 1)
    signs = [np.copysign(1, fingerprints(tensor).sum()) for tensor in users]
    return [
        sign * size[:, None, None] * model.blocks
        for model, size, sign in zip(models, sizes, signs, strict=True)
    ]


def fingerprints(trials: NDArray) -> NDArray:
    """Project each trial on one arbitrary pattern, to order trials by their content alone."""
    flat = trials.reshape(len(trials), -1)
    return np.einsum("nk,k->n", flat, np.sin(np.arange(1.0, flat.shape[1] + 1) ** 2))


def split_block(block: NDArray, rank: int) -> tuple[NDArray, NDArray]:
    """Factor a matrix's best approximation: (n_rows, rank) of unit length, (n_columns, rank)."""
    left, sizes, right = np.linalg.svd(block, full_matrices=False)
    left, right = left[:, :rank], right[:rank].T * sizes[:rank]
    signs = orient(left.T).T
    padding = ((0, 0), (0, rank - left.shape[1]))
    return np.pad(left * signs, padding), np.pad(right * signs, padding)


def block_factors(blocks: NDArray, rank: int, gains: NDArray) -> tuple[NDArray, NDArray]:
    """Give spatial and temporal factors with ``rank`` consecutive columns for each block.

    The channels count in the fit as if multiplied by ``gains``.
    """
    scale = np.where(gains > 0, gains, 1)[:, None]
    left, right = zip(*(split_block(block * scale, rank) for block in blocks), strict=True)
    spatial = np.hstack(left) / scale
    lengths = np.linalg.norm(spatial, axis=0)
    return spatial / np.where(lengths > 0, lengths, 1), np.hstack(right) * lengths


def forward_blocks(trials: NDArray, loadings: NDArray) -> NDArray:
    """Regress trials on each column of loadings (n_trials, n_terms), with less weight on artifacts.

    This gives what a term looks like before whitening; shape (n_terms, n_channels, n_times).
    """
    weights = trial_weights((trials - trials[..., :1]) * channel_gains(trials)[:, None])
    centred = loadings - np.average(loadings, axis=0, weights=weights)
    power = weights @ centred**2
    return np.tensordot(weights * (centred / np.where(power > 0, power, 1)).T, trials, 1)


def flatten(users: Sequence[NDArray]) -> NDArray:
    """Lay the users' arrays, each (n, n_channels, n_times), side by side; (n, n_values)."""
    return np.hstack([array.reshape(len(array), -1) for array in users])


def dual_basis(blocks: NDArray) -> NDArray:
    """Give the filters whose outputs are least-squares loadings; both are (n_terms, n_values)."""
    return np.linalg.pinv(blocks, rtol=1e-6).T
