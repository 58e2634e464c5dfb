"""How late a decoder follows a change of task."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

HELD = 1.0  # seconds; a flickering decoder names every task at once by chance


def median_lag(runs: Iterable[tuple[np.ndarray, np.ndarray]], step: float) -> float | str:
    """Give the median seconds from a change to the start of a second of right decisions.

    Each run is its true and decoded states, ``step`` seconds apart. A task that is never followed
    counts as infinitely late.
    """
    n_held, lags = round(HELD / step) + 1, []
    for truth, states in runs:
        for start, stop in pairwise([*np.flatnonzero(truth[1:] != truth[:-1]) + 1, len(truth)]):
            if stop - start >= n_held:
                held = sliding_window_view((truth == states)[start:stop], n_held).all(axis=1)
                lags.append(step * held.argmax() if held.any() else np.inf)
    lag = float(np.median(lags))
    return lag if np.isfinite(lag) else "most missed"
