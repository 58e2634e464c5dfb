"""Butterworth filtering along the last axis."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

_BLOCK_VALUES = 2**18


def butterworth(sfreq: float, low: float | None, high: float | None, order: int) -> NDArray:
    """Design second-order sections with ``order`` poles in all; an edge of None is left open."""
    if low is None:
        return signal.butter(order, high, "lowpass", fs=sfreq, output="sos")
    if high is None:
        return signal.butter(order, low, "highpass", fs=sfreq, output="sos")
    return signal.butter(order // 2, [low, high], "bandpass", fs=sfreq, output="sos")


def apply_filter(sos: NDArray, X: NDArray, *, causal: bool = False) -> NDArray:
    """Filter X of shape (n, ..., n_times) forward and backward, or forward only if ``causal``."""
    filtered = np.empty(X.shape, X.dtype)
    step = max(1, _BLOCK_VALUES // X[0].size)
    run = _forward if causal else _forward_backward
    sos = np.array(sos)  # SciPy refuses the read-only array of a memory-mapped model
    for start in range(0, len(X), step):
        filtered[start : start + step] = run(sos, X[start : start + step].astype(float))
    return filtered


def _forward(sos: NDArray, X: NDArray) -> NDArray:
    # Start as if the first value had always been there, so that an offset does not ring.
    state = np.expand_dims(signal.sosfilt_zi(sos), tuple(range(1, X.ndim))) * X[..., :1]
    return signal.sosfilt(sos, X, zi=state)[0]


def _forward_backward(sos: NDArray, X: NDArray) -> NDArray:
    # SciPy's own padding, cut down for epochs that are shorter than it.
    return signal.sosfiltfilt(sos, X, padlen=min(3 * (2 * len(sos) + 1), X.shape[-1] - 1))
