"""Estimate muscle from a short window around the samples, as they arrive."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skeeg.artifacts._bands import low_pass_taps, sliding_matrix
from skeeg.artifacts._muscle._estimate import Plan
from skeeg.artifacts._muscle._frames import band_edges

_MEMORY = 0.08  # seconds over which tension is averaged


def start(plan: Plan, sfreq: float, hop: int, reach: int, brain: NDArray) -> dict[str, Any]:
    """Give the state before the first sample."""
    edges = band_edges(sfreq)
    taps = np.diff([low_pass_taps(reach, sfreq, edge) for edge in edges], axis=0)
    # A band's variance is its power density times the energy of its taps.
    gauges = plan.gauges / np.linalg.norm(taps, axis=1)[:, None, None] / np.sqrt(hop)
    return {
        "bands": np.array([sliding_matrix(row, hop) for row in taps]),
        "filters": plan.filters,
        "gauges": gauges,
        "loads": plan.loads,
        "rest": plan.rest,
        "patterns": np.concatenate(plan.patterns).T.copy(),
        "rate": -np.expm1(-hop / sfreq / _MEMORY),
        "power": np.zeros_like(plan.rest),
    }


def step(state: dict[str, Any], window: NDArray) -> NDArray:
    """Estimate the muscles' part of the central hop of (n_channels, hop + 2 * reach)."""
    sources = state["filters"] @ (window @ state["bands"])
    gauged = state["gauges"] @ sources
    power = np.einsum("bmt,bmt->m", gauged, gauged)[:, None]
    state["power"] = state["power"] + state["rate"] * (power - state["power"])
    variance = state["loads"] @ np.maximum(state["power"] - state["rest"], 0)
    sources *= variance / (1 + variance)
    return state["patterns"] @ sources.reshape(-1, sources.shape[-1])
