"""Turn what users pass into finite floating-point arrays, and tell what they hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from skeeg._validation._parameters import check_option

EPOCHS = ("epoch", "channel", "time")


def as_float_array(X: Any, name: str = "X") -> NDArray:
    """Convert to float64, or leave in float32. The result may be the caller's own memory."""
    if type(X) is np.ndarray and X.dtype in (np.float64, np.float32) and X.size and X.ndim:
        return X
    if isinstance(X, list | tuple):
        for index, item in enumerate(X):
            if np.shape(item) != np.shape(X[0]):
                raise ValueError(
                    f"{name}[{index}] has shape {np.shape(item)} but {name}[0] has shape "
                    f"{np.shape(X[0])}. Crop or pad them to one shape."
                )
        X = np.asarray(X)
    if np.ma.is_masked(X):
        raise ValueError(f"{name} has masked values. Fill them, or drop the rows that hold them.")
    return check_array(
        X,
        dtype=[np.float64, np.float32],
        ensure_2d=False,
        allow_nd=True,
        ensure_all_finite=False,
        input_name=name,
    )


def check_finite(
    X: NDArray,
    axes: Sequence[str] = EPOCHS,
    ch_names: Sequence[str] | None = None,
    name: str = "X",
) -> None:
    """Refuse NaN and infinity, naming the first place along ``axes``."""
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(X.sum()):
            return
    finite = np.isfinite(X)
    if finite.all():  # only the sum overflowed
        return
    place = np.unravel_index(finite.argmin(), X.shape)
    words = [
        f"{axis} {index}" + (f" ({ch_names[index]})" if axis == "channel" and ch_names else "")
        for axis, index in zip(axes, place, strict=False)
    ]
    raise ValueError(
        f"{name} contains {'NaN' if np.isnan(X[place]) else 'infinity'} at {', '.join(words)} "
        f"({X.size - finite.sum()} non-finite in all). Drop or interpolate those values."
    )


def check_recording(X: Any, name: str = "X") -> NDArray:
    """Accept a continuous recording of shape (n_channels, n_times)."""
    X = as_float_array(X, name)
    if X.ndim != 2 or not X.size:
        raise ValueError(f"{name} must have shape (n_channels, n_times); got {X.shape}.")
    if X.shape[0] > X.shape[1]:
        raise ValueError(
            f"{name} has {X.shape[0]} channels but only {X.shape[1]} samples. A recording is "
            f"(n_channels, n_times): if time runs down the rows, transpose it with {name}.T."
        )
    check_finite(X, EPOCHS[1:], name=name)
    return X


def check_positive_definite(name: str, C: Any) -> NDArray:
    """Accept positive definite matrices of shape (..., n, n), as float64."""
    C = as_float_array(C, name).astype(float)
    check_finite(C, ["index"] * C.ndim, name=name)
    if C.ndim < 2 or C.shape[-1] != C.shape[-2] or not _is_symmetric(C):
        raise ValueError(f"{name} must hold symmetric matrices; got shape {C.shape}.")
    if np.linalg.eigvalsh(C).min() <= 0:
        raise ValueError(f"{name} is not positive definite. Shrink it, or drop redundant channels.")
    return C


def holds_covariances(X: NDArray, input_type: str) -> bool:
    """Tell covariances, which are symmetric, from epochs; ``input_type`` can force the answer."""
    check_option("input_type", input_type, ("auto", "epochs", "covariances"))
    if input_type == "epochs":
        return False
    symmetric = X.shape[1] == X.shape[2] and _is_symmetric(X)
    if input_type == "covariances" and not symmetric:
        raise ValueError(
            f"input_type='covariances' needs symmetric matrices, which X of shape {X.shape} "
            "does not hold. Use input_type='epochs' for signals."
        )
    if symmetric:
        negative = np.einsum("nii->ni", X) < 0
        if negative.any():
            epoch, channel = np.argwhere(negative)[0]
            raise ValueError(
                f"X is symmetric but has a negative variance at epoch {epoch}, channel {channel}. "
                "Pass covariances, or set input_type='epochs' for signals."
            )
    return symmetric


def _is_symmetric(X: NDArray) -> bool:
    # Loose enough for matrices that once passed through single precision.
    with np.errstate(invalid="ignore"):
        return not abs(X - X.mT).max() > 1e-4 * max(X.max(), -X.min())
