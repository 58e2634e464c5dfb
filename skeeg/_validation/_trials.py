"""The gate for estimators that take either epochs or their covariances."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import epoch_covariances, rank_tolerance
from skeeg._validation._arrays import EPOCHS, check_finite, holds_covariances
from skeeg._validation._estimators import check_input
from skeeg._validation._parameters import check_memory


@dataclass
class Trials:
    """Epochs or covariances, and the precision in which the user gave them."""

    data: NDArray
    are_covariances: bool
    dtype: np.dtype

    @cached_property
    def covariances(self) -> NDArray:
        """Each trial's covariance in float64; shape (n_epochs, n_channels, n_channels)."""
        if self.are_covariances:
            return np.asarray(self.data, dtype=float)
        n_epochs, n_channels, _ = self.data.shape
        check_memory(
            (n_epochs, n_channels, n_channels),
            float,
            "Check that X is (n_epochs, n_channels, n_times), or pick fewer channels.",
        )
        with np.errstate(invalid="ignore", over="ignore"):
            return epoch_covariances(self.data)

    @cached_property
    def live(self) -> NDArray:
        """Which trials hold any signal."""
        return np.einsum("nii->n", self.covariances) > 0

    @property
    def rtol(self) -> float:
        """The share of the largest eigenvalue that is rounding error."""
        return rank_tolerance(self.dtype, self.data.shape[1], squared=self.are_covariances)

    def epochs(self, setting: str, alternative: str) -> NDArray:
        """Give the signals, which ``setting`` needs; ``alternative`` would do without."""
        if self.are_covariances:
            raise ValueError(
                f"{setting} needs epochs, but X holds covariances. Pass epochs, or {alternative}."
            )
        return self.data


def check_trials(estimator: Any, X: Any, *, reset: bool) -> Trials:
    """Admit epochs or covariances, as the estimator's ``input_type`` allows."""
    X = check_input(estimator, X, reset=reset, finite=False)
    ch_names = getattr(estimator, "ch_names_", None)
    # A fit on epochs needs their covariances anyway, which show a NaN without a pass over X.
    if not reset or X.shape[1] == X.shape[2]:
        check_finite(X, EPOCHS, ch_names)
    trials = Trials(X, holds_covariances(X, estimator.input_type), X.dtype)
    if not reset:
        return trials
    if not np.isfinite(np.einsum("nii->", trials.covariances)):
        check_finite(X, EPOCHS, ch_names)
        raise ValueError("X is too large to square. Check its units, and how it was loaded.")
    if not trials.live.any():
        raise ValueError("X is zero everywhere. Check how it was loaded, picked and cut.")
    return trials
