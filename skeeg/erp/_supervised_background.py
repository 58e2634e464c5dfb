"""Whitening of labelled epochs against what is left when each class's mean is taken away."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from skeeg._linalg import RANK_TOLERANCE, matrix_function
from skeeg.erp._toeplitz import block_toeplitz

RATE = 32  # Hz; event-related potentials hold little above half of this
_MAX_FEATURES = 768  # sources times samples; fit takes time in proportion to its cube
_FLOOR = 0.01  # of a typical variance, added to each, so that none is trusted to be near zero
_MAX_LAG = 10  # samples at RATE; once the spectrum is flat, longer lags hold only error
# The share of the covariance in which all sources have one spectrum and are unrelated. A short
# calibration holds too few seconds of background to say much more.
_SEPARABLE_SHARE = 0.3
_CEILING = 4  # times a channel's typical size; more would leak through the whitening to the rest
_STEEPEST = 3  # slope over curvature in typical epochs; EEG gives 1 to 2, and more is drift
_N_ROUNDS = 3  # of weights, spectrum and spatial covariance in turn; later ones change little


class Background(NamedTuple):
    """Three linear maps that together make the background white."""

    spatial: NDArray  # (n_sources, n_channels)
    temporal: NDArray  # (n_times, n_samples)
    joint: NDArray  # (n_sources * n_samples, n_sources * n_samples)

    def whiten(self, X: NDArray) -> NDArray:
        """Turn (..., n_channels, n_times) into (..., n_sources, n_samples)."""
        sources = self.spatial @ (X @ self.temporal)
        return (sources.reshape(-1, len(self.joint)) @ self.joint).reshape(sources.shape)


def fit_background(
    X: NDArray, codes: NDArray, trust: NDArray, sfreq: float
) -> tuple[Background, NDArray, NDArray]:
    """Model the background of epochs (n_epochs, n_channels, n_times) that have no offsets.

    Returns the model, the sources' patterns (n_channels, n_sources), and a weight for each epoch:
    its ``trust``, lowered if it is far larger than the rest.
    """
    cosines = _without_drift(_slow_cosines(X.shape[-1], sfreq), X)
    coefficients = X @ cosines
    n_samples, weights = cosines.shape[1], trust
    # Differences stand in for the spectrum at first, or drift would set each channel's scale.
    spectral = np.arange(n_samples) / n_samples
    scales = np.median(np.linalg.norm(coefficients * spectral, axis=-1), axis=0)
    inverse_scales = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)
    coefficients *= inverse_scales[:, None]
    for _ in range(_N_ROUNDS):
        residuals = coefficients - class_means(coefficients, codes, weights)[codes]
        weighted = residuals * np.sqrt(weights)[:, None, None]
        axes, sizes = _principal_axes(weighted * spectral, _MAX_FEATURES // n_samples)
        spatial = (axes / sizes).T
        spectrum = np.mean((spatial @ weighted) ** 2, axis=(0, 1))
        spectral = _floored(spectrum, np.median(spectrum)) ** -0.5
        white = spatial @ residuals * spectral
        power = np.mean(white**2, axis=(1, 2))
        weights = trust / (power + max(np.median(power), RANK_TOLERANCE))  # as for a Student's t
        weights /= weights.mean()
    samples = fft.idct(white, norm="ortho") * np.sqrt(weights)[:, None, None]
    temporal = fft.idct(cosines * spectral, norm="ortho")
    background = Background(spatial * inverse_scales, temporal, _joint_whitener(samples))
    return background, scales[:, None] * axes * sizes, weights


def damping(sizes: NDArray, typical: NDArray) -> NDArray:
    """Give the factors (n_epochs, n_channels) that bring ``sizes`` down to a ceiling."""
    limits = _CEILING * typical
    return np.divide(limits, sizes, out=np.ones_like(sizes), where=sizes > limits)


def class_means(X: NDArray, codes: NDArray, weights: NDArray) -> NDArray:
    """Give each class's weighted mean; shape (n_classes, ...)."""
    members = (codes == np.arange(codes.max() + 1)[:, None]) * weights
    return np.tensordot(members / members.sum(axis=1, keepdims=True), X, 1)


def _slow_cosines(n_times: int, sfreq: float) -> NDArray:
    """Give the cosines below half of RATE; shape (n_times, n_samples)."""
    orders = np.arange(min(max(round(n_times / sfreq * RATE), 4), n_times))
    cosines = np.cos(np.pi * np.outer(np.arange(n_times) + 0.5, orders) / n_times) / n_times
    # Dropping the constant undoes any baseline correction, which would break stationarity.
    cosines[:, 0] = 0
    return cosines


def _without_drift(cosines: NDArray, X: NDArray) -> NDArray:
    """Make the cosines discount a slope, by as much as those in X are too steep for EEG.

    A slope leaks into every other cosine, so no spectrum can discount it. Removing it always would
    also take part of a slow response from recordings that were high-passed.
    """
    if len(cosines) < 3:
        return cosines
    shapes = np.linalg.qr(np.vander(np.linspace(-1, 1, len(cosines)), 3, increasing=True))[0]
    _, slopes, bends = np.median(abs(X @ shapes), axis=0).T
    excess = np.max(slopes[bends > 0] / bends[bends > 0], initial=_STEEPEST) / _STEEPEST
    return cosines - (1 - 1 / excess) * np.outer(shapes[:, 1], shapes[:, 1] @ cosines)


def _principal_axes(X: NDArray, limit: int) -> tuple[NDArray, NDArray]:
    """Give the strongest spatial axes (n_channels, n_sources), and the spread along each."""
    values, vectors = np.linalg.eigh(np.tensordot(X, X, ((0, 2), (0, 2))) / len(X))
    kept = np.flatnonzero(values >= RANK_TOLERANCE * values[-1])[-limit:]
    return vectors[:, kept], np.sqrt(_floored(values[kept], values.mean()))


def _floored(variances: NDArray, typical: float) -> NDArray:
    # Channels have unit size here. The second floor serves epochs with no background at all.
    return variances + max(_FLOOR * typical, RANK_TOLERANCE)


def _joint_whitener(samples: NDArray) -> NDArray:
    _, n_sources, n_samples = samples.shape
    full = block_toeplitz(samples, max_lag=_MAX_LAG, shrinkage=_FLOOR)
    shared = np.einsum("asat->st", full.reshape(2 * (n_sources, n_samples))) / n_sources
    blend = (1 - _SEPARABLE_SHARE) * full + _SEPARABLE_SHARE * np.kron(np.eye(n_sources), shared)
    # The symmetric root keeps each source apart, which the model of artifacts relies on.
    return matrix_function(blend, lambda values: np.maximum(values, RANK_TOLERANCE) ** -0.5)
