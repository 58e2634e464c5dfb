"""Signals before and after cleaning."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from skeeg._validation import (
    check_int,
    check_real,
    check_recording,
    is_raw,
    resolve_sfreq,
    signal_channels,
)
from skeeg.artifacts import TensorArtifactRemover
from skeeg.viz._axes import get_axes, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"blink": "C3", "eye_movement": "C1", "muscle": "C2", "line_noise": "C4", "other": "0.7"}


def plot_cleaning(
    before: Any,
    after: Any,
    remover: TensorArtifactRemover | None = None,
    *,
    sfreq: float | None = None,
    start: float = 0.0,
    duration: float = 10.0,
    n_channels: int = 8,
    ax: Any = None,
) -> "Figure":
    """Lay a cleaned recording over the original, beside the scores of the components.

    Parameters
    ----------
    before, after : Raw or array-like of shape (n_channels, n_times)
        The recording, or one epoch, and its cleaned copy.
    remover : TensorArtifactRemover, optional
        The fitted model, for the panel of scores.
    sfreq : float, optional
        Sampling rate in Hz, if neither ``before`` nor ``remover`` knows it.
    start, duration : float, default=0 and 10
        The stretch to draw, in seconds.
    n_channels : int, default=8
        How many channels to draw: from the most changed to the least, evenly spaced.
    ax : Axes, or two with a remover, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from skeeg import TensorArtifactRemover, viz
    >>> from skeeg.datasets import make_artifacts
    >>> data = make_artifacts(random_state=0)
    >>> remover = TensorArtifactRemover(data.sfreq, random_state=0).fit(data.X)
    >>> len(viz.plot_cleaning(data.X, remover.transform(data.X), remover).axes)
    2
    """
    if remover is not None:
        check_is_fitted(remover)
        sfreq = remover.sfreq_
    sfreq = resolve_sfreq(sfreq, before.info["sfreq"] if is_raw(before) else None)
    first = round(check_real("start", start, 0) * sfreq)
    stretch = slice(first, first + round(check_real("duration", duration, 0, ends="()") * sfreq))
    names = signal_channels(before.info) if is_raw(before) else None
    old, new = _excerpt(before, "before", names, stretch), _excerpt(after, "after", names, stretch)
    if old.shape != new.shape:
        raise ValueError("before and after differ in channels or length. Pass the same stretch.")

    widths = [7] if remover is None else [7, 2.6]
    figure, axes = get_axes(ax, (1, len(widths)), (sum(widths), 4), width_ratios=widths)
    ranked = np.argsort(-(old - new).std(axis=1), kind="stable")
    count = min(check_int("n_channels", n_channels), len(old))
    shown = ranked[np.linspace(0, len(old) - 1, count).round().astype(int)]
    labels = [names[row] if names else f"channel {row}" for row in shown]
    _draw_traces(
        axes[0, 0], (first + np.arange(old.shape[1])) / sfreq, old[shown], new[shown], labels
    )
    if remover is not None:
        _draw_scores(axes[0, 1], remover)
    return figure


def _excerpt(X: Any, name: str, ch_names: Sequence[str] | None, stretch: slice) -> NDArray:
    if not is_raw(X):
        X = check_recording(X, name)
    if stretch.start >= (X.n_times if is_raw(X) else X.shape[1]):
        raise ValueError(f"start lies beyond the end of {name}. Lower it.")
    if is_raw(X):
        return X.get_data(ch_names or signal_channels(X.info), stretch.start, stretch.stop)
    return X[:, stretch]


def _draw_traces(ax: Any, times: NDArray, old: NDArray, new: NDArray, labels: list[str]) -> None:
    centres = np.median(new, axis=1, keepdims=True)
    spacing = max(6 * np.median(new.std(axis=1)), abs(old - centres).max() / 2) or 1
    rows = -np.arange(len(old))
    for signal, colour, label in ((old, "C3", "before"), (new, "0.15", "after")):
        lines = ax.plot(times, (signal - centres).T / spacing + rows, color=colour, linewidth=0.6)
        lines[0].set_label(label)
    ax.set_yticks(rows, labels)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    ax.margins(x=0)
    tidy(ax, xlabel="time (s)")


def _draw_scores(ax: Any, remover: TensorArtifactRemover) -> None:
    labels = [f"{index}: {kind.replace('_', ' ')}" for index, kind in enumerate(remover.kinds_)]
    ax.barh(labels, remover.scores_, color=[_COLOURS[kind] for kind in remover.kinds_])
    ax.axvline(0.5, color="0.4", linestyle="--", linewidth=0.8)
    ax.invert_yaxis()
    tidy(ax, xlim=(0, 1), xlabel="artifact score")
