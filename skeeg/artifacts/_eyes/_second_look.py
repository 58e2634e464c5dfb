"""Look again, without the eyes that are known, for the smaller movements that they hid."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from skeeg.artifacts._bands import SLOW
from skeeg.artifacts._components import unit_peak
from skeeg.artifacts._eyes._recognition import Verdict, further_evidence
from skeeg.artifacts._eyes._refit import Candidate
from skeeg.artifacts._eyes._windows import WINDOW, Windows, resting_amplitude

_DIRECTIONS = 12  # principal ones that are searched; in more, noise alone can be made to peak
_DISTINCT = 0.3  # of the largest singular value, below which known patterns share a direction
_STARTS, _STEPS = 4, 20  # of the search for the most eventful source
_MOST_FURTHER = 2  # the eyes turn about two axes
_BLINKING = 5.0  # times the background, in a window that holds a blink
_ACTIVE = 2.0  # times its resting amplitude, in a window that a source is active in


def further_eyes(
    windows: Windows, known: Sequence[Verdict], n_eeg: int, positions: NDArray | None
) -> Iterator[Verdict]:
    """Yield further eye components. ``known`` has the strongest first."""
    slow = np.tensordot(windows.levels[SLOW], windows.data[SLOW], 1)
    slow = slow.reshape(len(slow), -1)
    values, vectors = np.linalg.eigh(slow @ slow.T / slow.shape[1])
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:_DIRECTIONS]
    whitener = (vectors[:, kept] / np.sqrt(values[kept])).T
    white, patterns = whitener @ slow, [v.of.pattern for v in known]
    blinking = np.zeros(len(windows.times), bool)
    for source in (windows.waveform(v.of.filter) for v in known if v.kind == "blink"):
        rest = max(resting_amplitude(source), np.median(windows.spread))
        blinking |= abs(source).max(axis=1) > _BLINKING * rest
    between = ~ndimage.maximum_filter1d(blinking, 3)

    def judge(weights: NDArray) -> Verdict:
        # What happens only along with blinks is a part of them.
        for kind, when in (("eye_movement", between), ("blink", ~between)):
            if when.any():
                candidate = _describe(windows, slow, weights, when)
                source = windows.waveform(candidate.filter)
                evidence = further_evidence(source, candidate, patterns[0][:n_eeg], positions)
                if evidence >= 1:
                    return Verdict(candidate, kind, evidence)
        return Verdict(candidate, "other", evidence)

    for _ in range(_MOST_FURTHER):
        rows = patterns @ whitener.T
        _, sizes, directions = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        free = directions[np.sum(sizes > _DISTINCT * sizes[0]) :]
        if len(free) < 2:  # one is left to tell the brain by
            return
        # The starts are the free directions that hold most of the recording's variance.
        starts = np.linalg.eigh(free * values[kept] @ free.T).eigenvectors.T[::-1][:_STARTS]
        verdicts = [judge(row @ free @ whitener) for row in _most_eventful(free @ white, starts)]
        passed = [verdict for verdict in verdicts if verdict.kind != "other"]
        if not passed:
            return
        best = max(passed, key=lambda v: (v.kind != "blink", np.linalg.norm(v.of.activation)))
        patterns.append(slow @ (best.of.filter @ slow))
        yield best


def _most_eventful(white: NDArray, starts: NDArray) -> Iterator[NDArray]:
    """Turn each start towards a source whose power varies most between windows.

    This raises the likelihood of a Gaussian source with a variance of its own in each window.
    """
    blocks = white.reshape(len(white), -1, WINDOW).transpose(1, 0, 2)
    covariances = blocks @ blocks.mT / WINDOW
    for direction in starts:
        for _ in range(_STEPS):
            power = covariances @ direction @ direction
            weighted = np.tensordot(1 / (power + power.mean() / 2), covariances, 1)
            direction = np.linalg.solve(weighted, direction)
            direction /= np.linalg.norm(direction)
        yield direction


def _describe(windows: Windows, slow: NDArray, weights: NDArray, when: NDArray) -> Candidate:
    """Give the signatures of a filter's output, from its events in some of the windows."""
    source = (weights @ slow).reshape(-1, WINDOW)
    amplitude = np.sqrt(np.mean(source**2, axis=1))
    active = when & (amplitude >= min(_ACTIVE * resting_amplitude(source), amplitude[when].max()))
    pattern = unit_peak(slow @ (source * active[:, None]).ravel())
    gain = weights @ pattern
    bands = np.einsum("c,bcwt->bwt", weights, windows.data[1:].compress(active, axis=2))
    spectrum = np.linalg.norm(bands, axis=(1, 2)) * windows.levels[1:]
    spectrum /= np.linalg.norm(spectrum)
    return Candidate(pattern, weights / gain, spectrum, amplitude / abs(gain), active)
