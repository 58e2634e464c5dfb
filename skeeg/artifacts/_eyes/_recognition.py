"""Tell the eyes from everything else, by a component's three signatures.

Each piece of evidence is a measure over its limit, so 1 is the border for all of them, and a
component is as likely to be the eyes as its weakest piece allows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from skeeg.artifacts._bands import FRAME_RATE, SLOW
from skeeg.artifacts._eyes._refit import Candidate, slow_share
from skeeg.artifacts._eyes._windows import WINDOW, Windows, resting_amplitude

_HEIGHT = 6.0  # times a typical channel's background; waking slow waves stay below about five
_PROMINENCE = 5.5  # times the source's own background; Gaussian noise peaks near four
_SOUGHT = 7.0  # the same for a source whose direction was chosen for its peaks
_FAST_SHARE = 0.3  # of the power may lie above 8 Hz
_EOG_CORRELATION = 0.8  # with a side channel; frontal brain activity that leaks there gives less
_CORROBORATED = 1.5  # eases the limits on size for what EOG or a blink's shape confirms
_RUNNER_UP = (0.1, 0.3)  # the second electrode over the first, on 4 channels and from 32 up
_RANGE = 0.45  # of a pattern over its peak; the reference's own noise is equal everywhere
_FRONTAL = 0.6  # the peak in the front third of the montage over the peak anywhere
_BESIDE_THE_EYES = 0.5  # of a further pattern's energy lies where known eyes are seen
_SEEN = 0.3  # of their peak, from which they count as seen in full
_BALANCED = 0.5  # the weaker pole of a sideways pattern over the stronger
RETURN = 0.27  # seconds from its peak by which a blink is mostly over
_APART = 5  # windows between events that count as separate
_SPARSE = 16  # channels, below which a single one may see the eyes


class Verdict(NamedTuple):
    """A candidate's kind, and its weakest piece of evidence for being the eyes."""

    of: Candidate
    kind: str
    evidence: float


def judge(windows: Windows, candidate: Candidate, positions: NDArray | None) -> Verdict:
    """Give a candidate its kind, with nothing else known."""
    evidence = _evidence(windows, candidate, positions)
    if evidence < 1:
        return Verdict(candidate, "other", evidence)
    blink = not _is_lateral(candidate.pattern, positions) and _is_pulsed(windows, candidate)
    return Verdict(candidate, "blink" if blink else "eye_movement", evidence)


def _evidence(windows: Windows, candidate: Candidate, positions: NDArray | None) -> float:
    pattern, active = candidate.pattern, candidate.active
    source = windows.waveform(candidate.filter)
    height = event_height(source, active)
    size = height / np.median(windows.spread) / _HEIGHT
    prominence = height / resting_amplitude(source) / _PROMINENCE
    confirmed = _correlation(source[active], windows.slow_side()[:, active]) > _EOG_CORRELATION
    # Large pulses are blinks even if muscle comes with them, or if a sparse montage has only one
    # electrode that sees them.
    obvious = min(size, prominence) > _CORROBORATED and _is_pulsed(windows, candidate)
    trusted = confirmed or (obvious and len(pattern) < _SPARSE)
    return min(
        min(size, prominence) * (_CORROBORATED if confirmed else 1),
        slow_share(candidate.spectrum) / (_FAST_SHARE if obvious else 1 - _FAST_SHARE),
        np.inf if trusted else _breadth(pattern),
        _frontality(pattern, positions),
    )


def further_evidence(
    source: NDArray, candidate: Candidate, known: NDArray, positions: NDArray | None
) -> float:
    """Weigh a component that is too small to judge alone, by the pattern of known eyes."""
    pattern = candidate.pattern[: len(known)]
    seen, energy = abs(_contrast(known)), _contrast(pattern) ** 2
    beside = energy @ np.minimum(seen / _SEEN, 1) / (energy.sum() or 1)
    # EOG electrodes are beside the eyes by design.
    on_side = abs(candidate.pattern[len(known) :]).max(initial=0) > abs(pattern).max()
    return min(
        event_height(source, candidate.active) / resting_amplitude(source) / _SOUGHT,
        slow_share(candidate.spectrum) / (1 - _FAST_SHARE),
        np.inf if on_side or len(known) < _SPARSE else beside / _BESIDE_THE_EYES,
        _breadth(candidate.pattern),
        _frontality(pattern, positions),
    )


