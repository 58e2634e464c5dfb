"""Continuous recordings to labelled sliding windows."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from skeeg._validation import (
    EPOCHS,
    as_float_array,
    check_finite,
    check_memory,
    check_option,
    check_real,
    check_recording,
    is_epochs,
    is_raw,
    resolve_sfreq,
    signal_channels,
)


class _Recording(NamedTuple):
    data: NDArray
    labels: NDArray | None  # one for each sample, valid where `labelled`
    labelled: NDArray
    bad: NDArray
    edges: list[int]  # run k spans edges[k]:edges[k + 1]


def sliding_windows(
    recording: Any,
    length: float = 1.0,
    step: float = 0.125,
    *,
    sfreq: float | None = None,
    labels: Any = None,
    classes: Sequence[Any] | None = None,
    background: str | None = None,
    anchor: str = "end",
    ch_names: Sequence[str] | None = None,
) -> Bunch:
    """Cut continuous recordings into overlapping windows, with labels and run numbers.

    No window spans two runs or touches an annotation that starts with "bad". Neighbouring windows
    share samples, so never shuffle them: cross-validate by ``groups``.

    Parameters
    ----------
    recording : Raw, array-like of shape (n_channels, n_times), or a list of either
        Each is a run, as is each part of a concatenated Raw.
    length : float, default=1
        Seconds in a window.
    step : float, default=0.125
        Seconds from one window to the next. Each start is rounded to a sample.
    sfreq : float, optional
        Sampling rate in Hz. A Raw brings its own.
    labels : array-like of shape (n_times,), or a list with one for each recording, optional
        The label of every sample. By default a Raw's annotations give the labels: where they
        overlap the later one wins, and markers without duration label nothing.
    classes : sequence, optional
        Keep only windows with these labels.
    background : str, optional
        The label of the time that no annotation covers. By default its windows are dropped,
        unless nothing at all is labelled.
    anchor : {"end", "center"}, default="end"
        The sample that gives a window its label and time. On-line decoding knows the state at
        the end; the center suits offline analysis.
    ch_names : sequence of str, optional
        The channels of a Raw to take, in order. By default, the brain-signal channels that are
        good in every run. Pass the training windows' ``ch_names`` when cutting new data.

    Returns
    -------
    Bunch
        ``X`` (n_windows, n_channels, n_times); ``y`` (n_windows,), or None if nothing is labelled;
        ``groups`` (n_windows,), the run numbers from 0; ``times`` (n_windows,), in seconds from
        the start of each recording; ``sfreq``; and ``ch_names``, or None for arrays.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.preprocessing import sliding_windows
    >>> x, labels = np.zeros((2, 400)), np.repeat(["rest", "move"], 200)
    >>> windows = sliding_windows(x, length=1, step=1, sfreq=100, labels=labels)
    >>> windows.X.shape, windows.y.tolist()
    ((4, 2, 100), ['rest', 'rest', 'move', 'move'])
    """
    sources, label_sets = _as_lists(recording, labels)
    for source in sources:
        sfreq = resolve_sfreq(sfreq, source.info["sfreq"] if is_raw(source) else None)
    rate = resolve_sfreq(sfreq, None)
    size = round(rate * check_real("length", length, 1 / rate))
    hop = rate * check_real("step", step, 1 / rate)
    lag = size - 1 if check_option("anchor", anchor, ("end", "center")) == "end" else size // 2
    names = _choose_channels(sources, ch_names)
    recordings = [
        _read(source, own, names, background)
        for source, own in zip(sources, label_sets, strict=True)
    ]
    _check_alike(recordings, classes)
    runs = [
        (item, starts)
        for item in recordings
        for starts in _window_starts(item, size, hop, lag, classes)
    ]
    y = [item.labels[starts + lag] for item, starts in runs if item.labels is not None]
    return Bunch(
        X=_cut(runs, size),
        y=np.concatenate(y) if y else None,
        groups=np.repeat(np.arange(len(runs)), [len(starts) for _, starts in runs]),
        times=np.concatenate([starts + lag for _, starts in runs]) / rate,
        sfreq=rate,
        ch_names=names,
    )


def _as_lists(recording: Any, labels: Any) -> tuple[list[Any], list[Any]]:
    if is_epochs(recording):
        raise ValueError("recording is already cut into Epochs. Pass the continuous Raw.")
    first = recording[0] if isinstance(recording, list | tuple) and recording else 0
    if not (is_raw(first) or np.ndim(first) == 2):
        return [recording], [labels]
    if labels is not None and len(labels) != len(recording):
        raise ValueError(
            f"There are {len(recording)} recordings but {len(labels)} entries in labels. "
            "Pass a list with one array of labels for each recording."
        )
    return list(recording), [None] * len(recording) if labels is None else list(labels)


def _choose_channels(sources: list[Any], ch_names: Sequence[str] | None) -> list[str] | None:
    raws = [source for source in sources if is_raw(source)]
    if ch_names is None and not raws:
        return None
    if len(raws) < len(sources):
        raise ValueError("Arrays have no channel names. Pass only Raws, or arrays and no ch_names.")
    if ch_names is None:
        good = [signal_channels(raw.info) for raw in raws]
        if shared := [name for name in good[0] if all(name in names for names in good)]:
            return shared
        raise ValueError(
            "The recordings share no good channel. Give their channels the same names."
        )
    for index, raw in enumerate(raws):
        if lost := [n for n in ch_names if n not in raw.ch_names or n in raw.info["bads"]]:
            raise ValueError(
                f"The channels {lost} are missing or marked bad in recording {index}. "
                "Interpolate them, or leave them out of ch_names."
            )
    return list(ch_names)


def _read(source: Any, labels: Any, names: list[str] | None, background: str | None) -> _Recording:
    if names is None:
        data = check_recording(source, "recording")
        everywhere = np.ones(data.shape[1], bool)
        item = _Recording(data, None, everywhere, ~everywhere, [0, data.shape[1]])
    else:
        item = _read_raw(source, names, background)
    if labels is None:
        return item
    if np.shape(labels) != item.bad.shape:
        raise ValueError(
            f"labels must hold one label for each of the {len(item.bad)} samples; got shape "
            f"{np.shape(labels)}. Annotations belong on the Raw: use raw.set_annotations."
        )
    return item._replace(labels=np.asarray(labels), labelled=np.ones_like(item.bad))


def _read_raw(raw: Any, names: list[str], background: str | None) -> _Recording:
    data = as_float_array(raw.get_data(picks=[raw.ch_names.index(name) for name in names]))
    n_times, notes = data.shape[1], raw.annotations
    spans = np.c_[notes.onset, notes.onset + notes.duration] - raw.first_time
    spans = np.rint(spans * raw.info["sfreq"]).astype(int).clip(0, n_times)
    codes, bad, edges = np.full(n_times, -1), np.zeros(n_times, bool), {0, n_times}
    texts = notes.description.tolist()
    for index, ((start, stop), text) in enumerate(zip(spans, texts, strict=True)):
        if text.lower().startswith(("edge", "boundary")):
            edges.add(start)
        elif text.lower().startswith("bad"):
            bad[start:stop] = True
        elif stop - start > 1:
            codes[start:stop] = index
    # MNE marks gaps in acquisition as bad and may fill them with NaN.
    data[:, bad] = 0
    check_finite(data, EPOCHS[1:], names, "recording")
    if background is None and codes.max() < 0:
        return _Recording(data, None, np.ones_like(bad), bad, sorted(edges))
    labels = np.array([*texts, background or ""])[codes]
    return _Recording(data, labels, (codes >= 0) | (background is not None), bad, sorted(edges))


def _check_alike(recordings: list[_Recording], classes: Sequence[Any] | None) -> None:
    labelled = [item.labels[item.labelled] for item in recordings if item.labels is not None]
    for index, item in enumerate(recordings):
        if len(item.data) != len(recordings[0].data):
            raise ValueError(
                f"Recording {index} has {len(item.data)} channels and recording 0 has "
                f"{len(recordings[0].data)}. Pass the same channels for each."
            )
        if item.labels is None and (labelled or classes is not None):
            raise ValueError(
                f"Recording {index} has no labels. Pass labels or background, or give its "
                "annotations durations with raw.annotations.set_durations."
            )
    if classes is not None:
        found = np.unique(np.concatenate(labelled)).tolist()
        if unknown := [label for label in classes if label not in found]:
            raise ValueError(f"classes has {unknown}, which never occur. Choose from {found}.")


def _window_starts(
    item: _Recording, size: int, hop: float, lag: int, classes: Sequence[Any] | None
) -> Iterator[NDArray]:
    """Yield, for each run, the first samples of the windows to keep."""
    bad_so_far = np.r_[0, np.cumsum(item.bad)]
    for first, stop in pairwise(item.edges):
        starts = first + np.rint(np.arange(0, stop - first - size + 0.5, hop)).astype(int)
        keep = item.labelled[starts + lag] & (bad_so_far[starts + size] == bad_so_far[starts])
        if classes is not None and item.labels is not None:
            keep &= np.isin(item.labels[starts + lag], list(classes))
        yield starts[keep]


def _cut(runs: list[tuple[_Recording, NDArray]], size: int) -> NDArray:
    shape = (sum(len(starts) for _, starts in runs), len(runs[0][0].data), size)
    if not shape[0]:
        raise ValueError(
            f"No labelled window of {size} samples fits in a run clear of bad spans. "
            "Lower length, which is in seconds, or check the annotations."
        )
    dtype = np.result_type(*{item.data.dtype for item, _ in runs})
    check_memory(shape, dtype, "Raise step, or lower length.")
    windows = (item.data[:, start : start + size] for item, starts in runs for start in starts)
    return np.fromiter(windows, np.dtype((dtype, shape[1:])), shape[0])
