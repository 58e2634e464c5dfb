"""Put one recording's trials into coordinates that people and days share.

A frame is a dict of arrays that is learned from the recording without labels:

- ``gains`` (n_channels,): what brings each channel to unit variance; zero for a dead one.
- ``floors``, ``ceilings`` (n_channels,): the amplitudes that each channel then seldom leaves.
- ``n_sources`` (): how many of the channels are independent.
- ``own`` (): whether it is the frame of the recording that it will be used on.
- ``whitener`` (n_channels, n_channels): measures each moment's power, of which one is typical.
- ``ridges`` (n_views, n_channels): added to the diagonal of each view's covariances.
- ``centres`` (n_views, n_channels, n_channels): the points of tangency.
- ``offset`` (n_features,): the mean of the features.

A view is the signal in one band. Its features are the tangent vector of its covariance at unit
power, and then the logarithm of that power, its level.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from skeeg._linalg import (
    RANK_TOLERANCE,
    SILENT,
    amplitude_range,
    blocks,
    epoch_covariances,
    epoch_variances,
    inverse_root,
    is_loud,
    is_quiet,
    log_map,
    loose_channels,
    matrix_function,
    mean_and_logs,
    reciprocal,
    typical_scales,
    upper_triangles,
)
from skeeg._validation import count_sources

Frame = dict[str, NDArray]

# Sub-bands of half an octave part low mu, high mu and two betas, which people use differently.
_BANDS_PER_OCTAVE, _MOST_BANDS = 2, 8
# Of the median eigenvalue: enough for a narrow band's logarithm, too little to hide weak sources.
_RIDGE = 0.07
# A moment is weighed by 1 / (_SOFTNESS + its power), as under Student's t. Bursts lose their say,
# while overall power, which may tell the classes apart, keeps part of its own.
_SOFTNESS = 0.5
_MOMENT = 0.2  # seconds: two cycles of mu, so that the weights do not follow the wave itself
# Half of LocalTangentSpace's exponent, since a source does not lie under the same electrode in all.
_LOCALITY = 0.25
# Overall power swings with alertness, and every view repeats it, so it counts for little in each.
_LEVEL_WEIGHT = 0.5
_FARTHEST = 1e-3  # a channel that is dead in the source may be alive in a target


def learn_frame(
    X: NDArray, weights: NDArray, sfreq: float, band: tuple[float, float]
) -> tuple[Frame, NDArray]:
    """Learn the frame of band-passed nonzero epochs; also give their features in it.

    The features, of shape (n_epochs, n_features), have a mean of zero under ``weights``.
    """
    variances = epoch_variances(X)
    gains = reciprocal(typical_scales(variances))
    X = X * gains[:, None]
    frame = {"own": np.array(True), "gains": gains}
    frame["floors"], frame["ceilings"] = amplitude_range(variances * gains**2)
    frame["n_sources"] = np.array(count_sources(X, squared=False))
    frame["whitener"] = _robust_whitener(X, sfreq)
    views = _view_covariances(X, _power(X, frame["whitener"], sfreq), sfreq, band)
    levels = _take_levels(views, frame["whitener"])
    frame["ridges"] = np.array([_ridge(view.mean(axis=0)) for view in views])
    # One pass comes so near the mean that subtracting the logs' own mean does the rest.
    tangents = [
        mean_and_logs(view + np.diag(ridge), weights, max_iter=1)
        for view, ridge in zip(views, frame["ridges"], strict=True)
    ]
    features = _flatten([tangent.logs for tangent in tangents], levels)
    frame["centres"] = np.array([tangent.mean for tangent in tangents])
    frame["offset"] = np.average(features, axis=0, weights=weights)
    return frame, features - frame["offset"]


def features_in(
    frame: Frame, X: NDArray, sfreq: float, band: tuple[float, float]
) -> tuple[NDArray, NDArray]:
    """Give band-passed epochs' features, and their mean power, which is zero for a dead one."""
    X = X * frame["gains"][:, None]
    lost = _lost_channels(frame, X)
    unexplained = {
        epoch: _interpolate(X[epoch], lost[epoch], frame["whitener"])
        for epoch in np.flatnonzero(lost.any(axis=1))
    }
    power = _power(X, frame["whitener"], sfreq)
    views = _view_covariances(X, power, sfreq, band)
    levels, logs = _take_levels(views, frame["whitener"]), []
    for view, ridge, centre in zip(views, frame["ridges"], frame["centres"], strict=True):
        W = inverse_root(centre)
        for epoch, channels in unexplained.items():
            view[epoch][np.ix_(channels, channels)] += np.linalg.inv(
                W[:, channels].T @ W[:, channels]
            )
        logs.append(log_map(view + np.diag(ridge), W))
    means = power.sum(axis=1) / np.maximum(np.count_nonzero(power, axis=1), 1)
    return _flatten(logs, levels) - frame["offset"], means


