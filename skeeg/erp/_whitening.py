"""Whitening of epochs against a stationary model of their background.

The covariance is taken to depend on the lag between two samples and not on their latency. So
ongoing activity ends with unit variance in every direction, while whatever varies between trials
at a fixed latency, as a target response does, keeps a variance above one and can be found.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from skeeg._linalg import RANK_TOLERANCE, loose_channels, orient
from skeeg.erp._toeplitz import block_toeplitz

RATE = 32  # Hz; event-related potentials hold little above half of this
_CONTEXT = 0.35  # seconds kept on each side of the window, to tell the background by
_MAX_SOURCES = 16
_MAX_LAG = 8  # samples at RATE
_GROSS = 5.0  # healthy channels of one kind differ in amplitude by less than this
_SUSPECT = 2.0  # times the usual power; a trial with less holds no loose electrode
_CLIPPING_GAIN = 1.06  # restores the variance that clipping sources takes from ordinary trials


class Timing(NamedTuple):
    """The epochs' start and end, and the window of the target response, in seconds."""

    tmin: float
    tmax: float
    window: tuple[float, float]

    @property
    def kept(self) -> tuple[float, float]:
        """The part of the epoch that is analysed."""
        return max(self.tmin, self.window[0] - _CONTEXT), min(self.tmax, self.window[1] + _CONTEXT)

    @property
    def times(self) -> NDArray:
        """The time of each whitened sample."""
        start, end = self.kept
        count = max(round((end - start) * RATE), 4)
        return start + (np.arange(count) + 0.5) * (end - start) / count


class Whitener(NamedTuple):
    """Linear maps, in the order in which they apply, and the centre and level of their output."""

    spatial: NDArray  # (n_sources, n_channels)
    spectral: NDArray  # (n_samples,), a gain for each cosine
    joint: NDArray  # (n_sources * n_samples, n_sources * n_samples)
    centre: NDArray  # (n_sources, n_samples)
    level: float
    suspect: float = np.inf  # the power from which a trial is searched; release 0.1.0 did not


def cosine_coefficients(X: NDArray, timing: Timing) -> NDArray:
    """Expand the analysed part of X (..., n_times) in slow cosines; shape (..., n_samples)."""
    n_times = X.shape[-1]
    first, last = (np.array(timing.kept) - timing.tmin) / (timing.tmax - timing.tmin) * n_times
    first = min(round(first), n_times - 1)
    part = X[..., first : max(round(last), first + 1)]
    length, orders = part.shape[-1], np.arange(len(timing.times))
    basis = np.cos(np.pi * np.outer(np.arange(length) + 0.5, orders) / length) / length
    # Dropping the constant undoes any baseline correction, which would break stationarity.
    basis[:, (orders == 0) | (orders >= length)] = 0
    return np.subtract(part, part[..., :1], dtype=float) @ basis


def fit_whitener(coefficients: NDArray) -> Whitener:
    """Learn a whitener from cosine coefficients (n_trials, n_channels, n_samples)."""
    deviations = coefficients - coefficients.mean(axis=0)
    gains = channel_gains(coefficients)
    spatial, spectral = _separable_whitener(deviations * gains[:, None])
    spatial = spatial * gains
    sources = fft.idct(spatial @ coefficients * spectral, norm="ortho")
    residuals = _equalize(sources - centre(sources))
    values, vectors = np.linalg.eigh(block_toeplitz(residuals, max_lag=_MAX_LAG, shrinkage=0))
    values = np.maximum(values / values.mean(), 0)
    joint = vectors / np.sqrt(values + 0.02) @ vectors.T
    white = (sources.reshape(len(sources), -1) @ joint).reshape(sources.shape)
    middle = centre(white)
    size = np.sqrt(_typical(_power(white - middle)))
    # Filtering leaves some directions empty: it is the others that must have unit variance.
    left = values / (values + 0.02)
    level = float(left.sum() / np.sqrt(len(left) * (left @ left)))
    limiter = _limiter(_equalize(white - middle) * (level / size)) / size
    middle = (middle.ravel() @ limiter).reshape(middle.shape)
    return Whitener(spatial, spectral, joint @ limiter, middle, level, _SUSPECT)


def channel_gains(trials: NDArray) -> NDArray:
    """Give the factor that brings each channel's ordinary trials to unit size; 0 if it is flat."""
    gains = np.zeros(trials.shape[1])
    for channel in range(len(gains)):
        changes = np.subtract(trials[:, channel], trials[:, channel, :1], dtype=float)
        power = changes.var(axis=-1)
        if power.any():
            gains[channel] = np.median(power[power > 0]) ** -0.5
    return gains


def gross(gains: NDArray) -> NDArray:
    """Keep, of some channels' gains, only the differences that are too large to be the scalp's."""
    if not gains.any():
        return np.ones_like(gains)
    relative = gains / np.quantile(gains[gains > 0], 0.5, method="lower")
    return np.where((relative > _GROSS) | (relative < 1 / _GROSS), relative, 1)


