"""Times relative to the stimulus."""

from typing import Any

import numpy as np

from skeeg._validation._mne import is_epochs
from skeeg._validation._parameters import check_real


def epochs_span(X: Any) -> tuple[float, float] | None:
    """Give the times of the first and last samples of Epochs, or None for an array."""
    if not is_epochs(X):
        return None
    epochs = X[0] if isinstance(X, list | tuple) else X
    return float(epochs.tmin), float(epochs.tmax)


def check_window(window: Any, tmin: float, tmax: float, slack: float = 0) -> tuple[float, float]:
    """Accept (start, end) in seconds within an epoch, give or take ``slack``."""
    if isinstance(window, str) or not np.iterable(window) or len(tuple(window)) != 2:
        raise ValueError(f"window must give (start, end) in seconds; got {window!r}.")
    start, end = (check_real("Each end of window", time) for time in window)
    if not tmin - slack <= start < end <= tmax + slack:
        raise ValueError(
            f"window must start before it ends, and lie within the epochs, which run from "
            f"{tmin:g} to {tmax:g} s; got {window!r}. Change window, or check tmin."
        )
    return start, end