def common_frame(frames: Sequence[Frame]) -> tuple[Frame, NDArray]:
    """Average frames for someone not yet seen; also give each one's centre as features in that."""
    if len(frames) == 1:
        return frames[0] | {"own": np.array(False)}, np.zeros((1, len(frames[0]["offset"])))
    each = {key: np.array([frame[key] for frame in frames]) for key in frames[0]}
    # Gains and shapes are averaged apart, so that people may differ in any channel's unit.
    alive = each["gains"] > 0
    log_gains = np.log(np.where(alive, each["gains"], 1))
    typical = log_gains.sum(axis=0) / np.maximum(alive.sum(axis=0), 1)
    scatters = np.linalg.inv(each["whitener"].mT @ each["whitener"])
    views = each["centres"].swapaxes(0, 1)
    tangents = [mean_and_logs(view, max_iter=1) for view in views]
    common = {
        "own": np.array(False),
        "n_sources": np.array(each["n_sources"].min()),
        "gains": np.exp(typical) * alive.any(axis=0),
        "floors": each["floors"].min(axis=0),
        "ceilings": each["ceilings"].max(axis=0),
        "whitener": mean_and_logs(scatters, max_iter=1).whitener,
        "ridges": np.exp(np.log(each["ridges"]).mean(axis=0)),
        "centres": np.array([tangent.mean for tangent in tangents]),
        "offset": each["offset"].mean(axis=0),
    }
    shifts = (typical - log_gains) * alive
    ratios = np.exp(shifts - shifts.mean(axis=1, keepdims=True))
    squares = ratios[:, :, None] * ratios[:, None, :]
    logs = [log_map(view * squares, t.whitener) for view, t in zip(views, tangents, strict=True)]
    return common, _flatten(logs, np.zeros(views.shape[:2]))


def feature_weights(frames: Sequence[Frame], features: NDArray) -> NDArray:
    """Weigh down pairs of distant channels, give every view the same say, and all a norm of one.

    Nearness is read from the root of the centres, as in ``LocalTangentSpace``.
    """
    roots = [matrix_function(_correlation(frame["centres"][0]), np.sqrt) for frame in frames]
    nearness = np.mean([abs(_correlation(root)) for root in roots], axis=0)
    pairs = np.maximum(nearness[np.triu_indices_from(nearness)], _FARTHEST) ** _LOCALITY
    pairs = np.append(pairs, _LEVEL_WEIGHT)
    energies = np.einsum("nf,nf->f", features, features).reshape(-1, len(pairs)) @ pairs**2
    sizes = np.sqrt(np.maximum(energies / len(features), SILENT) * len(energies))
    return (pairs / sizes[:, None]).ravel()


def _view_covariances(
    X: NDArray, power: NDArray, sfreq: float, band: tuple[float, float]
) -> NDArray:
    """Compute covariances (n_views, n_epochs, n, n), from one spectrum of each weighted epoch."""
    n_epochs, n_channels, n_times = X.shape
    n_fft = fft.next_fast_len(max(n_times, round(sfreq)), real=True)
    responses = _responses(fft.rfftfreq(n_fft, 1 / sfreq), *band)
    # Each view is next to nothing outside a few bins, and those alone are multiplied.
    heard = [np.flatnonzero(response > 0.05 * response.max()) for response in responses]
    spans = [slice(bins[0], bins[-1] + 1) for bins in heard]
    weights = _say(power) / n_fft
    views = np.empty((len(responses), n_epochs, n_channels, n_channels))
    for rows in blocks(X):
        spectra = fft.rfft(X[rows] * np.sqrt(weights[rows, None]), n_fft)
        for view, response, span in zip(views, responses, spans, strict=True):
            parts = np.ascontiguousarray(spectra[..., span] * response[span]).view(float)
            np.matmul(parts, parts.mT, out=view[rows])
    return views


def _take_levels(views: NDArray, W: NDArray) -> NDArray:
    """Bring covariances to unit power, in place; give the powers' logs, (n_views, n_epochs)."""
    levels = np.maximum(np.einsum("vnij,ij->vn", views, W.T @ W) / len(W), SILENT)
    views /= levels[..., None, None]
    return np.log(levels)


