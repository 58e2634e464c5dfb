"""Clean, filter and cut an unbroken stretch of samples as it arrives."""

from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from skeeg._signal import window_starts


class Stretch(TypedDict):
    """What is kept of the samples since the last gap."""

    samples: NDArray | None  # the latest, ready for the model; (n_channels, under one window)
    end: int  # the number of the sample after them, counted from the start of the run
    next_window: int
    early: int  # how many of the remover's next outputs date from before the stretch
    origin: NDArray | None  # the first sample, which the filter takes to have always been there
    filter_state: NDArray | None


def start_stretch(first: int, hop: float, delay: int) -> Stretch:
    """Begin at sample number ``first``; the windows stay on the grid of the whole run."""
    number = int(first / hop)
    number += len(window_starts(first, 1, hop, number))  # those that start before the stretch
    return Stretch(
        samples=None, end=first, next_window=number, early=delay, origin=None, filter_state=None
    )


def next_end(n_times: int, size: int, hop: float) -> int:
    """Give the least count of samples beyond ``n_times`` that completes a window."""
    number = max(int((n_times - size) / hop), 0)
    ends = size + window_starts(max(n_times, size) + int(hop) + 2, size, hop, number)
    return int(ends[ends > n_times][0])


def cleaned(stretch: Stretch, cleaner: Any, samples: NDArray) -> NDArray:
    """Give the remover's output, without its delay, so that every sample keeps its number."""
    samples, early = cleaner.update(samples), stretch["early"]
    stretch["early"] = max(early - samples.shape[1], 0)
    return samples[:, early:]


def filtered(stretch: Stretch, sos: NDArray, samples: NDArray) -> NDArray:
    """Go on filtering, as a causal ``BandPassFilter`` would over the whole stretch."""
    if stretch["origin"] is None:
        stretch["origin"] = samples[:, :1].astype(float)
        stretch["filter_state"] = np.zeros((len(sos), len(samples), 2))
    origin = stretch["origin"]
    out, stretch["filter_state"] = signal.sosfilt(sos, samples - origin, zi=stretch["filter_state"])
    is_low_pass = sos[:, :3].sum(axis=1).all()
    return (out + origin if is_low_pass else out).astype(samples.dtype, copy=False)


def cut(
    stretch: Stretch, samples: NDArray, size: int, hop: float
) -> Iterator[tuple[int, int, NDArray]]:
    """Yield the number, last sample and values (1, n_channels, size) of each completed window."""
    stretch["end"] += samples.shape[1]
    if stretch["samples"] is not None:
        samples = np.concatenate([stretch["samples"], samples], axis=1)
    first, number = stretch["end"] - samples.shape[1], stretch["next_window"]
    starts = window_starts(stretch["end"], size, hop, number)
    stretch["samples"] = samples[:, 1 - size :].copy()
    stretch["next_window"] += len(starts)
    for offset, start in enumerate(starts.tolist()):
        window = samples[None, :, start - first : start - first + size].copy()
        yield number + offset, start + size - 1, window
