"""Learning from whitened epochs with their codes, and spelling with what was learned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from skeeg.erp._codes import Codes, read_prior
from skeeg.erp._readings import Readings, begin, cross_fit, forecast, learn
from skeeg.erp._response import Selection, summarize
from skeeg.erp._spelling import Spelling, conclude
from skeeg.erp._target_priors import CODED, envelope
from skeeg.erp._whitening import Timing

_ENERGY = 4.0  # a user's whitened response is expected to have a length of about 2
_FAINT = 0.02  # of the envelope's peak; fainter times are left out
_SAME_EPOCH = 2e-3  # well above float32's rounding, and too near for other epochs to come by chance


class Space(NamedTuple):
    """The whitened samples in which a response is sought, and its prior variance at each."""

    kept: NDArray
    power: NDArray

    def join(self, users: Sequence[NDArray]) -> NDArray:
        """Stack the sources of users (..., n_sources, n_samples), and keep the samples."""
        return np.concatenate(users, axis=-2)[..., self.kept]

    def split(self, response: NDArray, users: Sequence[NDArray]) -> list[NDArray]:
        """Undo ``join`` for one response."""
        whole = np.zeros((len(response), len(self.kept)))
        whole[:, self.kept] = response
        return np.split(whole, np.cumsum([Z.shape[-2] for Z in users])[:-1])

    def begin(self, users: Sequence[NDArray], template: Sequence[NDArray] | None) -> Readings:
        """Give the readings of no selections."""
        n_sources = sum(Z.shape[-2] for Z in users)
        return begin(n_sources, self.power, None if template is None else self.join(template))


def response_space(users: Sequence[NDArray], timing: Timing) -> Space:
    """Lay out the prior for whitened users, each (..., n_sources, n_samples)."""
    shape = envelope(timing.times, timing.window, CODED)
    kept = shape > _FAINT * shape.max()
    per_source = _ENERGY / np.mean([Z.shape[-2] for Z in users])
    return Space(kept, per_source * shape[kept] / shape[kept].sum())


def learn_codes(
    users: Sequence[NDArray], codes: Codes, timing: Timing, template: Sequence[NDArray] | None
) -> tuple[dict[str, NDArray], list[NDArray], float]:
    """Give what ``spell_codes`` needs, each user's whitened response, and the evidence for it."""
    space = response_space(users, timing)
    trials = space.join(users)
    selections = _selections(trials, codes, read_prior(None, *_counts(codes)), space)
    readings = cross_fit(learn(space.begin(users, template), selections), selections)
    marks, owners = _marks(trials), np.empty(len(trials), dtype=int)
    for index, rows in enumerate(codes.rows):
        owners[rows] = index
    # Dead epochs are all alike, and say nothing of where they come from.
    unique = KDTree(marks).query(marks, [2])[0][:, 0] > _SAME_EPOCH
    state = readings._asdict() | {"marks": marks[unique], "owners": owners[unique]}
    return state, space.split(readings.mean_response(), users), readings.evidence


def spell_codes(
    state: dict[str, NDArray],
    users: Sequence[NDArray],
    codes: Codes,
    log_priors: NDArray,
    timing: Timing,
) -> Spelling:
    """Judge each selection by the others: if it was learned from, it is first taken out."""
    readings = Readings(*(state[field] for field in Readings._fields))
    space = response_space(users, timing)
    trials = space.join(users)
    distances, nearest = KDTree(state["marks"]).query(_marks(trials))
    fresh, joints = forecast(readings), []
    for rows, selection in zip(
        codes.rows, _selections(trials, codes, log_priors, space), strict=True
    ):
        seen = set(state["owners"][nearest[rows][distances[rows] < _SAME_EPOCH]])
        joints.append((forecast(readings, seen) if seen else fresh).judge(selection))
    return conclude(joints, codes.groups)


def _counts(codes: Codes) -> tuple[int, int]:
    return len(codes.rows), codes.flashed.shape[1]


def _selections(
    trials: NDArray, codes: Codes, log_priors: NDArray, space: Space
) -> list[Selection]:
    return [
        summarize(trials[rows], codes.flashed[rows], log_prior, space.power)
        for rows, log_prior in zip(codes.rows, log_priors, strict=True)
    ]


def _marks(trials: NDArray) -> NDArray:
    """Project each trial on four arbitrary patterns, to know it again; shape (n_trials, 4)."""
    flat = trials.reshape(len(trials), -1)
    patterns = np.sin(np.arange(1.0, 4 * flat.shape[1] + 1) ** 2).reshape(-1, 4)
    return flat @ (patterns / np.linalg.norm(patterns, axis=0))
