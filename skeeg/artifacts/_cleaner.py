"""Apply a fitted remover to arrays, whatever has become of their channels and samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skeeg._signal import broken_epochs
from skeeg._validation import check_option
from skeeg.artifacts import _release_0_1
from skeeg.artifacts._cleaning import (
    Plans,
    constrained,
    constraints,
    detect,
    estimate,
    prepare,
    project,
)
from skeeg.artifacts._components import from_attributes
from skeeg.artifacts._loose import unrelated_channels


def live_stretches(x: NDArray) -> list[slice]:
    """Give the parts of (n_channels, n_times) between padding and dropouts."""
    return next((live for _, live in broken_epochs(x[None])), [slice(0, x.shape[1])])


class Cleaner:
    """A fitted remover's chosen components, for data from which projectors took ``removed``."""

    def __init__(self, model: Any, removed: NDArray | None = None) -> None:
        self.projects = (
            check_option("removal", model.removal, ("subtraction", "projection")) == "projection"
        )
        self.components = from_attributes(model, model.exclude)
        self.sfreq, self.n_channels = model.sfreq_, model.n_features_in_
        self.removed = np.empty((self.n_channels, 0)) if removed is None else removed
        self.old_levels = None if hasattr(model, "scales_") else model.background_
        self.scales = getattr(model, "scales_", np.ones(self.n_channels))
        self._plans: dict[bytes, Plans] = {}

    def artifacts(self, X: NDArray, side: NDArray) -> NDArray:
        """Estimate what is to be removed from each of (n, n_channels, n_times)."""
        if self.old_levels is not None and not self.projects:
            return _release_0_1.artifacts_in(
                X.astype(float), self.sfreq, self.components, self.old_levels
            )
        broken = dict(broken_epochs(X))
        if not broken:
            return self._unbroken(X, side)
        found, whole = np.zeros(X.shape), np.setdiff1d(range(len(X)), list(broken))
        if len(whole):
            found[whole] = self._unbroken(X[whole], side[whole])
        for index, live in broken.items():
            for part in live:
                at = np.s_[index : index + 1, :, part]
                found[at] = self._unbroken(X[at], side[at])
        return found

    def loose(self, x: NDArray) -> set[int]:
        """Find the channels of (..., n_channels, n_times) whose noise cleaning would spread."""
        return unrelated_channels(x, self.sfreq, self.scales) if self.components else set()

    def events(self, x: NDArray) -> Iterator[tuple[int, int, str]]:
        """Yield the events in (n_channels, n_times): first sample, end, and kind."""
        for part in live_stretches(x):
            plans = self.plans(constraints(x[None, :, part])[0])
            for first, last, kind in detect(plans, x[:, part].astype(float), self.sfreq):
                yield part.start + max(first, 0), min(part.start + last, part.stop), kind

    def plans(self, marks: NDArray | None = None, use_side: bool = False) -> Plans:
        """Plan for data with these `constraints`, by default none."""
        marks = np.zeros(self.n_channels + 1, bool) if marks is None else marks
        key = np.r_[marks, use_side].tobytes()
        if key not in self._plans:
            chosen = constrained(self.components, marks, self.removed)
            chosen = [c if use_side else c._replace(side_model=None) for c in chosen]
            self._plans[key] = prepare(chosen, self.sfreq)
        return self._plans[key]

    def _unbroken(self, X: NDArray, side: NDArray) -> NDArray:
        # A side channel that has gone flat would say that the eyes are still.
        usable = (np.ptp(side, axis=-1) > 0).all(axis=1) & bool(side.shape[1])
        cases, members = np.unique(np.c_[constraints(X), usable], axis=0, return_inverse=True)
        if len(cases) == 1:
            return self._alike(X, side, cases[0])
        found = np.empty(X.shape)
        for index, case in enumerate(cases):
            rows = members.ravel() == index
            found[rows] = self._alike(X[rows], side[rows], case)
        return found

    def _alike(self, X: NDArray, side: NDArray, case: NDArray) -> NDArray:
        X, marks, use_side = X.astype(float, copy=False), case[:-1], bool(case[-1])
        if self.projects:
            chosen = constrained(self.components, marks, self.removed)
            return project(X, np.array([component.pattern for component in chosen]))
        return estimate(self.plans(marks, use_side), X, self.sfreq, side if use_side else None)
