"""Work through recordings of any length in overlapping blocks, and through epochs in batches."""

from collections.abc import Iterator

from scipy import fft

MARGIN = 50.0  # seconds; the slowest wavelet and the smoothing after it have died away by then
BLOCK = 400.0  # seconds, margins included
_BATCH_VALUES = 2**20


def blocks(
    start: int, stop: int, sfreq: float, block: float = BLOCK
) -> Iterator[tuple[slice, slice]]:
    """Yield what to read, and which part of that to keep, so that the kept parts tile a stretch."""
    margin, done = round(MARGIN * sfreq), start
    size = fft.next_fast_len(round(min(block * sfreq, stop - start)), real=True)
    while done < stop:
        first = max(start, min(done - margin, stop - size))
        last = stop if first + size >= stop else first + size - margin
        yield slice(first, min(first + size, stop)), slice(done - first, last - first)
        done = last


def batches(shape: tuple[int, ...]) -> Iterator[slice]:
    """Yield groups of epochs that are small enough to work on at once."""
    step = max(1, _BATCH_VALUES // (shape[1] * shape[2]))
    return (slice(first, first + step) for first in range(0, shape[0], step))
