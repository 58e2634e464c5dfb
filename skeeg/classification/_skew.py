"""Make power-like features symmetric enough for Gaussian models."""

import numpy as np
from numpy.typing import NDArray

_MARKED_SKEWNESS = 0.5
_KNEE = 0.25  # of a feature's mean size


def find_knees(X: NDArray, codes: NDArray) -> NDArray:
    """Give the size above which each feature should grow as a logarithm, or 0 to leave it alone.

    A feature qualifies if its classes have a long right tail, and `compress` lessens their skew.
    """
    X = X.astype(float, copy=False)
    before = _skewness(X, codes)
    knees = np.where(before > _MARKED_SKEWNESS, _KNEE * abs(X).mean(axis=0), 0)
    return np.where(abs(_skewness(compress(X, knees), codes)) < before, knees, 0)


def compress(X: NDArray, knees: NDArray) -> NDArray:
    """Apply ``arcsinh(x / knee)``: a logarithm that also takes zeros and negative loadings."""
    if not knees.any():
        return X
    X, bent = X.astype(float), knees > 0
    X[:, bent] = np.arcsinh(X[:, bent] / knees[bent])
    return X


def _skewness(X: NDArray, codes: NDArray) -> NDArray:
    residuals = X - np.array([X[codes == k].mean(axis=0) for k in range(codes.max() + 1)])[codes]
    spread = residuals.std(axis=0)
    residuals /= np.where(spread > 1e-12 * abs(X).max(axis=0), spread, np.inf)
    return np.einsum("ij,ij,ij->j", residuals, residuals, residuals) / len(X)
