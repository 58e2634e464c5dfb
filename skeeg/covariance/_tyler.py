"""TylerCovariances."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import (
    blocks,
    normalized_covariances,
    positive_definite,
    prior_shrinkage,
    shrink,
    signal_power,
    tyler_scatter,
)
from skeeg._validation import (
    EpochsInputMixin,
    Transformer,
    Trials,
    atomic,
    check_int,
    check_memory,
    check_option,
    check_real,
    check_shrinkage,
    check_trials,
    warn_unconverged,
)


class TylerCovariances(EpochsInputMixin, Transformer):
    """Covariances in which every sample has the same say (Olias et al. 2019).

    EEG power swings from moment to moment, so a few loud samples dominate a plain covariance.
    ``fit`` learns one scatter matrix over all training trials. ``transform`` divides each sample
    by its Mahalanobis length under that matrix before averaging. Epochs should be band-passed:
    no mean is removed.

    The output is positive definite, ready for :class:`CSP` or pyRiemann. All-zero samples are
    left out, and an all-zero epoch gives ``scatter_``.

    Parameters
    ----------
    normalization : {"sample", "window", "trial", "trace"}, default="sample"
        What shares one power: each sample, each window, or each trial. "trace" is the classic
        scaling of each trial to a trace of ``n_channels``, with no scatter to learn. The last two
        also take covariances.
    shrinkage : "auto", float or None, default="auto"
        Weight in [0, 1] of the scaled identity, in the scatter and in each covariance. "auto"
        counts it as one observation per channel against the independent samples in the training
        trials: about 0.02 for 30 trials of 64 channels, and less with more trials. None gives
        the paper's method.
    window : int, default=32
        Samples in a window, for ``normalization="window"``.
    input_type : {"auto", "epochs", "covariances"}, default="auto"
        How to read X. "auto" takes symmetric matrices for covariances.
    max_iter : int, default=200
        Most updates of the scatter.
    tol : float, default=1e-5
        Stop when the scatter changes by this share, in its own metric.

    Attributes
    ----------
    scatter_ : ndarray of shape (n_channels, n_channels)
        The scatter, scaled so that the median training power is one.
    whitener_ : ndarray of shape (rank, n_channels)
        The matrix that makes it the identity.
    shrinkage_ : float
        The weight used.
    n_iter_ : int
        Updates made.
    loss_ : float
        Tyler's objective: the mean log-power plus the scatter's mean log-eigenvalue.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg import TylerCovariances
    >>> X = np.random.default_rng(0).standard_normal((20, 4, 100))
    >>> X[3, :, 42] *= 50
    >>> tyler = TylerCovariances().fit(X)
    >>> tyler.transform(X).shape
    (20, 4, 4)
    >>> np.argwhere(tyler.power(X) > 20)
    array([[ 3, 42]])
    """

    def __init__(
        self,
        normalization: str = "sample",
        *,
        shrinkage: str | float | None = "auto",
        window: int = 32,
        input_type: str = "auto",
        max_iter: int = 200,
        tol: float = 1e-5,
    ) -> None:
        self.normalization = normalization
        self.shrinkage = shrinkage
        self.window = window
        self.input_type = input_type
        self.max_iter = max_iter
        self.tol = tol

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the scatter matrix.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or Epochs
            Band-passed epochs, or their covariances.
        y : None
            Ignored.
        """
        check_option("normalization", self.normalization, ("sample", "window", "trial", "trace"))
        check_shrinkage("shrinkage", self.shrinkage, ("auto", None))
        check_int("window", self.window)
        check_int("max_iter", self.max_iter)
        check_real("tol", self.tol, 0)
        trials = check_trials(self, X, reset=True)
        data, window = self._resolution(trials)

        if self.shrinkage == "auto":
            self.shrinkage_ = prior_shrinkage(trials.covariances, trials.rtol)
        else:
            self.shrinkage_ = float(self.shrinkage or 0)
        if self.normalization == "trace":
            self.scatter_, self.whitener_ = np.eye(data.shape[1]), np.eye(data.shape[1])
            self.n_iter_ = 0
            self.loss_ = np.log(np.einsum("nii->ni", data)[trials.live].mean(axis=1)).mean()
            return self
        start, rtol = trials.covariances.mean(axis=0), trials.rtol
        del trials  # the plain covariances are done with, and each update makes as many
        self.scatter_, self.whitener_, self.loss_, self.n_iter_, change = tyler_scatter(
            data,
            start,
            window,
            shrinkage=self.shrinkage_,
            rtol=rtol,
            max_iter=self.max_iter,
            tol=self.tol,
        )
        warn_unconverged(self, change)
        return self

    def transform(self, X: Any) -> NDArray:
        """Compute the normalized covariances.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or Epochs
            Band-passed epochs, or their covariances.

        Returns
        -------
        ndarray of shape (n_epochs, n_channels, n_channels)
            Positive definite matrices.
        """
        trials = check_trials(self, X, reset=False)
        data, window = self._resolution(trials)
        shape = (len(data), data.shape[1], data.shape[1])
        check_memory(shape, trials.dtype, "Transform fewer epochs at a time.")
        covariances = np.empty(shape, trials.dtype)
        for rows in blocks(data):
            if self.normalization == "trace":  # has no typical power to call a trial silent by
                power = np.einsum("nii->ni", data[rows]).mean(axis=1, keepdims=True)
            else:
                power = signal_power(data[rows], self.whitener_, window)
            block = shrink(normalized_covariances(data[rows], power, window), self.shrinkage_)
            block[~power.any(axis=1)] = self.scatter_
            covariances[rows] = positive_definite(block, trials.dtype)
        return covariances

    def power(self, X: Any) -> NDArray:
        """Measure each sample's power against the scatter, as an indicator of artifacts.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or Epochs
            Band-passed epochs.

        Returns
        -------
        ndarray of shape (n_epochs, n_times)
            About one for ordinary samples, and far more for loud or unusually shaped ones. With
            ``normalization="trace"``, the plain mean square over channels.
        """
        epochs = check_trials(self, X, reset=False).epochs("power", "use transform")
        if self.normalization == "trace":
            return np.mean(np.square(epochs, dtype=float), axis=1)
        return signal_power(epochs, self.whitener_, 1)

    def _resolution(self, trials: Trials) -> tuple[NDArray, int | None]:
        """Give the array that the normalization works on, and the samples that share a power."""
        if self.normalization in ("trial", "trace"):
            return trials.covariances, None
        epochs = trials.epochs(f"normalization={self.normalization!r}", "set it to 'trial'")
        return epochs, self.window if self.normalization == "window" else 1
