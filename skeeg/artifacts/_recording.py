"""Read arrays, Raw and Epochs alike, and hand back what came in."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skeeg._validation import (
    EPOCHS,
    as_float_array,
    check_finite,
    check_input,
    check_recording,
    is_epochs,
    is_raw,
    signal_channels,
)
from skeeg.artifacts._blocks import Cleaner, clean_blocks, clean_epochs
from skeeg.artifacts._windows import Excerpt

_LONGEST_EXCERPT = 20.0  # seconds


def read(estimator: Any, X: Any, *, reset: bool) -> NDArray:
    """Admit X as (n_channels, n_times) if it is continuous, and as epochs otherwise."""
    if is_raw(X):
        import mne

        # One sample takes the channels and the rate through the same checks as Epochs.
        sample = mne.EpochsArray(X.get_data(stop=1)[None], X.info, proj=False, verbose=False)
        check_input(estimator, sample, reset=reset, finite=False)
        names = getattr(estimator, "ch_names_", None) or signal_channels(X.info)
        data = X.get_data(picks=_indices(X, names))
        check_finite(data, EPOCHS[1:], names)
        return data
    if not is_epochs(X):
        X = as_float_array(X)
        if X.ndim == 2 and (reset or getattr(estimator, "continuous_", True)):
            return check_input(estimator, check_recording(X)[None], reset=reset, finite=False)[0]
    return check_input(estimator, X, reset=reset)


def _parts(X: Any) -> list[Any]:
    return list(X) if isinstance(X, list | tuple) else [X]


def _info(X: Any) -> Any:
    return _parts(X)[0].info if is_raw(X) or is_epochs(X) else None


def _indices(X: Any, names: list[str]) -> list[int]:
    return [X.ch_names.index(name) for name in names]


def read_side(X: Any, side: Any, shape: tuple[int, ...], use_meg: bool) -> NDArray:
    """Give the side recording, shaped as the EEG but for its channels, of which none is fine."""
    info = _info(X)
    if side is None and info is not None:
        types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
        good = [name for name in types if name not in info["bads"]]
        side = [name for name in good if types[name] == "eog"]
        if use_meg and not side:
            side = [name for name in good if types[name] in ("mag", "grad")]
    names = [side] if isinstance(side, str) else [] if side is None else side
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        if not names:
            return np.empty((*shape[:-2], 0, shape[-1]))
        if info is None or not set(names) <= set(info["ch_names"]):
            raise ValueError(
                f"side names {names}, not all channels of X. Check them, or pass an array."
            )
        side = np.concatenate([part.get_data(_indices(part, list(names))) for part in _parts(X)])
    side = as_float_array(side, "side")
    if side.ndim != len(shape) or (*side.shape[:-2], side.shape[-1]) != (*shape[:-2], shape[-1]):
        raise ValueError(
            f"side has shape {side.shape} and X has shape {shape}. They may differ only in their "
            "channels: resample and crop them alike, and give one channel its own axis."
        )
    check_finite(side, EPOCHS[-side.ndim :], name="side")
    return side


def read_positions(X: Any, names: list[str] | None) -> NDArray | None:
    """Give the electrodes' positions (right, front, up), if X has them all."""
    info = _info(X)
    if info is None or names is None:
        return None
    positions = np.array([info["chs"][info["ch_names"].index(name)]["loc"][:3] for name in names])
    return positions if np.isfinite(positions).all() and positions.any(axis=1).all() else None


def choose_excerpts(
    X: Any, data: NDArray, side: NDArray, sfreq: float, duration: float
) -> list[Excerpt]:
    """Spread about ``duration`` seconds evenly over the good data. Epochs lie end to end."""
    n_times = data.shape[-1]
    spans = _good_spans(X) if is_raw(X) else [(0, n_times)]
    if not spans:
        raise ValueError("All of X is annotated as bad. Remove annotations, or fit on other data.")
    longest = max(1, round(min(_LONGEST_EXCERPT, duration) * sfreq))
    pieces = [
        (first, min(first + longest, stop))
        for start, stop in spans
        for first in range(start, stop, longest)
    ]
    data, side = (array if array.ndim == 3 else array[None] for array in (data, side))
    total = len(data) * sum(stop - start for start, stop in pieces) / sfreq
    count = len(data) * len(pieces)
    wanted = min(count, int(np.ceil(count * duration / total)))
    excerpts = []
    for index in np.linspace(0, count - 1, wanted).round().astype(int):
        epoch, (start, stop) = index // len(pieces), pieces[index % len(pieces)]
        onset = (epoch * n_times + start) / sfreq
        excerpts.append(Excerpt(onset, data[epoch, :, start:stop], side[epoch, :, start:stop]))
    return excerpts


def _annotated(raw: Any, prefixes: tuple[str, ...]) -> Iterator[tuple[int, int]]:
    for note in raw.annotations:
        if note["description"].lower().startswith(prefixes):
            ends = note["onset"] - raw.first_time + np.array([0, note["duration"]])
            start, stop = np.clip(np.round(ends * raw.info["sfreq"]), 0, raw.n_times)
            yield int(start), int(stop)


def _good_spans(raw: Any) -> list[tuple[int, int]]:
    spans, done = [], 0
    for start, stop in [*sorted(_annotated(raw, ("bad", "edge"))), (raw.n_times, raw.n_times)]:
        if start > done:
            spans.append((done, start))
        done = max(done, stop)
    return spans


def write(X: Any, data: NDArray, names: Any, sfreq: float, clean: Cleaner) -> Any:
    """Return a copy of X, of the same kind, in which ``data`` has been cleaned."""
    if names is None and _info(X) is not None:
        names = signal_channels(_info(X))
    if data.ndim == 3:
        cleaned = clean_epochs(data, clean)
        return _write_epochs(X, cleaned, names) if is_epochs(X) else cleaned
    joins = {0, data.shape[1]}
    rows: slice | list[int] = slice(None)
    if is_raw(X):
        result, rows = X.copy().load_data(verbose=False), _indices(X, names)
        # Offsets jump where recordings were joined, so each part is cleaned on its own.
        joins.update(*_annotated(X, ("edge", "bad_acq_skip", "bad boundary", "boundary")))
    else:
        result = np.empty(data.shape, data.dtype)
    for start, stop in pairwise(sorted(joins)):
        for place, block in clean_blocks(data[:, start:stop], sfreq, clean):
            result[rows, start + place.start : start + place.stop] = block
    return result


def _write_epochs(X: Any, cleaned: NDArray, names: list[str]) -> Any:
    copies, done = [part.copy().load_data() for part in _parts(X)], 0
    for copy in copies:
        copy.get_data(copy=False)[:, _indices(copy, names)] = cleaned[done : done + len(copy)]
        done += len(copy)
    return copies if isinstance(X, list | tuple) else copies[0]
