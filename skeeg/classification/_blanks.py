"""Tell the zeros that padding and dead stretches leave in features from measured ones."""

import numpy as np
from numpy.typing import NDArray


def zeros_are_blank(X: NDArray, codes: NDArray) -> bool:
    """Tell whether a frame of X (n_samples, n_features, ...) that is all zero holds no evidence.

    It does hold some among counts and indicators, or if a class has nothing else.
    """
    live = X.any(axis=tuple(range(1, X.ndim)))
    return bool(np.bincount(codes, live).all() and (np.rint(X) != X).any())


def far_from_zero(X: NDArray) -> bool:
    """Tell whether some feature of X (n_frames, n_features) keeps its sign, as power does."""
    live = X[X.any(axis=1)]
    return bool(((live > 0).all(axis=0) | (live < 0).all(axis=0)).any())
