"""Check an amplifier's chunks, and tell its signal from what is missing or stuck."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skeeg._validation import as_float_array, is_epochs, is_raw

# So many equal samples in a row, on every channel, are no signal. Fewer can be a repeated packet.
STUCK = 16
_KINDS = "good", "stuck", "missing"
_LARGEST = 1e15  # beyond this a sample is a corrupt packet, whose square may overflow


def rows_for(
    wanted: Sequence[str] | None, given: Sequence[str] | None, user: str, source: str
) -> list[int] | None:
    """Find the channels that a step uses; None if either side has no names."""
    if wanted is None or given is None:
        return None
    given = list(given)
    if unclear := [name for name in wanted if given.count(name) != 1]:
        raise ValueError(
            f"The {user} uses the channels {unclear}, which {source} must hold once each. "
            "Add them, or fit without them."
        )
    return [given.index(name) for name in wanted]


def check_chunk(chunk: Any, n_rows: int | None) -> NDArray | None:
    """Accept samples (n_channels, n_samples), which need not be finite; None if there are none."""
    if is_raw(chunk) or is_epochs(chunk):
        raise ValueError("chunk must be an array (n_channels, n_samples). Pass its get_data().")
    rows = chunk if isinstance(chunk, list | tuple) else [chunk]
    if chunk is None or not any(map(np.size, rows)):
        return None
    chunk = as_float_array(chunk if np.iterable(chunk) else [chunk], "chunk")
    if chunk.ndim != 2:
        raise ValueError(
            f"chunk must have shape (n_channels, n_samples); got {chunk.shape}. "
            "For one sample, pass sample[:, np.newaxis]."
        )
    if n_rows not in (None, len(chunk)):
        remedy = "Pass the channels that fit was given, or name the rows with ch_names."
        if chunk.shape[1] == n_rows:
            remedy = "If time runs down the rows, pass chunk.T."
        raise ValueError(f"chunk has {len(chunk)} channels, but {n_rows} are expected. {remedy}")
    return chunk


def stretches(
    chunk: NDArray, changes: NDArray, n_equal: int
) -> tuple[list[tuple[str, slice]], int]:
    """Cut a chunk into stretches that are "good", "missing" or "stuck".

    ``changes`` tells which values differ from the sample before, and ``n_equal`` how many equal
    samples ended the last chunk. That count is also returned for this one.
    """
    index = np.arange(chunk.shape[1])
    equal = index + 1 - np.maximum.accumulate(np.where(changes.any(axis=0), index, -n_equal))
    kinds = np.where((abs(chunk) < _LARGEST).all(axis=0), equal >= STUCK, 2)
    edges = pairwise([0, *np.flatnonzero(kinds[1:] != kinds[:-1]) + 1, len(index)])
    return [(_KINDS[kinds[start]], slice(start, stop)) for start, stop in edges], int(equal[-1])
