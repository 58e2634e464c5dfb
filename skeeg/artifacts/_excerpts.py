"""The stretches that ``fit`` learns from, and the scale of each channel in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

BLOCK = 1 / 16  # seconds; differences of such means hold 3 to 12 Hz, with little mains or muscle
OUTLYING = 6.0  # times above or below the typical channel; one cap's electrodes differ by less
_RELATED = 0.3  # correlation with some other channel; electrodes on one head exceed it


class Excerpt(NamedTuple):
    """An unbroken stretch of a recording, and of its side recording, from ``onset`` seconds."""

    onset: float
    data: NDArray
    side: NDArray


def channel_scales(excerpts: Sequence[Excerpt], sfreq: float) -> tuple[NDArray, NDArray]:
    """Give what to divide the channels by, and the side channels; 0 for those to be ignored.

    Ordinary channels have a scale of 1, since their relative sizes tell what an artifact is. One
    that is far louder or quieter is in other units if it moves with the rest, and broken if not.
    """
    size = max(1, min(round(BLOCK * sfreq), max(e.data.shape[1] for e in excerpts) // 3))
    changes = np.hstack([block_changes(np.vstack([e.data, e.side]), size) for e in excerpts])
    n_channels = len(excerpts[0].data)
    changes = changes[:, changes[:n_channels].any(axis=0)]
    if not changes.size:
        raise ValueError("X is flat in every channel. Check the recording and its channel types.")
    # Coarse steps can leave a live channel still for half of the time, so not the median.
    sizes = np.quantile(abs(changes), 0.7, axis=1)
    if not sizes[:n_channels].any():
        sizes = abs(changes).mean(axis=1)
    typical = np.quantile(sizes[:n_channels][sizes[:n_channels] > 0], 0.5, method="lower")
    ratios, side = np.split(sizes / typical, [n_channels])
    signs = np.sign(changes[:n_channels])
    agreement = abs(signs @ signs.T - np.diag(np.sum(signs**2, axis=1))).max(axis=1)
    related = np.sin(np.pi / 2 * agreement / signs.shape[1]) > _RELATED
    ordinary = (ratios > 1 / OUTLYING) & (ratios < OUTLYING)
    return np.where(ordinary, 1, ratios * related), side


def block_changes(x: NDArray, size: int) -> NDArray:
    """Give second differences of the means of blocks, which are free of offset and drift."""
    n_blocks = x.shape[-1] // size
    x = x[..., : n_blocks * size].reshape(*x.shape[:-1], n_blocks, size)
    return np.diff(np.einsum("...t->...", x, dtype=float) / size, 2)


def scaling(scales: NDArray) -> tuple[NDArray, NDArray]:
    """Give the matrices (n_usable, n_channels) that restore patterns' units, and filters'.

    The second also takes data to the usable channels at a common scale.
    """
    usable = scales > 0
    rows = np.eye(len(scales))[usable]
    return rows * scales[usable, None], rows / scales[usable, None]
