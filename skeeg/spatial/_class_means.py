"""One covariance for each class: averaged, cut to the rank and regularized."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import riemannian_mean
from skeeg._validation import Trials
from skeeg.spatial._regularization import NEED_SAMPLES, Sample, regularize
from skeeg.spatial._sensors import Sensors


@dataclass
class ClassMeans:
    """How the trials of a class become one covariance, in the units of ``sensors``."""

    trials: Trials
    sensors: Sensors
    basis: tuple[NDArray, NDArray]  # of all classes together, with its rows' types
    method: str
    options: dict[str, Any]
    per_epoch: bool  # regularize before averaging
    riemann: bool

    def __call__(self, weights: NDArray) -> NDArray:
        """Give the covariance (n_channels, n_channels) of the trials with these weights."""
        into, rows = self.sensors.into, np.flatnonzero(weights)
        # Fixed intensities are linear, so they give the same before the average as after it.
        linear = not (self.method in NEED_SAMPLES or self.sensors.truncates)
        if not self.riemann and (linear or not self.per_epoch):
            mean = np.tensordot(weights / weights.sum(), self.trials.covariances, 1)
            return self._estimate(into @ mean @ into.T, rows, weights[rows])

        each = into @ self.trials.covariances[rows] @ into.T
        if self.per_epoch:
            for index, row in enumerate(rows[:, None]):
                each[index] = self._estimate(each[index], row, np.ones(1))
        if self.riemann:
            mean = riemannian_mean(each, weights[rows], tol=1e-7)
        else:
            mean = np.average(each, axis=0, weights=weights[rows])
        return mean if self.per_epoch else self._estimate(mean, rows, weights[rows])

    def _estimate(self, covariance: NDArray, rows: NDArray, weights: NDArray) -> NDArray:
        """Regularize the covariance of some trials, within its strongest directions."""
        if self.method == "empirical" and not self.sensors.truncates:
            return covariance
        basis, types = self.sensors.basis(covariance) if self.sensors.truncates else self.basis
        trials = self.trials
        if self.method in NEED_SAMPLES:
            trials.epochs(f"reg={self.method!r}", "give reg as a number")
        filled = np.ones(len(rows)) if trials.filled is None else trials.filled[rows]
        # Weights that sum to one still speak for as many trials as they are spread over.
        n_trials = max(weights.sum(), weights.sum() ** 2 / (weights @ weights))

        def read() -> tuple[NDArray, NDArray]:
            x = np.hstack(list(basis @ self.sensors.into @ trials.data[rows]))
            shares = np.repeat(weights / filled, trials.data.shape[2])
            if trials.filled is not None:
                x, shares = x[:, x.any(axis=0)], shares[x.any(axis=0)]
            return x, shares / shares.mean()

        size = n_trials * filled.mean() * trials.data.shape[2]
        sample = Sample(basis @ covariance @ basis.T, types, size, read)
        return basis.T @ regularize(sample, self.method, self.options) @ basis
