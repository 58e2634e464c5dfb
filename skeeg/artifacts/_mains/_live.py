"""Follow the lines as samples arrive, with no delay."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from skeeg.artifacts._mains._estimate import Plan

_WIDTH = 0.02  # of the line's frequency, since the mains wander by a fixed share of it


def start(plan: Plan, sfreq: float, hop: int, reach: int, brain: NDArray) -> dict[str, Any]:
    """Give the state before the first sample."""
    lines = []
    for freq, patterns, filters in plan:
        # A double zero also follows a line that swells, or is a little off its frequency.
        b, a = (np.convolve(part, part) for part in signal.iirnotch(freq, 1 / _WIDTH, sfreq))
        # One hop of the recursion as a matrix, from memory and input to memory and estimate.
        memory, block = np.split(np.eye(4 + hop), [4], axis=1)
        output, memory = signal.lfilter(a - b, a, block, zi=memory)
        lines.append([patterns, filters, np.hstack([memory, output]), np.zeros((len(filters), 4))])
    return {"lines": lines}


def step(state: dict[str, Any], block: NDArray) -> NDArray:
    """Estimate the lines' part of the newest (n_channels, hop)."""
    found = np.zeros(block.shape)
    for line in state["lines"]:
        patterns, filters, recursion, memory = line
        result = np.concatenate([memory, filters @ (block - found)], axis=1) @ recursion
        line[-1] = result[:, :4]
        found += patterns.T @ result[:, 4:]
    return found