def whiten_response(whitener: Whitener, coefficients: NDArray) -> NDArray:
    """Apply only the linear maps; shape (..., n_sources, n_samples)."""
    return _jointly(whitener, whitener.spatial @ coefficients * whitener.spectral)


def whiten_trials(whitener: Whitener, coefficients: NDArray) -> NDArray:
    """Whiten and centre trials, and scale down each one's artifacts."""
    sources = whitener.spatial @ coefficients * whitener.spectral
    trials = _jointly(whitener, sources) - whitener.centre
    if (large := _power(trials).ravel() > whitener.suspect).any():
        _, mended = loose_channels(sources[large], whitener.spatial)
        trials[large] = _jointly(whitener, mended) - whitener.centre
    trials /= np.sqrt(np.maximum(_power(trials), 0.5))
    # A blink is large in one source and leaves the others usable.
    trials /= np.sqrt(np.maximum(np.mean(trials**2, axis=-1, keepdims=True), 1))
    return trials * (whitener.level * _CLIPPING_GAIN)


def recentre(whitener: Whitener, coefficients: NDArray, gains: NDArray) -> Whitener:
    """Adapt a whitener to another recording's mean and units, keeping its coordinates.

    ``gains`` are those of the recording that it was fitted on.
    """
    ratios = channel_gains(coefficients) / np.where(gains > 0, gains, np.inf)
    whitener = whitener._replace(spatial=whitener.spatial * gross(ratios))
    white = whiten_response(whitener, coefficients)
    middle = centre(white)
    size = np.sqrt(_typical(_power(white - middle)))
    return whitener._replace(joint=whitener.joint / size, centre=middle / size)


def centre(trials: NDArray) -> NDArray:
    """Average trials (n_trials, n_rows, n_columns), with less weight on the large ones."""
    return np.average(trials, axis=0, weights=trial_weights(trials))


def trial_weights(trials: NDArray) -> NDArray:
    """Give weights (n_trials,) that are inverse to each trial's power, and at most 2."""
    power = _power(trials - trials.mean(axis=0)).ravel()
    return 1 / np.maximum(power / _typical(power), 0.5)


def _jointly(whitener: Whitener, sources: NDArray) -> NDArray:
    """Finish the whitening of the sources' cosine coefficients, and give them over time."""
    samples = fft.idct(sources, norm="ortho")
    return (samples.reshape(-1, len(whitener.joint)) @ whitener.joint).reshape(samples.shape)


def _separable_whitener(deviations: NDArray) -> tuple[NDArray, NDArray]:
    """Alternate between a spatial whitener and a spectral one, weighting trials by both."""
    spectral, white = np.ones(deviations.shape[-1]), deviations
    for _ in range(3):
        weighted = deviations * np.sqrt(trial_weights(white))[:, None, None]
        flat = weighted * spectral
        values, vectors = np.linalg.eigh(np.tensordot(flat, flat, ((0, 2), (0, 2))))
        kept = np.flatnonzero(values > RANK_TOLERANCE * values[-1])[::-1][:_MAX_SOURCES]
        spatial = (vectors[:, kept] / np.sqrt(values[kept] + 1e-3 * values.mean())).T
        spatial *= orient(spatial)
        spectrum = np.mean((spatial @ weighted) ** 2, axis=(0, 1))
        spectral = (spectrum + 1e-2 * spectrum.mean()) ** -0.5
        white = spatial @ deviations * spectral
    return spatial, spectral


def _limiter(trials: NDArray) -> NDArray:
    """Give a map that brings all directions far stronger than the background down to one level.

    Among those, the one that falls into two classes should win, and not merely the strongest.
    """
    flat = trials.reshape(len(trials), -1)
    ceiling = 2 * (1 + np.sqrt(flat.shape[1] / len(flat))) ** 2  # twice what chance reaches
    # The smaller of the two Gram matrices will do, and a stream starts with few trials.
    wide = len(flat) < flat.shape[1]
    values, vectors = np.linalg.eigh((flat @ flat.T if wide else flat.T @ flat) / len(flat))
    values, vectors = values[values > ceiling], vectors[:, values > ceiling]
    if wide:
        vectors = flat.T @ vectors / np.sqrt(len(flat) * values)
    return np.eye(len(vectors)) - vectors * (1 - np.sqrt(ceiling / values)) @ vectors.T


def _equalize(trials: NDArray) -> NDArray:
    return trials * np.sqrt(trial_weights(trials))[:, None, None]


def _power(trials: NDArray) -> NDArray:
    return np.mean(trials**2, axis=(1, 2), keepdims=True)


def _typical(power: NDArray) -> float:
    """Give the median, or what stands in for it when most trials are alike."""
    return float(max(np.median(power), RANK_TOLERANCE * power.max())) or 1.0
