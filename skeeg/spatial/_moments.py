"""Moments of a filter's output, over samples or over trials.

Whitened data is held as samples (n_dims, n_samples), or as trial covariances (n_trials, n_dims,
n_dims). A sample x is a covariance x x' of rank one, so one formula serves both.
"""

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from skeeg._linalg import blocks
from skeeg.spatial._diagonalize import output_powers
from skeeg.spatial._search import Solution

_SMOOTHING = 1e-3  # of the mean power: rounds the corner that |y| has at zero


def whitened_samples(W: NDArray, epochs: NDArray, rows: NDArray) -> NDArray:
    """Join the chosen epochs as (rank, n_samples), less the samples that are all zero."""
    samples = np.empty((len(W), len(rows), epochs.shape[2]))
    for block in blocks(samples.swapaxes(0, 1)):
        samples[:, block] = (W @ epochs[rows[block]]).swapaxes(0, 1)
    live = samples.any(axis=0)
    return samples.reshape(len(W), -1) if live.all() else samples[:, live]


def restrict(data: NDArray, basis: NDArray) -> NDArray:
    """Express the data in the span of the rows of ``basis``."""
    return basis @ data if data.ndim == 2 else basis @ data @ basis.T


def _through(data: NDArray, w: NDArray) -> NDArray:
    """Give each sample's output (n,), or each covariance times w (n, n_dims)."""
    return w @ data if data.ndim == 2 else (data.reshape(-1, len(w)) @ w).reshape(len(data), -1)


def _power(one: NDArray, other: NDArray, w: NDArray) -> NDArray:
    """Give ``v' C w`` for each C, from the data through v and through w."""
    return one * other if one.ndim == 1 else one @ w


def _pull(data: NDArray, output: NDArray, weights: NDArray) -> NDArray:
    """Average ``weight * C w``, which is half the gradient of the weighted mean power."""
    return (data @ (weights * output) if data.ndim == 2 else weights @ output) / len(weights)


def lp_norms(data: NDArray, filters: NDArray, p: float) -> NDArray:
    """Compute the Lp norm of each filter's output, as a mean over the data."""
    power = np.square(filters @ data) if data.ndim == 2 else output_powers(filters, data).T
    return np.mean((power + _SMOOTHING) ** (p / 2), axis=1) ** (1 / p)


def norm_ratio(point: NDArray, loud: NDArray, quiet: NDArray, p: float) -> tuple[float, NDArray]:
    """Divide the Lp norm of ``quiet`` by that of ``loud`` through one filter; add the gradient."""
    w, logs, slopes = point[0], [], []
    for data in (quiet, loud):
        output = _through(data, w)
        power = _power(output, output, w) + _SMOOTHING
        raised = power ** (p / 2)
        logs.append(np.log(raised.mean()) / p)
        slopes.append(_pull(data, output, raised / power) / raised.mean())
    ratio = float(np.exp(logs[0] - logs[1]))
    return ratio, ratio * (slopes[0] - slopes[1])[None]


def kurtosis_start(data: NDArray) -> NDArray:
    """Find the direction whose power varies most with all others; exact for independent sources."""
    if data.ndim == 2:
        spread = (data * np.einsum("ct,ct->t", data, data)) @ data.T
    else:
        rows = data.reshape(-1, data.shape[1])
        spread = rows.T @ rows
    return np.linalg.eigh(spread)[1].T[-1:]


def maximize_kurtosis(data: NDArray, start: NDArray, max_iter: int, tol: float) -> Solution:
    """Climb the mean squared power on the unit sphere by conjugate gradients.

    Along a line it is a ratio of quartics, so each step is the best root of a quartic (Zarzoso and
    Comon 2010). The search stops when a step gains less than ``tol`` of the value.
    """
    w, output = start[0], _through(data, start[0])
    direction = previous = np.zeros_like(w)
    n_iter, change = 0, np.inf
    power = _power(output, output, w)
    value = np.mean(power**2)
    while n_iter < max_iter and change > tol:
        n_iter += 1
        gradient = _pull(data, output, power)
        gradient -= (gradient @ w) * w
        if np.linalg.norm(gradient) <= 1e-9 * value:
            change = 0.0
            break
        memory = gradient @ (gradient - previous) / (previous @ previous) if n_iter > 1 else 0
        direction = gradient + max(memory, 0) * direction
        direction -= (direction @ w) * w
        unit = direction / np.linalg.norm(direction)
        along = _through(data, unit)
        step = _best_step(power, _power(along, output, w), _power(along, along, unit))
        # Measured, not assumed: an error in the length of w would feed on itself.
        length = np.linalg.norm(w + step * unit)
        w, output = (w + step * unit) / length, (output + step * along) / length
        power, previous = _power(output, output, w), gradient
        change, value = 1 - value / np.mean(power**2), np.mean(power**2)
    return Solution(w[None], -value, n_iter, change)


def _best_step(own: NDArray, cross: NDArray, other: NDArray) -> float:
    """Maximize ``sum((own + 2 cross t + other t²)²) / (1 + t²)²`` over t."""
    a, b, c = own @ own, 4 * own @ cross, 4 * cross @ cross + 2 * own @ other
    d, e = 4 * cross @ other, other @ other
    steps = np.append(
        polynomial.polyroots([b, 2 * c - 4 * a, 3 * (d - b), 4 * e - 2 * c, -d]).real, 0
    )
    return steps[np.argmax(polynomial.polyval(steps, [a, b, c, d, e]) / (1 + steps**2) ** 2)]
