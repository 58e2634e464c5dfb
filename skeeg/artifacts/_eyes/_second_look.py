"""Look again, without the eyes that are known, for the smaller movements that they hid."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from skeeg._linalg import orient
from skeeg.artifacts._bands import SLOW
from skeeg.artifacts._components import unit_peak
from skeeg.artifacts._eyes._recognition import further_evidence
from skeeg.artifacts._eyes._refit import Candidate
from skeeg.artifacts._eyes._windows import WINDOW, Windows, resting_amplitude

_DIRECTIONS = 12  # principal ones that are searched; in more, noise alone can be made to peak
_STARTS = 4
_STEPS = 12
_MOST_FURTHER = 2  # the eyes turn about two axes
_ACTIVE = 2.0  # times its resting amplitude, in a window that a source is active in


def further_eyes(
    windows: Windows, known: Sequence[Candidate], n_eeg: int, positions: NDArray | None
) -> Iterator[tuple[Candidate, float]]:
    """Yield further eye components with their evidence. ``known`` has the strongest first."""
    slow = np.tensordot(windows.levels[SLOW], windows.data[SLOW], 1).reshape(
        len(windows.spread), -1
    )
    values, vectors = np.linalg.eigh(slow @ slow.T / slow.shape[1])
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:_DIRECTIONS]
    whitener = (vectors[:, kept] / np.sqrt(values[kept])).T
    whitener = whitener * orient(whitener)
    white, patterns = whitener @ slow, [candidate.pattern for candidate in known]
    for _ in range(_MOST_FURTHER):
        _, sizes, directions = np.linalg.svd(patterns @ whitener.T)
        free = directions[np.sum(sizes > 0.1 * sizes[0]) :]
        if len(free) < 2:  # one is left to tell the brain by
            return
        rest, weighed = free @ white, []
        # The starts are the free directions that hold most of the recording's variance.
        starts = np.linalg.eigh(free * values[kept] @ free.T).eigenvectors.T[::-1][:_STARTS]
        for start in starts:
            weights = _most_eventful(rest, start) @ free @ whitener
            candidate = _describe(windows, slow, weights)
            source = windows.waveform(candidate.filter)
            evidence = further_evidence(source, candidate, known[0].pattern[:n_eeg], positions)
            weighed.append((candidate, evidence))
        passed = [pair for pair in weighed if pair[1] >= 1]
        if not passed:
            return
        best = max(passed, key=lambda pair: np.linalg.norm(pair[0].activation))
        patterns.append(best[0].pattern)
        yield best


def _most_eventful(white: NDArray, direction: NDArray) -> NDArray:
    """Turn towards the source whose power varies most between windows.

    This is the likelihood's maximum for a Gaussian source with a variance of its own in each.
    """
    blocks = white.reshape(len(white), -1, WINDOW).transpose(1, 0, 2)
    covariances = blocks @ blocks.mT / WINDOW
    for _ in range(_STEPS):
        power = covariances @ direction @ direction
        weighted = np.tensordot(1 / (power + np.median(power)), covariances, 1)
        direction = np.linalg.solve(weighted, direction)
        direction = np.linalg.solve(weighted, direction / np.linalg.norm(direction))
        direction /= np.linalg.norm(direction)
    return direction


def _describe(windows: Windows, slow: NDArray, weights: NDArray) -> Candidate:
    source = (weights @ slow).reshape(-1, WINDOW)
    amplitude = np.sqrt(np.mean(source**2, axis=1))
    active = amplitude >= min(_ACTIVE * resting_amplitude(source), amplitude.max())
    pattern = unit_peak(slow @ (source * active[:, None]).ravel())
    gain = weights @ pattern
    bands = np.tensordot(weights, windows.data[1:, :, active], (0, 1))
    spectrum = np.linalg.norm(bands, axis=(1, 2)) * windows.levels[1:]
    spectrum /= np.linalg.norm(spectrum)
    return Candidate(pattern, weights / gain, spectrum, amplitude / abs(gain), active)
