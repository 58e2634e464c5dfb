"""Tell the stretches of an epoch that hold signal from padding, dropouts and a stuck amplifier."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

# Within an epoch, so many equal samples in a row are no signal. A few come from repeated packets,
# or from coarse counts on one channel. At an epoch's ends, two are enough.
_SHORTEST_DROPOUT = 16


def broken_epochs(X: NDArray) -> Iterator[tuple[int, list[slice]]]:
    """Yield each epoch in which every channel stands still for a time, with its other stretches.

    X has shape (n_epochs, ..., n_times). The step into such a stretch is as large as the
    amplifier's offset, so a filter that crosses it rings far above the signal.
    """
    n_times = X.shape[-1]
    # One channel clears nearly every epoch, at a small share of the cost.
    probe = X
    while probe.ndim > 2:
        probe = probe[:, -1]
    for index in np.flatnonzero((probe[:, 1:] == probe[:, :-1]).any(axis=1)):
        epoch = X[index].reshape(-1, n_times)
        still = (epoch[:, 1:] == epoch[:, :-1]).all(axis=0)
        starts, lasts = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2).T
        dead = (lasts + 1 - starts >= _SHORTEST_DROPOUT) | (starts == 0) | (lasts == n_times - 1)
        edges = zip([0, *lasts[dead] + 1], [*starts[dead], n_times], strict=True)
        live = [slice(start, stop) for start, stop in edges if stop > start]
        # A lone impulse is someone's test signal, and not a recording between two dropouts.
        if dead.any() and not (live and all(part.stop - part.start == 1 for part in live)):
            yield int(index), live


def without_offsets(epoch: NDArray, live: list[slice], *, causal: bool = False) -> NDArray:
    """Take from each live stretch its mean, or first sample if ``causal``, and zero the rest."""
    result = np.zeros_like(epoch)
    for part in live:
        result[..., part] = epoch[..., part] - offsets_of(epoch[..., part], causal)[..., None]
    return result


def offsets_of(X: NDArray, causal: bool = False) -> NDArray:
    """Give the mean over time, or the first sample if ``causal``; exact for a flat channel."""
    if causal:
        return X[..., 0]
    flat = X[..., 0] == X[..., -1]
    if flat.any():
        flat = np.ptp(X, axis=-1) == 0
    return np.where(flat, X[..., 0], X.mean(axis=-1))