def _flatten(logs: Sequence[NDArray], levels: NDArray) -> NDArray:
    """Lay out each view's upper triangle and then its level; shape (n_epochs, n_features)."""
    return np.column_stack(
        [
            part
            for log, level in zip(logs, levels, strict=True)
            for part in (upper_triangles(log), level)
        ]
    )


def _responses(freqs: NDArray, low: float, high: float) -> list[NDArray]:
    """Give each view's gain: the whole band, the same tilted by 6 dB an octave, and sub-bands."""
    n_bands = min(round(_BANDS_PER_OCTAVE * np.log2(high / low)), _MOST_BANDS)
    whole = 1.0 * (freqs >= low / 1.5) * (freqs <= max(high * 1.5, low + 1))
    responses = [whole, whole * freqs / np.hypot(freqs, high)]
    for a, b in pairwise(np.geomspace(low, high, n_bands + 1) if n_bands > 1 else ()):
        width = (freqs * (b - a)) ** 2  # the gain of a Butterworth band-pass with four poles
        responses.append(whole * width / np.hypot(width, (freqs**2 - a * b) ** 2))
    return responses


def _power(X: NDArray, W: NDArray, sfreq: float) -> NDArray:
    """Measure each moment's power under a whitener, or zero in padding; (n_epochs, n_times)."""
    power = np.empty((len(X), X.shape[2]))
    for rows in blocks(X):
        white = W @ X[rows]
        power[rows] = np.einsum("nct,nct->nt", white, white) / len(W)
    live = power > SILENT
    size = min(round(_MOMENT * sfreq / 2), X.shape[2]) * 2 + 1
    # Not a running sum, whose rounding would carry a huge artifact into the quiet after it.
    total, count = ndimage.convolve1d(np.array([power, live]), np.ones(size), mode="constant")
    return np.divide(total, count, out=np.zeros_like(total), where=live)


def _say(power: NDArray) -> NDArray:
    """Give each sample's weight in its epoch's covariance."""
    live = power > 0
    return live / (_SOFTNESS + power) / np.maximum(live.sum(axis=1, keepdims=True), 1)


def _robust_whitener(X: NDArray, sfreq: float) -> NDArray:
    """Whiten the mean of covariances that each have the same power, for a median power of one."""
    covariances = epoch_covariances(X)
    W = np.eye(X.shape[1])
    for _ in range(3):  # a burst is found by its size, and then by its shape
        sizes = np.einsum("nij,ij->n", covariances, W.T @ W)
        shares = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        scatter = np.tensordot(shares, covariances, 1)
        W = inverse_root(scatter + np.diag(_ridge(scatter)))
    power = _power(X, W, sfreq)
    return W / np.sqrt(np.median(power[power > 0]))


def _ridge(C: NDArray) -> NDArray:
    """Give a diagonal that is small beside most directions of C, whatever a few strong ones do."""
    variances = np.diag(C)
    live = variances > 0
    values = np.linalg.eigvalsh(_correlation(C[np.ix_(live, live)]))
    typical = np.median(values[values > RANK_TOLERANCE * values[-1]])
    return _RIDGE * typical * np.where(live, variances, np.median(variances[live]))


def _lost_channels(frame: Frame, X: NDArray) -> NDArray:
    """Mark, in (n_epochs, n_channels), the standardized channels that have gone flat or loose."""
    variances = epoch_variances(X)
    lost = is_quiet(variances, np.sign(frame["gains"]))
    if not frame["own"]:  # a channel may well have another gain in someone else
        return lost
    # A class may make one channel loud too, but not louder than it was in the frame's own trials.
    above = variances > frame["ceilings"] ** 2
    # A flat channel is as unlike its prediction as a loose one, and would hide it.
    rows = above.any(axis=1) & ~lost.any(axis=1)
    lost[rows] = above[rows] & loose_channels(frame["whitener"] @ X[rows], frame["whitener"])[0]
    return lost | is_loud(variances, frame["ceilings"])


def _interpolate(x: NDArray, lost: NDArray, W: NDArray) -> NDArray:
    """Fill an epoch's lost channels, in place, with what the others predict; give their numbers."""
    x[lost] = -np.linalg.lstsq(W[:, lost], W[:, ~lost])[0] @ x[~lost]
    return np.flatnonzero(lost)


def _correlation(C: NDArray) -> NDArray:
    scales = np.sqrt(np.diag(C))
    return C / np.outer(scales, scales)
