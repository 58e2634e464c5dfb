"""Distance between covariance matrices."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skeeg._validation import check_positive_definite


def scale_invariant_distance(A: ArrayLike, B: ArrayLike) -> NDArray:
    """Measure the Riemannian distance from A to the nearest multiple of B (Olias et al. 2019).

    Parameters
    ----------
    A, B : array-like of shape (..., n_channels, n_channels)
        Positive definite matrices; the leading axes broadcast.

    Returns
    -------
    ndarray of shape (...)
        The distances.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.metrics import scale_invariant_distance
    >>> print(scale_invariant_distance(np.diag([1, 2]), np.diag([100, 200])).round(9))
    0.0
    """
    A, B = check_positive_definite("A", A), check_positive_definite("B", B)
    if A.shape[-1] != B.shape[-1]:
        raise ValueError(f"A and B must have the same channels; got {A.shape} and {B.shape}.")
    quotient = np.linalg.solve(np.linalg.cholesky(B), np.linalg.cholesky(A))
    logs = 2 * np.log(np.linalg.svd(quotient, compute_uv=False))
    return np.linalg.norm(logs - logs.mean(axis=-1, keepdims=True), axis=-1)
