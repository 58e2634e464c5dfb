"""Take a recording through the rooms, to find components or to estimate their signal.

Every room has ``find`` (excerpts to components), ``prepare`` (a choice of them to a plan),
``estimate`` (their part of some data) and, for streams, ``start`` and ``step``. Each works on what
the rooms before it have left, since lines pass for muscle, and muscle hides the eyes.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from skeeg.artifacts import _eyes, _mains, _muscle
from skeeg.artifacts._components import Component
from skeeg.artifacts._excerpts import Excerpt, channel_scales, scaling

ROOMS: dict[str, tuple[ModuleType, tuple[str, ...]]] = {
    "mains": (_mains, ("line_noise",)),
    "muscle": (_muscle, ("muscle",)),
    "eyes": (_eyes, ("blink", "eye_movement", "other")),
}
Plans = dict[str, Any]  # by room, for those that have something to remove
_ZERO_SUM = 1e-4  # of the channels' own changes, below which their sum is rounding error


def find_components(
    excerpts: Sequence[Excerpt],
    sfreq: float,
    mains: Sequence[float],
    muscle: bool,
    positions: NDArray | None,
    threshold: float,
    **options: Any,
) -> tuple[list[Component], NDArray, Any]:
    """Give the components with line noise last, the channels' scales, and the eyes' findings."""
    lines = _mains.find(excerpts, sfreq, mains)
    excerpts = _without(lines, excerpts, sfreq)
    scales, side_scales = channel_scales(excerpts, sfreq)
    patterns, filters = scaling(scales)
    side_units = np.where(side_scales > 0, side_scales, 1)
    excerpts = [Excerpt(t, filters @ x, side / side_units[:, None]) for t, x, side in excerpts]
    muscles = _muscle.find(excerpts, sfreq, threshold) if muscle else []
    usable = None if positions is None else positions[scales > 0]
    slow = _eyes.find(_without(muscles, excerpts, sfreq), sfreq, usable, threshold, **options)
    found = [c.mapped(patterns, filters, side_units) for c in slow.components + muscles]
    return found + lines, scales, slow


def _without(found: list[Component], excerpts: Sequence[Excerpt], sfreq: float) -> list[Excerpt]:
    plans = prepare(found, sfreq)
    return [
        e._replace(data=e.data - estimate(plans, e.data, sfreq)) if plans else e for e in excerpts
    ]


def prepare(components: Sequence[Component], sfreq: float) -> Plans:
    """Hand each room its components."""
    return {
        name: room.prepare(own, sfreq)
        for name, (room, kinds) in ROOMS.items()
        if (own := [component for component in components if component.kind in kinds])
    }


def estimate(plans: Plans, x: NDArray, sfreq: float, side: NDArray | None = None) -> NDArray:
    """Estimate the planned components' part of (..., n_channels, n_times)."""
    found = None
    for name, plan in plans.items():
        rest = x if found is None else x - found
        if name == "eyes" and side is not None:
            rest = np.concatenate([rest, side], axis=-2)
        part = ROOMS[name][0].estimate(plan, rest, sfreq)
        found = part if found is None else np.add(found, part, out=found)
    return np.zeros(x.shape) if found is None else found


def detect(plans: Plans, x: NDArray, sfreq: float) -> list[tuple[int, int, str]]:
    """List the events in (n_channels, n_times): first sample, end, and kind."""
    events = []
    for name, plan in plans.items():
        room = ROOMS[name][0]
        if name != "mains":
            events += room.detect(plan, x, sfreq)
        if name != "eyes":
            x = x - room.estimate(plan, x, sfreq)
    return events


def project(x: NDArray, patterns: NDArray) -> NDArray:
    """Give the part of (..., n_channels, n_times) that lies in the span of the patterns."""
    basis = linalg.orth(patterns.T) if len(patterns) else np.empty((x.shape[-2], 0))
    return basis @ (basis.T @ x)


def constraints(x: NDArray) -> NDArray:
    """Mark, for each of (n, n_channels, n_times), its flat channels and then a zero sum of all."""
    probe = x[..., :: max(1, x.shape[-1] // 256)]
    changes = np.subtract(probe, probe[..., :1], dtype=float)
    sizes = abs(changes).max(axis=-1)
    flat = sizes == 0
    flat[flat] = np.ptp(x[flat], axis=-1) == 0
    total = abs(changes.sum(axis=-2)).max(axis=-1)
    return np.c_[flat, total < _ZERO_SUM * np.median(sizes, axis=-1)]


def constrained(
    components: Sequence[Component], marks: NDArray, removed: NDArray
) -> list[Component]:
    """Keep components where the data can be: out of flat channels, references and projectors.

    ``marks`` is a row of `constraints`, and the columns of ``removed`` span the projectors.
    """
    live = ~marks[:-1]
    directions = np.c_[removed, np.full(len(live), marks[-1])] * live[:, None]
    if live.all() and not directions.any():
        return list(components)
    projector = np.diag(live) - directions @ np.linalg.pinv(directions, 1e-6)
    moved = [component.mapped(projector, projector) for component in components]
    # A projector may have removed a component already.
    return [
        new
        for old, new in zip(components, moved, strict=True)
        if np.linalg.norm(old.pattern @ projector) > 1e-3
    ]
