"""Tell blinks and eye movements from everything else, by a component's three signatures."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal
from scipy.special import expit

from skeeg.artifacts._bands import FRAME_RATE, SLOW
from skeeg.artifacts._refit import MOSTLY_SLOW, PARTLY_SLOW, Components, slow_share
from skeeg.artifacts._windows import WINDOW, Windows, resting_amplitude

_HEIGHT = 6.0  # times the background; waking slow waves stay below about five
_HEIGHT_WITH_EOG = 4.0
_LONGEST_BLINK = 0.4  # seconds at half height


def recognise(
    windows: Windows, components: Components, positions: NDArray | None
) -> tuple[NDArray, NDArray, NDArray]:
    """Give each component's kind, its score from 0 to 1, and the height of its largest events.

    The score is that of the weakest piece of evidence, and each passes 0.5 at its limit.
    """
    kinds, scores, heights = [], [], []
    for pattern, spatial_filter, spectrum, _, active, _ in zip(*components, strict=True):
        source = windows.waveform(spatial_filter)
        height = _event_height(source, active)
        confirmed = _side_correlation(source[active], windows.side[:, active]) > 0.8
        background = max(np.median(windows.spread), resting_amplitude(source) / 1.5)
        pulsed = _is_pulsed(windows.waveform(spatial_filter, slice(SLOW.stop)), source, active)
        # Large pulses are blinks even if muscle comes with them, or a sparse montage has only
        # one electrode that sees them.
        obvious = pulsed and height > 1.5 * _HEIGHT * background
        trusted = confirmed or (obvious and len(pattern) < 16)
        score = min(
            _above(height / background, _HEIGHT_WITH_EOG if confirmed else _HEIGHT, 1.0),
            _above(slow_share(spectrum), PARTLY_SLOW if obvious else MOSTLY_SLOW, 0.07),
            1.0 if trusted else _spatial_evidence(pattern),
            _frontal_evidence(pattern, positions),
        )
        blink = pulsed and not _is_lateral(pattern, positions)
        kinds.append("other" if score < 0.5 else "blink" if blink else "eye_movement")
        scores.append(score)
        heights.append(height)
    return np.array(kinds), np.array(scores), np.array(heights)


def _above(value: NDArray | float, limit: float, softness: float) -> float:
    return float(expit((value - limit) / softness))


def _event_height(source: NDArray, active: NDArray) -> float:
    """Average the largest separate events, up to three: eye activity recurs, accidents don't."""
    sizes = abs(source).max(axis=1) * active
    peaks, _ = signal.find_peaks(np.r_[0, sizes, 0], distance=3)
    n_events = int(np.clip(round(source.size / FRAME_RATE / 15), 1, 3))
    return float(np.sort(sizes[peaks - 1])[-n_events:].sum() / n_events)


def _side_correlation(source: NDArray, side: NDArray) -> float:
    norms = np.linalg.norm(side, axis=(1, 2)) * np.linalg.norm(source)
    products = abs(np.tensordot(side, source, 2))
    return float(np.max(products / np.where(norms > 0, norms, 1), initial=0))


def _spatial_evidence(pattern: NDArray) -> float:
    """Doubt a pattern that is one loose electrode, or the reference and so equal everywhere."""
    if len(pattern) < 3:
        return 1.0
    contrast = np.sort(abs(pattern - np.median(pattern)))
    runner_up = contrast[-2] / (contrast[-1] or 1)
    # The denser the cap, the nearer the second electrode is to the eyes.
    least = np.interp(len(pattern), [4, 32], [0.1, 0.3])
    return min(_above(runner_up, least, least / 5), _above(np.ptp(pattern), 0.45, 0.05))


def _frontal_evidence(pattern: NDArray, positions: NDArray | None) -> float:
    """Ask that the pattern stand out in the front third of the montage, whatever the reference."""
    if positions is None or np.ptp(positions[:, 1]) <= np.ptp(positions[:, 0]) / 2:
        return 1.0
    front = positions[:, 1] >= positions[:, 1].max() - np.ptp(positions[:, 1]) / 3
    contrast = abs(pattern - np.median(pattern))
    return _above(contrast[front].max() / (contrast.max() or 1), 0.6, 0.08)


def _is_lateral(pattern: NDArray, positions: NDArray | None) -> bool:
    """Tell whether the pattern has two poles, left and right if positions can say so."""
    contrast = pattern - np.median(pattern)
    poles = contrast.argmin(), contrast.argmax()
    balanced = min(abs(contrast[list(poles)])) > 0.5 * abs(contrast).max()
    if positions is None:
        return bool(balanced and pattern.min() < -0.4)
    right, front = abs(positions[poles[0], :2] - positions[poles[1], :2])
    # A blink has two poles as well where an electrode lies below one eye, but not one on each side.
    sides = positions[list(poles), 0]
    return bool(balanced and right > front and min(sides.max(), -sides.min()) > right / 5)


def _is_pulsed(whole: NDArray, slow: NDArray, active: NDArray) -> bool:
    """Tell whether the large events are brief and of one sign, as blinks are."""
    near = np.repeat(ndimage.maximum_filter1d(active, 3), WINDOW)
    size = abs(slow.ravel()) * near
    peaks, _ = signal.find_peaks(size, height=size.max() / 3, distance=FRAME_RATE)
    if not len(peaks):
        return False
    signs = np.sign(slow.ravel()[peaks])
    # After a blink the signal is back where it was; after a saccade it is not, on one side.
    reach = round(_LONGEST_BLINK * FRAME_RATE / 1.5)
    at = np.clip(peaks + np.array([[-reach], [0], [reach]]), 0, whole.size - 1)
    before, top, after = whole.ravel()[at] * signs
    returns = top - np.maximum(before, after) > 0.5 * (top - np.minimum(before, after))
    return bool(abs(np.mean(signs * returns)) > 0.5)
