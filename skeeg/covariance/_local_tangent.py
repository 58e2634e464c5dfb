"""LocalTangentSpace."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import matrix_function, positive_definite, riemannian_mean
from skeeg._validation import (
    EpochsInputMixin,
    FeatureNamesMixin,
    Transformer,
    Trials,
    atomic,
    check_real,
    check_trials,
)


class LocalTangentSpace(EpochsInputMixin, FeatureNamesMixin, Transformer):
    """Tangent vectors of covariances, with pairs of distant channels weighed down.

    The tangent space has a feature for every pair of channels: 2,080 for 64. After the symmetric
    whitening that it applies, a cortical source touches only a few neighbouring channels, so most
    pairs hold noise alone. This weighs each pair by how near its channels are, which a regularized
    linear classifier takes as a prior. Nearness is read from the square root of the mean
    covariance, so no montage is needed.

    Parameters
    ----------
    locality : float, default=0.5
        Exponent on nearness, which is one on the diagonal and near zero for distant channels.
        0 gives pyRiemann's ``TangentSpace``; a large value leaves only the diagonal.
    input_type : {"auto", "epochs", "covariances"}, default="auto"
        How to read X. "auto" takes symmetric matrices for covariances.

    Attributes
    ----------
    reference_ : ndarray of shape (n_channels, n_channels)
        The Riemannian mean of the training covariances.
    weights_ : ndarray of shape (n_channels, n_channels)
        The weight of each pair.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skeeg import LocalTangentSpace, TylerCovariances
    >>> from skeeg.datasets import make_motor_imagery
    >>> X = make_motor_imagery(20, random_state=0).X
    >>> make_pipeline(TylerCovariances(), LocalTangentSpace()).fit_transform(X).shape
    (20, 253)
    """

    def __init__(self, locality: float = 0.5, *, input_type: str = "auto") -> None:
        self.locality = locality
        self.input_type = input_type

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the point of tangency and the weights.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_channels)
            Covariances, best from :class:`TylerCovariances`. Epochs give their plain covariances.
        y : None
            Ignored.
        """
        check_real("locality", self.locality, 0)
        trials = check_trials(self, X, reset=True)
        self.reference_ = riemannian_mean(_live_covariances(trials))
        root = matrix_function(self.reference_, np.sqrt)
        scale = np.sqrt(np.diag(root))
        self.weights_ = abs(root / np.outer(scale, scale)) ** self.locality
        return self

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
        from pyriemann.geometry.tangentspace import tangent_space

        trials = check_trials(self, X, reset=False)
        features = np.zeros((len(trials.data), self._n_features_out), trials.dtype)
        if trials.live.any():
            vectors = tangent_space(_live_covariances(trials), self.reference_)
            features[trials.live] = vectors * self.weights_[np.triu_indices_from(self.weights_)]
        return features

    @property
    def _n_features_out(self) -> int:
        return self.n_features_in_ * (self.n_features_in_ + 1) // 2


def _live_covariances(trials: Trials) -> NDArray:
    precision = trials.dtype if trials.are_covariances else float
    return positive_definite(trials.covariances[trials.live], precision).astype(float)
