"""Estimate slow sources as samples arrive, from the past and a glimpse of the future.

The model is that of the offline estimate in three broad bands. Offset and drift take the place of
the slowest band: a Kalman filter follows them, and coasts while the eyes are active.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from skeeg.artifacts._bands import low_pass_taps, sliding_matrix
from skeeg.artifacts._eyes._estimate import Plan

_GROUPS = (slice(0, 3), slice(3, 5), slice(5, 7))  # of the offline bands
_EDGES = (2.0, 9.0, 24.0)  # Hz, the groups' upper ends
_MEMORY = 0.15  # seconds over which the sources' covariance is averaged
_CAUTION = 1.5
_OPEN = (0.6, 0.9)  # shares of the threshold between which the gate opens
_SUSTAIN = 0.5
_RELEASE = 0.4  # seconds that the gate takes to close
_SETTLE = 4.0  # seconds in which the baseline follows a change, while the eyes rest
_COAST = 30.0  # times the noise that the baseline's measurement has while the gate is open
_PATIENCE = 4.0  # seconds of an open gate after which the baseline is taken to have moved
_WARM = 0.3


def start(plan: Plan, sfreq: float, hop: int, reach: int) -> dict[str, Any]:
    """Give the state before the first sample."""
    n_sources, n_channels = plan.patterns.shape
    precision = np.linalg.pinv(plan.noise, hermitian=True)
    filters, noise = [], []
    for group in _GROUPS:
        # Each band's filter counts by how much of the brain it has to keep out.
        weights = np.trace(plan.noise[group], axis1=1, axis2=2)
        weights = weights * (np.arange(7)[group] > 0)
        filters.append(np.tensordot(weights / (weights.sum() or 1), plan.filters[group], 1))
        noise.append(plan.noise[group][weights > 0].sum(axis=0))
    del precision
    middle, top = (low_pass_taps(reach, sfreq, edge) for edge in _EDGES[1:])
    detectors = plan.detectors[:, :n_channels] @ plan.patterns.T
    pole = np.exp(-2 * np.pi * _EDGES[0] / sfreq)
    memory, block = np.split(np.eye(1 + hop), [1], axis=1)
    output, memory = signal.lfilter([1 - pole], [1, -pole], block, zi=memory)
    slow, between, fast = filters
    return {
        "filters": np.vstack([between, slow - between, fast]),
        "low": sliding_matrix(middle, hop),
        "high": sliding_matrix(top - middle, hop),
        "recursion": np.hstack([memory, output]),
        "memory": np.zeros((n_sources, 1)),
        "patterns": plan.patterns.T.copy(),
        "detectors": detectors,
        "noise": _CAUTION * np.array([noise[0] + noise[1], noise[2]]),
        "prior": np.array([plan.prior[1:5].sum(axis=0), plan.prior[5:].sum(axis=0)]),
        "local": np.zeros((2, n_sources, n_sources)),
        "ahead": max(1, reach // 2),
        "tick": hop / sfreq,
        "ramp": np.arange(1, hop + 1) / hop,
        "level": np.zeros(n_sources),
        "slope": np.zeros(n_sources),
        "doubt": (1e3, 0.0, 1.0),
        "gate": 0.0,
        "open": 0.0,
        "age": 0.0,
    }


def step(state: dict[str, Any], window: NDArray) -> NDArray:
    """Estimate the sources' part of the central hop of (n_inputs, hop + 2 * reach)."""
    n_sources, tick, ramp = len(state["level"]), state["tick"], state["ramp"]
    outputs = state["filters"] @ window
    low = outputs[: 2 * n_sources] @ state["low"]
    result = np.concatenate([state["memory"], low[n_sources:]], axis=1) @ state["recursion"]
    state["memory"] = result[:, :1]
    baseline = state["level"][:, None] + state["slope"][:, None] * (tick * ramp)
    slow = low[:n_sources] + result[:, 1:] - baseline
    # What is about to come, roughly: the newest samples in place of the central ones.
    newest = outputs[:n_sources, -state["ahead"] :].sum(axis=1) / state["ahead"]
    coming = slow[:, -1] - low[:n_sources, -1] + newest
    bands = np.array([slow, outputs[2 * n_sources :] @ state["high"]])

    now = bands @ bands.mT / len(ramp)
    now[0] += _AH * (coming[:, None] * coming - now[0])
    state["local"] = state["local"] + (now - state["local"]) * min(tick / _MEMORY, 1)
    first = np.linalg.solve(state["prior"] + state["noise"], state["prior"]).mT
    covariance = first @ state["local"] @ first.mT + _PR * state["prior"]
    sources = (np.linalg.solve(covariance + state["noise"], covariance).mT @ bands).sum(axis=0)

    level = float(abs(state["detectors"] @ np.array([slow[:, -1], coming]).T).max())
    opening = min(max((level - _OPEN[0]) / (_OPEN[1] - _OPEN[0]), 0), 1)
    before = state["gate"]
    gate = max(opening, before - (level < _SUSTAIN) * tick / _RELEASE)
    state["age"] += tick
    state["gate"] = gate = gate * (state["age"] > _WARM)
    _follow_baseline(state, slow.sum(axis=1) / len(ramp))
    return state["patterns"] @ (sources * (before + (gate - before) * ramp))


_AH = 0.5
_PR = 0.01


def _follow_baseline(state: dict[str, Any], surprise: NDArray) -> None:
    """Take one Kalman step for level and slope, whose covariance all sources share."""
    tick, gate = state["tick"], state["gate"]
    state["open"] = state["open"] + tick if gate > 0.5 else 0.0
    level, cross, slope = state["doubt"]
    level, cross = level + tick * (2 * cross + tick * slope), cross + tick * slope
    slope += tick / _SETTLE**4
    level += tick / _LEV**2
    if state["open"] > _PATIENCE:
        level += tick * _COAST * 4
    total = level + (1 + _COAST * gate) / tick
    state["level"] = state["level"] + tick * state["slope"] + level / total * surprise
    state["slope"] = state["slope"] + cross / total * surprise
    state["doubt"] = (
        level - level**2 / total,
        cross - level * cross / total,
        slope - cross**2 / total,
    )


_LEV = 4.0
