"""What every search for targets is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from skeeg._signal import z_score
from skeeg.erp._terms import Terms
from skeeg.erp._whitening import (
    Timing,
    Whitener,
    cosine_coefficients,
    whiten_response,
    whiten_trials,
)

Recordings = Sequence[Sequence[NDArray]]  # [recording][user]; the first is the one to be labelled


@dataclass(frozen=True)
class Settings:
    """The checked parameters of a search."""

    fraction: float | None  # None if it is to be estimated
    ranks: list[int]
    response_rank: int
    share: str
    timing: Timing
    solver: dict[str, Any]


class Solution(NamedTuple):
    """Filters (n_terms, n_values), the target's first, and how they were reached."""

    filters: NDArray
    whiteners: list[Whitener]
    terms: Terms
    blocks: list[NDArray] | None = None  # each user's, where they are in the input's coordinates
    last_rise: float = 0.0
    evidence: float = 0.0
    neighbour: float = 0.0  # the probability that the response is another flash's


def prepare(
    users: Sequence[NDArray], whiteners: Sequence[Whitener], timing: Timing
) -> list[NDArray]:
    """Whiten each user's trials, or z-score them if there are no whiteners."""
    if not whiteners:
        return [z_score(X.astype(float, copy=False)) for X in users]
    coefficients = (cosine_coefficients(X, timing) for X in users)
    return list(map(whiten_trials, whiteners, coefficients))


def whiten_templates(
    templates: Sequence[NDArray], whiteners: Sequence[Whitener], timing: Timing
) -> list[NDArray]:
    """Whiten each user's response (n_channels, n_times)."""
    return list(
        map(whiten_response, whiteners, (cosine_coefficients(T, timing) for T in templates))
    )


def first(index: int, count: int) -> list[int]:
    """Give the order that moves one of ``count`` items to the front."""
    return [index, *(other for other in range(count) if other != index)]
