"""Butterworth filtering along the last axis."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from skeeg._signal._stretches import broken_epochs

_BLOCK_VALUES = 2**16
_STEP = 32  # samples a product; longer ones waste work on the zeros of the triangle
_ALWAYS_STABLE, _HIGHEST_ORDER = 12, 200
_MOST_ROUNDING = 1e-4  # as a share of the input


def butterworth(sfreq: float, low: float | None, high: float | None, order: int) -> NDArray:
    """Design second-order sections with ``order`` poles in all; an edge of None is left open."""
    if order <= _HIGHEST_ORDER:
        with np.errstate(all="ignore"):
            sos = _design(sfreq, low, high, order)
            if order <= _ALWAYS_STABLE or _rounding_error(sos) < _MOST_ROUNDING:
                return sos
    raise ValueError(
        f"order={order} is too high for the band {(low, high)} Hz at sfreq={sfreq:g}: rounding "
        "error would swamp the signal. It counts poles, not taps: use 2 to 16."
    )


def _design(sfreq: float, low: float | None, high: float | None, order: int) -> NDArray:
    try:
        if low is None:
            return signal.butter(order, high, "lowpass", fs=sfreq, output="sos")
        if high is None:
            return signal.butter(order, low, "highpass", fs=sfreq, output="sos")
        return signal.butter(order // 2, [low, high], "bandpass", fs=sfreq, output="sos")
    except OverflowError:
        return np.full((1, 6), np.nan)


def _rounding_error(sos: NDArray) -> float:
    """Estimate the worst error: that of the signal after some section, times the gain to come."""
    if not np.isfinite(sos).all() or not sos[0, 0]:
        return np.inf
    poles = np.concatenate([np.roots(section[3:]) for section in sos])
    delay = np.exp(-1j * np.r_[abs(np.angle(poles)), np.linspace(0, np.pi, 64)])
    powers = delay ** np.arange(3)[:, None]
    gains = abs(sos[:, :3] @ powers / (sos[:, 3:] @ powers))
    so_far, to_come = gains.cumprod(axis=0).max(axis=1), gains[::-1].cumprod(axis=0).max(axis=1)
    return float(np.finfo(float).eps * np.max(so_far[:-1] * to_come[-2::-1]))


def apply_filter(sos: NDArray, X: NDArray, *, causal: bool = False) -> NDArray:
    """Filter X of shape (n, ..., n_times) forward and backward, or forward only if ``causal``.

    Where an epoch stands still, the output is that of a constant, which is exactly zero unless the
    filter is a low-pass. The stretches on either side are filtered apart.
    """
    filtered = np.empty(X.shape, X.dtype)
    step = max(1, _BLOCK_VALUES // X[0].size)
    sos = np.array(sos, float)  # SciPy refuses the read-only array of a memory-mapped model
    low_pass = bool(sos[:, :3].sum(axis=1).all())

    def run(block: NDArray) -> NDArray:
        # As if the first value had always been there, so that an offset does not ring.
        first = block[..., :1].astype(float)
        changes = (_forward if causal else _forward_backward)(sos, block - first)
        return changes + first if low_pass else changes

    for start in range(0, len(X), step):
        filtered[start : start + step] = run(X[start : start + step])
    for index, live in broken_epochs(X):
        filtered[index] = X[index] if low_pass else 0
        for part in live:
            filtered[index, ..., part] = run(X[index, ..., part])
    return filtered


def _forward(sos: NDArray, X: NDArray) -> NDArray:
    """Give ``sosfilt(sos, X)`` from rest, by matrix products over a few samples at a time."""
    n_times, n_states = X.shape[-1], 2 * len(sos)
    rows = X.reshape(-1, n_times)
    if len(rows) < _STEP or n_states > _STEP // 2:  # too few to pay for a Python step
        return signal.sosfilt(sos, X)
    jump = _jump(sos.tobytes())
    filtered, given = np.empty(rows.shape), np.zeros((len(rows), n_states + _STEP))
    for start in range(0, n_times, _STEP):
        stop = n_states + min(_STEP, n_times - start)
        given[:, n_states:stop] = rows[:, start : start + _STEP]
        np.matmul(
            given[:, :stop], jump[:stop, n_states:stop], out=filtered[:, start : start + _STEP]
        )
        given[:, :n_states] = given @ jump[:, :n_states]
    return filtered.reshape(X.shape)


@lru_cache(maxsize=32)
def _jump(sections: bytes) -> NDArray:
    """Give the matrix from (state, next samples) to (next state, their output)."""
    sos = np.frombuffer(sections).reshape(-1, 6).copy()
    units = np.eye(2 * len(sos) + _STEP)
    before = units[:, :-_STEP].reshape(len(units), -1, 2).swapaxes(0, 1)
    output, after = signal.sosfilt(sos, units[:, -_STEP:], zi=before)
    return np.hstack([after.swapaxes(0, 1).reshape(len(units), -1), output])


def _forward_backward(sos: NDArray, X: NDArray) -> NDArray:
    # SciPy's own padding, cut down for epochs that are shorter than it.
    return signal.sosfiltfilt(sos, X, padlen=min(3 * (2 * len(sos) + 1), X.shape[-1] - 1))
