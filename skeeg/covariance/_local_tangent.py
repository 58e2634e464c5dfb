"""LocalTangentSpace."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import (
    floor_eigenvalues,
    log_map,
    matrix_function,
    mean_and_logs,
    upper_triangles,
)
from skeeg._validation import (
    EpochsInputMixin,
    FeatureNamesMixin,
    Transformer,
    Trials,
    atomic,
    check_int,
    check_option,
    check_real,
    check_trials,
    warn_unconverged,
)

# Rhythms change an epoch's log-power by two at most. Far more is an artifact, or another gain.
_PLAUSIBLE_LEVEL = 3.0
_OTHER_UNITS = np.log(1e5)  # the smallest slip of units, millivolts for volts, is 1e6 in power


class LocalTangentSpace(EpochsInputMixin, FeatureNamesMixin, Transformer):
    """Tangent vectors of covariances, with pairs of distant channels weighed down.

    The tangent space has a feature for every pair of channels: 2,080 for 64. After the symmetric
    whitening that it applies, a cortical source touches only a few neighbouring channels, so most
    pairs hold noise alone. This weighs each pair by how near its channels are, which a regularized
    linear classifier takes as a prior. Nearness is read from the square root of the mean
    covariance, so no montage is needed. No channel's unit matters.

    Parameters
    ----------
    locality : float, default=0.5
        Exponent on nearness, which is one on the diagonal and near zero for distant channels.
        0 gives pyRiemann's ``TangentSpace``; a large value leaves only the diagonal.
    overall_power : {"full", "tempered"}, default="full"
        A change of power that all channels share moves every diagonal feature, and so outweighs a
        change at one. "tempered" counts it as one channel's, and lets it fade to nothing for an
        epoch that is over 20 times stronger or weaker than the reference.
    input_type : {"auto", "epochs", "covariances"}, default="auto"
        How to read X. "auto" takes symmetric matrices for covariances.
    max_iter : int, default=200
        Most passes over the covariances in search of their mean.
    tol : float, default=1e-5
        Stop when the mean of the training logs has eigenvalues this small (root mean square). A
        classifier gains nothing below 0.1, which nearly always takes one pass.

    Attributes
    ----------
    reference_ : ndarray of shape (n_channels, n_channels)
        The Riemannian mean of the training covariances.
    whitener_ : ndarray of shape (n_channels, n_channels)
        The matrix that makes it the identity, with one row for each channel.
    weights_ : ndarray of shape (n_channels, n_channels)
        The weight of each pair.
    scales_ : ndarray of shape (n_channels,)
        Each channel's typical amplitude, against which an empty direction is recognised.
    n_iter_ : int
        Passes made.
    loss_ : float
        The mean squared Riemannian distance from the training covariances to ``reference_``.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skeeg import LocalTangentSpace, TylerCovariances
    >>> from skeeg.datasets import make_motor_imagery
    >>> X = make_motor_imagery(20, random_state=0).X
    >>> make_pipeline(TylerCovariances(), LocalTangentSpace()).fit_transform(X).shape
    (20, 253)
    """

    def __init__(
        self,
        locality: float = 0.5,
        *,
        overall_power: str = "full",
        input_type: str = "auto",
        max_iter: int = 200,
        tol: float = 1e-5,
    ) -> None:
        self.locality = locality
        self.overall_power = overall_power
        self.input_type = input_type
        self.max_iter = max_iter
        self.tol = tol

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the point of tangency and the weights.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_channels)
            Covariances, best from :class:`TylerCovariances`. Epochs give their plain covariances.
        y : None
            Ignored.
        """
        self._fit(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> NDArray:
        """Fit, and give the features that the search for the mean has already found.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_channels)
            Covariances, or epochs.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_epochs, n_channels * (n_channels + 1) / 2)
            As from :meth:`transform`.
        """
        return self._features(*self._fit(X))

    def transform(self, X: Any) -> NDArray:
        """Map to the tangent space and weigh.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_channels)
            Covariances, or epochs.

        Returns
        -------
        ndarray of shape (n_epochs, n_channels * (n_channels + 1) / 2)
            The upper triangles, row by row. An all-zero epoch gives zeros.
        """
        trials = check_trials(self, X, reset=False)
        if not trials.live.any():
            return np.zeros((len(trials.data), self._n_features_out), trials.dtype)
        logs = log_map(_live_covariances(trials, self.scales_), self.whitener_)
        if self.overall_power == "tempered":
            _warn_of_other_units(logs)
        return self._features(trials, logs)

    @atomic
    def _fit(self, X: Any) -> tuple[Trials, NDArray]:
        check_real("locality", self.locality, 0)
        check_option("overall_power", self.overall_power, ("full", "tempered"))
        check_int("max_iter", self.max_iter)
        check_real("tol", self.tol, 0)
        trials = check_trials(self, X, reset=True)
        self.scales_ = _typical_amplitudes(np.einsum("nii->ni", trials.covariances))
        self.reference_, self.whitener_, logs, self.n_iter_, change = mean_and_logs(
            _live_covariances(trials, self.scales_), tol=self.tol, max_iter=self.max_iter
        )
        warn_unconverged(self, change)
        self.loss_ = float(np.vdot(logs, logs) / len(logs))
        # The square root of the matrix of correlations.
        root = self.reference_ @ self.whitener_.T / np.sqrt(np.diag(self.reference_))[:, None]
        self.weights_ = abs(root / np.sqrt(np.outer(np.diag(root), np.diag(root)))) ** self.locality
        if not self.locality:  # all axes are alike then, so take pyRiemann's
            left, _, right = np.linalg.svd(self.whitener_)
            turn = (left @ right).T
            self.whitener_, logs = turn @ self.whitener_, turn @ logs @ turn.T
        return trials, logs

    def _features(self, trials: Trials, logs: NDArray) -> NDArray:
        if self.overall_power == "tempered":
            _temper(np.einsum("nii->ni", logs))
        logs *= self.weights_
        features = np.zeros((len(trials.data), self._n_features_out), trials.dtype)
        features[trials.live] = upper_triangles(logs)
        return features

    @property
    def _n_features_out(self) -> int:
        return self.n_features_in_ * (self.n_features_in_ + 1) // 2

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1.0 had fewer parameters, and whitened the channels in their own units.
        state = {"overall_power": "full", "max_iter": 200, "tol": 1e-5, **state}
        if "reference_" in state and "whitener_" not in state:
            state["whitener_"] = matrix_function(state["reference_"], lambda values: values**-0.5)
            state["scales_"] = np.ones(len(state["reference_"]))
        super().__setstate__(state)


def _typical_amplitudes(variances: NDArray) -> NDArray:
    """Give each channel's geometric mean amplitude; a flat one borrows from the others."""
    live = variances > 0
    counts = live.sum(axis=0)
    logs = np.log(np.where(live, variances, 1)).sum(axis=0) / np.maximum(counts, 1)
    return np.exp(np.where(counts > 0, logs, logs[counts > 0].mean()) / 2)


def _live_covariances(trials: Trials, scales: NDArray) -> NDArray:
    """Give the covariances that are not zero, raised in any direction that is empty."""
    precision = trials.dtype if trials.are_covariances else float
    units = np.outer(scales, scales)
    C = trials.covariances[trials.live] / units
    share = max(1e-9, 10 * float(np.finfo(precision).eps))
    return floor_eigenvalues(C, share * np.einsum("nii->n", C)) * units


def _temper(diagonals: NDArray) -> None:
    """Weaken, in place, what the log-powers (n_epochs, n_channels) of each epoch share."""
    levels = diagonals.mean(axis=1, keepdims=True)
    trust = 1 / (1 + (levels / _PLAUSIBLE_LEVEL) ** 4)
    diagonals -= levels * (1 - trust / np.sqrt(diagonals.shape[1]))


def _warn_of_other_units(logs: NDArray) -> None:
    levels = np.einsum("nii->n", logs) / logs.shape[1]
    if abs(levels).min() > _OTHER_UNITS:
        warnings.warn(
            f"X has {np.exp(np.median(levels) / 2):.0e} times the amplitude of the training data, "
            "so its overall power is ignored. Give X in the units that fit was given.",
            stacklevel=4,
        )
