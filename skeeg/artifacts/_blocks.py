"""Clean recordings of any length in overlapping blocks, and epochs in batches."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Cleaner = Callable[[NDArray], NDArray]

MARGIN = 50.0  # seconds; the slowest wavelet and the smoothing after it have died away by then
BLOCK = 400.0  # seconds, margins included
_BATCH_VALUES = 2**20


def clean_blocks(
    x: NDArray, sfreq: float, clean: Cleaner, block: float = BLOCK
) -> Iterator[tuple[slice, NDArray]]:
    """Yield consecutive stretches of the cleaned (n_channels, n_times), each with its place."""
    n_times, margin = x.shape[1], round(MARGIN * sfreq)
    size = fft.next_fast_len(round(block * sfreq), real=True)
    done = 0
    while done < n_times:
        start = max(0, min(done - margin, n_times - size))
        stop = n_times if start + size >= n_times else start + size - margin
        yield slice(done, stop), clean(x[:, start : start + size])[:, done - start : stop - start]
        done = stop


def clean_epochs(X: NDArray, clean: Cleaner) -> NDArray:
    """Clean each of (n_epochs, n_channels, n_times) on its own."""
    cleaned = np.empty(X.shape, X.dtype)
    step = max(1, _BATCH_VALUES // X[0].size)
    for start in range(0, len(X), step):
        cleaned[start : start + step] = clean(X[start : start + step])
    return cleaned
