"""Estimate slow sources as samples arrive, from the past and a glimpse of the future.

The model is that of the offline estimate, in fewer bands. Offset and drift take the place of the
slowest band: they are a line through the last seconds, fitted by medians so that the eyes don't
move it. The rest of the head is followed too, since a change that shows there is not the eyes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from skeeg.artifacts._bands import low_pass_taps, sliding_matrix
from skeeg.artifacts._eyes._estimate import CAUTION, Plan

_GROUPS = (slice(1, 3), slice(3, 5), slice(5, 7))  # of the offline bands
_EDGES = (2.0, 9.0, 24.0)  # Hz, the groups' upper ends
_MEMORY = 0.15  # seconds over which the sources' covariance is averaged
_OPEN = (0.6, 0.9)  # of the threshold; the gate opens early, since the peak is yet to come
_SUSTAIN = 0.5  # of the threshold, above which it stays open
_RELEASE = 0.4  # seconds that it takes to close
_STRIDE = 5  # hops from one point of the baseline's history to the next
_HISTORY = 16.0  # seconds that give its slope; the later half gives its level
_LEVEL_SPAN = 4.0  # seconds that give its level at least, and are never forgotten
_LEAST_REST = 0.2  # share of those points
_BENT = 0.7  # times the brain's amplitude, by which most channels' last second misses the line
_FORGET = 4  # old points that are then dropped for each new one
_WARM_UP = 0.3  # seconds for a first idea of it, in which nothing is subtracted
_SHOCK = 4.0  # times the brain's amplitude, by which most channels miss a baseline that is lost


def start(plan: Plan, sfreq: float, hop: int, reach: int, brain: NDArray) -> dict[str, Any]:
    """Give the state before the first sample."""
    n_sources, ahead = len(plan.patterns), max(1, reach // 2)
    # Each band's filter counts by how much of the brain it has to keep out.
    weights = np.trace(plan.noise, axis1=1, axis2=2) + np.finfo(float).tiny
    slow, between, fast = (np.average(plan.filters[at], 0, weights[at]) for at in _GROUPS)
    middle, top = (low_pass_taps(reach, sfreq, edge) for edge in _EDGES[1:])
    # The look-ahead is too short to split at 2 Hz, so a one-pole filter does that. Its lag does
    # not reach the sources, since the filters on both sides of the split pass them alike.
    pole = np.exp(-2 * np.pi * _EDGES[0] / sfreq)
    memory, block = np.split(np.eye(1 + hop), [1], axis=1)
    output, memory = signal.lfilter([1 - pole], [1, -pole], block, zi=memory)
    elsewhere = np.eye(len(brain)) - plan.patterns.T @ between
    halves = slice(_GROUPS[0].start, _GROUPS[1].stop), _GROUPS[2]
    noise = CAUTION * np.array([plan.noise[at].sum(axis=0) for at in halves])
    prior = np.array([plan.prior[at].sum(axis=0) for at in halves])
    return {
        "elsewhere": elsewhere[brain > 0] / brain[brain > 0, None],
        "mean": sliding_matrix(middle, hop).mean(axis=1),
        "filters": np.vstack([between, slow - between, fast]),
        "low": sliding_matrix(middle, hop),
        "high": sliding_matrix(top - middle, hop),
        "recursion": np.hstack([memory, output]),
        "memory": np.zeros((n_sources, 1)),
        "patterns": plan.patterns.T.copy(),
        "detectors": plan.detectors @ plan.patterns.T,
        "noise": noise,
        "steady": np.linalg.solve(prior + noise, prior).mT,
        "local": np.zeros((2, n_sources, n_sources)),
        "ahead": ahead,
        "lead": (reach - (ahead - 1) / 2) / sfreq,
        "tick": hop / sfreq,
        "ramp": np.arange(1, hop + 1) / hop,
        "level": np.zeros(n_sources + np.count_nonzero(brain)),
        "slope": np.zeros(n_sources + np.count_nonzero(brain)),
        "history": np.empty((n_sources + np.count_nonzero(brain) + 1, 0)),  # last, the gate
        "gate": 0.0,
        "age": 0,  # in hops
    }


def stay_slow(state: dict[str, Any]) -> None:
    """Leave the fast band alone, for muscle there would otherwise be subtracted twice."""
    state["high"] = np.zeros_like(state["high"])


def step(state: dict[str, Any], window: NDArray) -> NDArray:
    """Estimate the sources' part of the central hop of (n_channels, hop + 2 * reach)."""
    n_sources, tick, ramp = len(state["memory"]), state["tick"], state["ramp"]
    outputs = state["filters"] @ window
    low = outputs[: 2 * n_sources] @ state["low"]
    result = np.concatenate([state["memory"], low[n_sources:]], axis=1) @ state["recursion"]
    state["memory"] = result[:, :1]
    baseline = state["level"][:, None] + state["slope"][:, None] * (tick * ramp)
    slow = low[:n_sources] + result[:, 1:] - baseline[:n_sources]
    missed = state["elsewhere"] @ (window @ state["mean"]) - baseline[n_sources:, len(ramp) // 2]
    lost = 2 * int(np.count_nonzero(abs(missed) > _SHOCK)) > len(missed)
    bands = np.array([slow, outputs[2 * n_sources :] @ state["high"]])

    change = bands @ bands.mT / len(ramp) - state["local"]
    state["local"] = state["local"] + change * (tick / _MEMORY)
    covariance = state["steady"] @ state["local"] @ state["steady"].mT
    sources = (np.linalg.solve(covariance + state["noise"], covariance).mT @ bands).sum(axis=0)

    # What is about to come, roughly: the newest samples in place of the central ones.
    rise = outputs[: 2 * n_sources, -state["ahead"] :].sum(axis=1) / state["ahead"] - low[:, -1]
    rise = rise[:n_sources] + rise[n_sources:] - state["lead"] * state["slope"][:n_sources]
    coming = slow[:, -1] + rise
    level = float(abs(np.array([slow[:, -1], coming]) @ state["detectors"].T).max())
    opening, before = min(max((level - _OPEN[0]) / (_OPEN[1] - _OPEN[0]), 0), 1), state["gate"]
    gate = max(opening, before - (level < _SUSTAIN) * tick / _RELEASE)
    state["gate"] = gate = gate * (not lost and state["age"] * tick > _WARM_UP)
    _follow_baseline(state, np.concatenate([slow.sum(axis=1) / len(ramp), missed]), lost)
    return state["patterns"] @ (sources * (before + (gate - before) * ramp))


def _follow_baseline(state: dict[str, Any], missed: NDArray, lost: bool) -> None:
    """Move the line on by a hop, in which it ``missed`` by so much, and now and then refit it."""
    tick, n_sources = state["tick"], len(state["memory"])
    point = state["level"] + state["slope"] * tick / 2 + missed
    state["level"] = state["level"] + state["slope"] * tick
    if lost and state["age"] * tick > _WARM_UP:  # offsets have jumped, so the past is of no use
        state["age"], state["history"] = 0, state["history"][:, :0]
    state["age"] += 1
    if not state["age"] % _STRIDE:
        spacing = _STRIDE * tick
        kept = state["history"][:, 1 - round(_HISTORY / spacing) :]
        history = np.concatenate([kept, np.append(point, state["gate"])[:, None]], axis=1)
        level, state["slope"], bent = _fit_line(history[:-1], history[-1] < 0.5, n_sources, spacing)
        state["level"] = level + state["slope"] * tick / 2
        state["history"] = history[:, _FORGET:] if bent else history
    elif state["age"] < _STRIDE:
        state["level"] = point


def _fit_line(
    history: NDArray, resting: NDArray, n_sources: int, spacing: float
) -> tuple[NDArray, NDArray, bool]:
    """Give each row's latest level and its slope, and whether the drift has bent away from them."""
    count = history.shape[1]
    lag = count // 2
    if not lag:
        return history[:, -1], np.zeros(len(history)), False
    rise = _median(history[:, lag:] - history[:, :-lag], resting[lag:] & resting[:-lag])
    # Over a short past, a slope that the rest of the head does not share is a blink's.
    share = min(max(2 * _median(abs(rise[n_sources:])) - 1, (count * spacing / _HISTORY) ** 2), 1)
    slope = share * rise / (lag * spacing)
    recent = max(lag, min(count, round(_LEVEL_SPAN / spacing)))
    carried = history[:, -recent:] + slope[:, None] * (spacing * np.arange(recent)[::-1])
    level, second = _median(carried, resting[-recent:]), round(1 / spacing)
    misses = carried[n_sources:, -second:].mean(axis=1) - level[n_sources:]
    return level, slope, count * spacing > _LEVEL_SPAN and bool(_median(abs(misses)) > _BENT)


def _median(x: NDArray, resting: NDArray | None = None) -> NDArray:
    """Give the median along the last axis, at rest if there is enough of that."""
    # A gate that hardly shuts says that the baseline is wrong, so then all points count.
    if resting is not None and np.count_nonzero(resting) > _LEAST_REST * len(resting):
        x = x[..., resting]
    # A tenth of np.median's cost on arrays this small.
    ordered, n = np.sort(x), x.shape[-1]
    return (ordered[..., n // 2] + ordered[..., (n - 1) // 2]) / 2