def event_height(source: NDArray, active: NDArray) -> float:
    """Give the median of the largest events, up to three: eyes recur, and accidents don't."""
    sizes = abs(source).max(axis=1) * active
    peaks, _ = signal.find_peaks(np.r_[0, sizes, 0], distance=_APART)
    n_events = int(np.clip(round(source.size / FRAME_RATE / 15), 1, 3))
    return float(np.median(np.sort(np.r_[np.zeros(n_events), sizes[peaks - 1]])[-n_events:]))


def _correlation(source: NDArray, side: NDArray) -> float:
    norms = np.linalg.norm(side, axis=(1, 2)) * np.linalg.norm(source)
    products = abs(np.tensordot(side, source, 2))
    return float(np.max(products / np.where(norms > 0, norms, 1), initial=0))


def _contrast(pattern: NDArray) -> NDArray:
    """Free a pattern of its reference, and give it a peak magnitude of 1."""
    contrast = pattern - np.median(pattern)
    return contrast / (abs(contrast).max() or 1)


def _breadth(pattern: NDArray) -> float:
    """Doubt a pattern that is one loose electrode, or the reference."""
    if len(pattern) < 3:
        return np.inf
    # The denser the cap, the nearer the second electrode is to the eyes.
    least = np.interp(len(pattern), [4, 32], _RUNNER_UP)
    return float(min(np.sort(abs(_contrast(pattern)))[-2] / least, np.ptp(pattern) / _RANGE))


def _frontality(pattern: NDArray, positions: NDArray | None) -> float:
    if positions is None or np.ptp(positions[:, 1]) <= np.ptp(positions[:, 0]) / 2:
        return np.inf
    front = positions[:, 1] >= positions[:, 1].max() - np.ptp(positions[:, 1]) / 3
    return float(abs(_contrast(pattern))[front].max() / _FRONTAL)


def _is_lateral(pattern: NDArray, positions: NDArray | None) -> bool:
    """Tell whether the pattern has two poles, left and right if positions can say so."""
    contrast = _contrast(pattern)
    poles = [contrast.argmin(), contrast.argmax()]
    if abs(contrast[poles]).min() <= _BALANCED:
        return False
    if positions is None:
        return bool(pattern.min() < -_BALANCED * pattern.max())
    # A blink has two poles as well where an electrode lies below one eye, but not one on each side.
    right, front = abs(positions[poles[0], :2] - positions[poles[1], :2])
    sides = positions[poles, 0]
    return bool(right > front and min(sides.max(), -sides.min()) > right / 5)


def _is_pulsed(windows: Windows, candidate: Candidate) -> bool:
    """Tell whether most large events are brief and of one sign, as blinks are."""
    slow = windows.waveform(candidate.filter).ravel()
    size = abs(slow) * np.repeat(ndimage.maximum_filter1d(candidate.active, 3), WINDOW)
    peaks, _ = signal.find_peaks(size, height=size.max() / 3, distance=FRAME_RATE)
    if not len(peaks):
        return False
    whole, signs = windows.waveform(candidate.filter, slice(SLOW.stop)), np.sign(slow[peaks])
    return bool(abs(np.mean(signs * returns(whole.ravel(), peaks, signs, FRAME_RATE))) > 0.5)


def returns(source: NDArray, peaks: NDArray, signs: NDArray, sfreq: float) -> NDArray:
    """Mark the peaks that fall at least half way back on both sides, as a saccade does not."""
    reach = round(RETURN * sfreq)
    at = np.clip(peaks + np.array([[-reach], [0], [reach]]), 0, len(source) - 1)
    before, top, after = source[at] * signs
    return top - np.maximum(before, after) > (top - np.minimum(before, after)) / 2
