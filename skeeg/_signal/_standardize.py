"""Z-scoring along the last axis."""

import numpy as np
from numpy.typing import NDArray


def z_score(X: NDArray) -> NDArray:
    """Give each series of X (..., n_times) zero mean and unit variance; flat ones become zero."""
    # Subtracting a sample makes a constant exactly zero, which subtracting the mean need not.
    scores = X - X[..., :1]
    scores -= scores.mean(axis=-1, keepdims=True)
    # Summed in double precision, since squares of tesla underflow in single.
    power = np.einsum("...t,...t->...", scores, scores, dtype=float)[..., None] / X.shape[-1]
    scores /= np.sqrt(np.where(power > 0, power, 1))
    return scores
