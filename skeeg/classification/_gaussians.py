"""One shrunk Gaussian for each class."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg

from skeeg._linalg import blocks, oas_intensity, shrink
from skeeg._validation import check_memory, check_option, check_shrinkage

# Keeps the covariance of collinear features invertible, and their rounding error unheard.
_LEAST_SHRINKAGE = 1e-8


class Gaussians(NamedTuple):
    """One Gaussian for each class: class k is white after ``(x - means[k]) @ whiteners[k]``.

    Attributes
    ----------
    means : ndarray of shape (n_classes, n_features)
        The centres.
    whiteners : ndarray of shape (n_classes or 1, n_features, n_features)
        The inverse roots of the covariances. Tied classes share one.
    log_dets : ndarray of shape (n_classes or 1,)
        Their log-determinants, up to a shared constant.

    Examples
    --------
    >>> from skeeg import ViterbiClassifier
    >>> model = ViterbiClassifier().fit([[1], [2], [3], [6], [7], [8]], [0, 0, 0, 1, 1, 1])
    >>> model.emissions_.means.ravel()
    array([2., 7.])
    """

    means: NDArray
    whiteners: NDArray
    log_dets: NDArray


def check_gaussian_parameters(covariance: Any, shrinkage: Any) -> None:
    """Check the two parameters that `fit_gaussians` takes from an estimator."""
    check_option("covariance", covariance, ("tied", "full"))
    check_shrinkage("shrinkage", shrinkage, ("oas", None))


def check_class_count(classes: NDArray, most: int) -> None:
    """Refuse so many classes that the labels must be something else, such as times."""
    if len(classes) > most:
        raise ValueError(
            f"y has {len(classes)} different labels, and at most {most} classes are supported. "
            "Pass each sample's class, not its time or number."
        )


def fit_gaussians(
    X: NDArray,
    codes: NDArray,
    covariance: str,
    shrinkage: str | float | None,
    *,
    serial: bool = False,
    relevance: float = 0,
) -> Gaussians:
    """Fit X (n_samples, n_features), shrinking with all features scaled to one spread.

    With ``serial`` the samples are a time series, and count for less the more they repeat.
    With ``relevance`` a feature is shrunk the harder, the less its class means differ.
    """
    n_classes, n_features = codes.max() + 1, X.shape[1]
    members = [slice(None)] if covariance == "tied" else [codes == k for k in range(n_classes)]
    shape = (len(members), n_features, n_features)
    check_memory(shape, float, "Reduce the number of features first.")
    means = np.array([X[codes == k].mean(axis=0, dtype=float) for k in range(n_classes)])
    residuals = X - means[codes]
    used, spread = _spread(residuals, means)
    whiteners, log_dets = np.zeros(shape), np.zeros(len(members))
    if not used.size:
        return Gaussians(means, whiteners, log_dets)
    residuals = residuals[:, used] / spread
    repeats = correlation_time(residuals) if serial and shrinkage == "oas" else 1.0
    doubt = _doubt(means[:, used] / spread, relevance)
    for k, rows in enumerate(members):
        root = np.linalg.cholesky(_shrunk_covariance(residuals[rows], shrinkage, repeats, doubt))
        whiteners[k][np.ix_(used, used)] = (
            linalg.lapack.dtrtri(root, lower=1)[0].T / spread[:, None]
        )
        log_dets[k] = -np.log(np.diag(root)).sum()
    return Gaussians(means, whiteners, log_dets)


def _spread(residuals: NDArray, means: NDArray) -> tuple[NDArray, NDArray]:
    """Return the indices of the features that vary, and their spread within classes."""
    # A feature that is constant within classes but not between them is the best there is.
    spread = np.maximum(residuals.std(axis=0), 1e-3 * means.std(axis=0))
    used = np.flatnonzero(spread > 1e-12 * abs(means).max(axis=0))
    return used, spread[used]


def _doubt(means: NDArray, relevance: float) -> NDArray:
    """Give the factor on each feature's share of the shrinkage target; its harmonic mean is 1."""
    fisher = means.var(axis=0)
    if not relevance or not fisher.any():
        return np.ones(len(fisher))
    trust = np.maximum((fisher / fisher.max()) ** relevance, _LEAST_SHRINKAGE)
    return trust.mean() / trust


def _shrunk_covariance(
    residuals: NDArray, shrinkage: str | float | None, repeats: float, doubt: NDArray
) -> NDArray:
    n_samples, n_features = residuals.shape
    C = residuals.T @ residuals / n_samples
    if np.trace(C) < _LEAST_SHRINKAGE:  # a class of one point takes the spread of the others
        return np.eye(n_features)
    if isinstance(shrinkage, str):
        n_independent = max(n_samples / repeats, 2)
        shrinkage = float(oas_intensity(np.trace(C), np.vdot(C, C), n_features, n_independent))
    target = (shrinkage or 0) * np.trace(C) / n_features
    return shrink(C, max(shrinkage or 0, _LEAST_SHRINKAGE)) + np.diag(target * (doubt - 1))


def correlation_time(residuals: NDArray) -> float:
    """Count the consecutive rows that are worth one independent row.

    This is the columns' mean autocorrelation, summed over the lags before it first reaches zero.
    """
    n_fft = fft.next_fast_len(2 * len(residuals), real=True)
    power = sum(
        (abs(fft.rfft(residuals.T[c], n_fft)) ** 2).sum(axis=0) for c in blocks(residuals.T)
    )
    lagged = fft.irfft(power, n_fft)[: len(residuals)]
    positive = lagged[: np.argmax(lagged <= 0)]
    return float(2 * positive.sum() / lagged[0] - 1) if positive.size else 1.0


def log_likelihoods(X: NDArray, model: Gaussians) -> NDArray:
    """Score X (n_samples, n_features), up to a constant a sample; shape (n_classes, n_samples)."""
    means, whiteners, log_dets = model
    centre = means.mean(axis=0)
    targets = (means - centre)[:, None] @ whiteners
    scores = np.empty((len(means), len(X)))
    if len(whiteners) == 1:
        coef, offset = targets[:, 0] @ whiteners[0].T, (targets**2).sum(axis=2) / 2
        for rows in blocks(X):
            scores[:, rows] = coef @ (X[rows] - centre).T - offset
        return scores
    for rows in blocks(X):
        white = whiteners.mT @ (X[rows] - centre).T
        white -= targets.mT
        scores[:, rows] = log_dets[:, None] - np.einsum("kfn,kfn->kn", white, white) / 2
    return scores
