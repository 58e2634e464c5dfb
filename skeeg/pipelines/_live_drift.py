"""Follow the mean covariance of a drifting signal, and mix each window back to where it was.

Filters commute with a mixing of channels, so any model can be given the mixed window.
"""

from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import centre_roots, epoch_covariances, rank_tolerance, step_towards
from skeeg.pipelines._live_model import routes, through
from skeeg.preprocessing import BandPassFilter

_RHYTHMS = (8, 30)  # Hz; followed if the model names no band


class Drift(TypedDict):
    """The state of recentring."""

    front: list[Any]  # the steps from a window to its covariance, or to its filtered signal
    memory: float  # the share of its weight that a window keeps when the next one counts
    home: NDArray | None  # the centre that the model knows
    centre: NDArray | None
    weight: float
    mixing: NDArray | None


def start_drift(steps: list[Any], sfreq: float, memory: float) -> Drift:
    """Start at the model's own mean covariance, which its tangent space or recentring holds."""
    for route in routes(steps):
        for index, step in enumerate(route):
            home: Any = getattr(step, "reference_", None)
            n_channels = getattr(route[0], "n_features_in_", len(np.atleast_1d(home)))
            if np.shape(home) == (n_channels, n_channels) and _keeps_channels(route[:index]):
                front, weight = route[:index], 1 / (1 - memory)
                return Drift(
                    front=front, memory=memory, home=home, centre=home, weight=weight, mixing=None
                )
    first = next(routes(steps))[0]
    band = getattr(first, "band", (_RHYTHMS[0], min(_RHYTHMS[1], 0.45 * sfreq)))
    front = [BandPassFilter(sfreq, band, causal=True)]
    return Drift(front=front, memory=memory, home=None, centre=None, weight=0.0, mixing=None)


def _keeps_channels(steps: list[Any]) -> bool:
    """Tell whether the steps' covariance is one of the window's own channels."""
    return not any(hasattr(step, name) for step in steps for name in ("filters_", "reference_"))


def undo_drift(drift: Drift, X: NDArray) -> NDArray:
    """Mix a window (1, n_channels, n_times) so that the present centre lands on the model's."""
    if drift["mixing"] is None:
        return X
    first = X[..., :1]  # offsets are no part of the drift, and mixing them would cost precision
    return (first + drift["mixing"] @ (X - first)).astype(X.dtype, copy=False)


def follow_drift(drift: Drift, X: NDArray) -> Drift:
    """Move the centre towards a window's covariance.

    A model that holds no centre takes that of the first half-life for its own.
    """
    front, home, centre, memory = drift["front"], drift["home"], drift["centre"], drift["memory"]
    if centre is None:
        front[0].fit(X)
    found = through(front, X)
    rtol = rank_tolerance(X.dtype, X.shape[1], squared=True)
    is_covariance = found.shape[1] == found.shape[2] and np.allclose(found, found.mT, 1e-4, 0)
    covariance = (found if is_covariance else epoch_covariances(found))[0].astype(float)
    if not 0 < np.trace(covariance) < np.inf:
        return drift
    weight = memory * drift["weight"] + 1
    centre = covariance if centre is None else step_towards(centre, covariance, 1 / weight, rtol)
    if home is None and weight * (1 - memory) >= 0.5:
        home = centre
    mixing = None if home is None else centre_roots(home, rtol)[1] @ centre_roots(centre, rtol)[0]
    return Drift(front=front, memory=memory, home=home, centre=centre, weight=weight, mixing=mixing)
