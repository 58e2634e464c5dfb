"""Warn of a channel that has grown since ``fit``: a loose electrode, or a change of unit."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import blocks, ceilings_of, is_loud, loose_channels, matrix_function
from skeeg._validation._trials import Trials

_N_EXAMINED = 20  # samples of a batch, evenly spread
N_WITNESSES = 5  # samples in which a channel must be loud, to be more than a burst


def watch_channels(estimator: Any, X: Trials | NDArray, *, reset: bool) -> None:
    """Learn ``ceilings_`` from X (n_samples, n_channels, ...), or compare X with them."""
    data, squared = (X.data, X.are_covariances) if isinstance(X, Trials) else (X, False)
    if data.ndim < 3:  # the columns of a table have no amplitude in one row
        return
    if reset:
        variances = X.variances if isinstance(X, Trials) else _variances(X)
        estimator.ceilings_ = ceilings_of(variances)
    # A model stored by release 0.1.0 has no ceilings.
    elif len(data) >= N_WITNESSES and hasattr(estimator, "ceilings_"):
        some = data[np.linspace(0, len(data) - 1, min(len(data), _N_EXAMINED)).astype(int)]
        loud = np.flatnonzero(often_loud(estimator, some, N_WITNESSES, squared=squared))
        names = getattr(estimator, "ch_names_", None) or range(data.shape[1])
        if loud.size:
            warnings.warn(loud_message(names[row] for row in loud), stacklevel=3)


def often_loud(estimator: Any, X: NDArray, least: int, *, squared: bool) -> NDArray:
    """Mark the channels that are loud in ``least`` samples of X, or covariances if ``squared``.

    An estimator whose ``_unmixing`` gives a whitener notices noise far sooner, since it can tell a
    channel's own part from what the channel shares with its neighbours.
    """
    variances = np.einsum("nii->ni", X) if squared else _variances(X)
    loud, above = is_loud(variances, estimator.ceilings_), variances > estimator.ceilings_**2
    whitener = getattr(estimator, "_unmixing", None)
    if whitener is not None and above.sum(axis=0).max() >= least:
        sources = whitener @ (X if squared else X - X.mean(axis=2, keepdims=True))
        if squared:
            sources = matrix_function(sources @ whitener.T, lambda v: np.sqrt(np.maximum(v, 0)))
        loud |= above & loose_channels(sources, whitener)[0]
    return loud.sum(axis=0) >= least


def loud_message(names: Iterable[Any]) -> str:
    """Say what has become of these channels, and what to do."""
    return (
        f"Channel {', '.join(map(str, names))} is far larger or noisier, beside the others, than "
        "in fit, which can spoil every prediction. Check its electrode and its unit; then "
        "interpolate it, or fit without it."
    )


def _variances(X: NDArray) -> NDArray:
    rest = tuple(range(2, X.ndim))
    return np.concatenate([X[rows].var(axis=rest, dtype=float) for rows in blocks(X)])
