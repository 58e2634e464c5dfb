"""Decisions that firm up over the course of a trial."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags

from skeeg._validation import atomic, check_input, check_labels, check_memory
from skeeg.classification._gaussians import (
    Gaussians,
    check_gaussian_parameters,
    fit_gaussians,
    log_likelihoods,
)

# So that a decision exists before the first informative time.
_LEAST_WEIGHT = 1e-9


def discriminability(posteriors: NDArray, priors: NDArray) -> NDArray:
    """Estimate one less the classes' mean Bhattacharyya overlap: 0 if alike, 1 if disjoint.

    Shapes: (n_epochs, n_classes, n_times) to (n_times,).
    """
    overlap = (np.sqrt(posteriors).sum(axis=1) ** 2 - 1).mean(axis=0)
    return 1 - overlap / (np.sqrt(priors).sum() ** 2 - 1)


class TemporalEvidenceClassifier(ClassifierMixin, BaseEstimator):
    """Classify cued trials at every moment, from the evidence so far.

    Each time has its own Gaussian classifier. Their probabilities are averaged over the past,
    weighted by how well each time tells the classes apart (Lemm et al. 2004, as used by Lee et
    al. 2007). Trials may be cut short in prediction, and a 2-D X is a single time.

    Parameters
    ----------
    covariance : {"tied", "full"}, default="tied"
        One covariance for all classes at each time, or one each as in the papers.
    shrinkage : "oas", float in [0, 1] or None, default="oas"
        Pull of the covariances toward the features' variances.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    priors_ : ndarray of shape (n_classes,)
        Their frequencies.
    weights_ : ndarray of shape (n_times,)
        One less the Bhattacharyya overlap of the classes at each time, from 0 to 1.
    gaussians_ : list of named tuples
        The ``means``, ``whiteners`` and ``log_dets`` of each time.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg import TemporalEvidenceClassifier
    >>> X, y = np.random.default_rng(0).standard_normal((200, 2, 30)), np.arange(200) % 2
    >>> X[y == 1, 0, 10:] += 1
    >>> model = TemporalEvidenceClassifier().fit(X[:100], y[:100])
    >>> accuracy = (model.predict_over_time(X[100:]) == y[100:, None]).mean(axis=0)
    >>> accuracy[[9, 14, 29]].round(1)
    array([0.6, 0.8, 1. ])
    """

    def __init__(self, *, covariance: str = "tied", shrinkage: str | float | None = "oas") -> None:
        self.covariance = covariance
        self.shrinkage = shrinkage

    @atomic
    def fit(self, X: Any, y: Any) -> Self:
        """Fit and weigh the model of each time.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_features, n_times)
            Features over time, aligned on the cue.
        y : array-like of shape (n_epochs,)
            The labels.
        """
        check_gaussian_parameters(self.covariance, self.shrinkage)
        X = self._check_trials(X, reset=True)
        self.classes_, codes = check_labels(y, len(X))
        n_covariances = X.shape[2] * (len(self.classes_) if self.covariance == "full" else 1)
        check_memory((n_covariances, X.shape[1], X.shape[1]), float, "Use fewer features or times.")
        self.priors_ = np.bincount(codes) / len(codes)
        self.gaussians_: list[Gaussians] = [
            fit_gaussians(moment, codes, self.covariance, self.shrinkage)
            for moment in np.moveaxis(X, 2, 0)
        ]
        self.weights_ = discriminability(self._posteriors(X), self.priors_).clip(_LEAST_WEIGHT, 1)
        return self

    def predict_proba_over_time(self, X: Any) -> NDArray:
        """Give the class probabilities at each time, from that time and earlier ones.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_features, n_times)
            Trials that start as the training trials did, and last no longer.

        Returns
        -------
        ndarray of shape (n_epochs, n_classes, n_times)
            The probabilities.
        """
        X = self._check_trials(X, reset=False)
        if X.shape[2] > len(self.weights_):
            raise ValueError(
                f"X has {X.shape[2]} times, but the model knows only {len(self.weights_)}. "
                "Crop X, or fit on longer trials."
            )
        weights = self.weights_[: X.shape[2]]
        return np.cumsum(weights * self._posteriors(X), axis=2) / np.cumsum(weights)

    def predict_over_time(self, X: Any) -> NDArray:
        """Give labels (n_epochs, n_times) for X of shape (n_epochs, n_features, n_times)."""
        best = self.predict_proba_over_time(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> NDArray:
        """Give the probabilities (n_epochs, n_classes) at the last time of X."""
        return self.predict_proba_over_time(X)[..., -1]

    def predict(self, X: Any) -> NDArray:
        """Give the labels (n_epochs,) at the last time of X."""
        return self.predict_over_time(X)[:, -1]

    def _check_trials(self, X: Any, *, reset: bool) -> NDArray:
        X = check_input(self, X, reset=reset, axes=("epoch", "feature", "time"), ndim=(2, 3))
        return np.atleast_3d(X)

    def _posteriors(self, X: NDArray) -> NDArray:
        scores = [log_likelihoods(X[..., t], self.gaussians_[t]) for t in range(X.shape[2])]
        return softmax(np.transpose(scores) + np.log(self.priors_)[:, None], axis=1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags
