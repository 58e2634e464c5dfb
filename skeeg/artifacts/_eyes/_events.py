"""Say when the eyes blinked, and when they moved."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from skeeg.artifacts._bands import SLOW, spans
from skeeg.artifacts._eyes._estimate import Plan, analyse
from skeeg.artifacts._eyes._recognition import RETURN, returns

_SMALLEST_BLINK = 0.3  # of the largest blinks' amplitude over their half second
_REBOUND = 1.0  # seconds to either side in which a filtered blink swings the other way
_HOLD = 0.2  # seconds by which a movement outlasts the time that it is above the threshold


def detect(plan: Plan, x: NDArray, sfreq: float) -> list[tuple[int, int, str]]:
    """List the events in (n_inputs, n_times): first sample, end, and kind."""
    _, bands, detections = analyse(plan, x, sfreq)
    rate = sfreq * bands.shape[-1] / x.shape[-1]
    levels = abs(detections)
    whole = bands[: SLOW.stop].sum(axis=0)  # with the slowest band, which shows a held gaze
    courses = plan.detectors[:, : plan.patterns.shape[1]] @ plan.patterns.T @ whole
    lids = [index for index, kind in enumerate(plan.kinds) if kind == "blink"]
    reach, events = round(RETURN * rate), []
    taken = np.zeros(levels.shape[1], bool)
    for index in lids:
        sign = np.sign(np.sum(detections[index] ** 3))
        level = sign * detections[index]
        # A blink's own rebound, and the edges of a glance, are far lower than a blink.
        least = max(1, plan.heights[index] * _SMALLEST_BLINK)
        peaks, _ = signal.find_peaks(level, height=least, distance=max(1, reach))
        peaks = peaks[returns(courses[index], peaks, np.full(len(peaks), sign), rate)]
        widths = signal.peak_widths(level, peaks, rel_height=0.75, wlen=4 * reach + 1)
        for peak, first, last in zip(peaks, *widths[2:], strict=True):
            if not taken[peak]:
                events.append((first, last + 1, "blink"))
                taken[max(0, peak - reach) : peak + reach] = True
    # What a blink does to each detector fades within a second or so.
    shadow = np.zeros_like(levels)
    for first, last, _ in events:
        near = slice(max(0, int(first - _REBOUND * rate)), int(last + _REBOUND * rate))
        peak = levels[:, int(first) : int(last) + 1].max(axis=1, keepdims=True)
        shadow[:, near] = np.maximum(shadow[:, near], peak)
    eyes = np.array(plan.kinds) != "other"
    moving = (levels > 1 + shadow)[eyes].any(axis=0)
    moving = ndimage.maximum_filter1d(moving, 2 * round(_HOLD * rate) + 1)
    events += [(first, last, "eye_movement") for first, last in spans(moving)]
    return [(round(a * sfreq / rate), round(b * sfreq / rate), kind) for a, b, kind in events]
