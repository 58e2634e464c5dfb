"""The two ways to remove components, and the choice of which to remove."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from skeeg.artifacts._line_noise import track_sinusoid
from skeeg.artifacts._subtraction import Subtraction, estimate_sources

KINDS = ("blink", "eye_movement", "line_noise", "other")


def choose(exclude: Any, kinds: NDArray) -> NDArray:
    """Give the indices of the components that ``exclude`` names, by index or by kind."""
    if exclude is None:
        return np.flatnonzero(kinds != "other")
    chosen = np.zeros(len(kinds), bool)
    for item in exclude if np.iterable(exclude) and not isinstance(exclude, str) else [exclude]:
        if isinstance(item, str) and item in KINDS:
            chosen |= kinds == item
        elif (
            isinstance(item, Integral)
            and not isinstance(item, bool)
            and 0 <= int(item) < len(kinds)
        ):
            chosen[int(item)] = True
        else:
            raise ValueError(
                f"exclude holds {item!r}. Give indices from 0 to {len(kinds) - 1}, or kinds "
                f"among {', '.join(map(repr, KINDS))}."
            )
    return np.flatnonzero(chosen)


def project(x: NDArray, patterns: NDArray) -> NDArray:
    """Project (..., n_channels, n_times) onto the null space of the patterns, ``I - A A+``."""
    if not len(patterns):
        return x
    basis = linalg.orth(patterns.T)
    return x - basis @ (basis.T @ x)


def subtract(
    x: NDArray,
    sfreq: float,
    lines: Sequence[tuple[float, NDArray, NDArray]],
    plan: Subtraction | None,
) -> NDArray:
    """Subtract lines, each (frequency, patterns, filters), and then the planned sources."""
    x = x.astype(float)
    for freq, patterns, filters in lines:
        x -= patterns.T @ track_sinusoid(filters @ x, sfreq, freq)
    if plan is not None:
        x -= plan.patterns.T @ estimate_sources(x, sfreq, plan)
    return x
