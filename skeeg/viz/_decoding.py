"""Decisions over time."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_consistent_length, column_or_1d

from skeeg.viz._axes import coordinates, get_axes, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_states(
    y_true: ArrayLike, y_pred: ArrayLike, *, times: ArrayLike | None = None, ax: Any = None
) -> "Figure":
    """Draw decoded states over the true ones.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_frames,)
        The true and the decoded labels.
    times : array-like of shape (n_frames,), optional
        Each frame's time in seconds.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from skeeg import viz
    >>> figure = viz.plot_states(["rest", "rest", "left"], ["rest", "left", "left"])
    >>> figure.axes[0].get_title("left")
    'accuracy 67%'
    """
    check_consistent_length(y_true, y_pred)
    states, codes = np.unique([column_or_1d(y_true), column_or_1d(y_pred)], return_inverse=True)
    true, decoded = codes.reshape(2, -1)
    x = coordinates("times", times, len(true))
    figure, ((panel,),) = get_axes(ax, (1, 1), (8, 1.4 + 0.4 * len(states)))
    for state in range(len(states)):
        label = None if state else "true"
        panel.fill_between(x, state - 0.3, state + 0.3, true == state, color="0.85", label=label)
    panel.step(x, decoded, where="post", linewidth=1.2, label="decoded")
    panel.set_yticks(range(len(states)), map(str, states))
    panel.set_title(f"accuracy {np.mean(true == decoded):.0%}", loc="left", fontsize="medium")
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    panel.margins(x=0)
    tidy(panel, xlabel="frame" if times is None else "time (s)")
    return figure


def plot_accuracy_over_time(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    times: ArrayLike | None = None,
    label: str | None = None,
    ax: Any = None,
) -> "Figure":
    """Draw accuracy at each time in the trial, with its standard error and the chance level.

    Parameters
    ----------
    y_true : array-like of shape (n_epochs,)
        The labels. Chance is the share of the commonest.
    y_pred : array-like of shape (n_epochs, n_times)
        The decisions, as from ``TemporalEvidenceClassifier.predict_over_time``.
    times : array-like of shape (n_times,), optional
        The times in seconds.
    label : str, optional
        A name for the legend, to compare curves in one ``ax``.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from skeeg import viz
    >>> viz.plot_accuracy_over_time([0, 1], [[1, 0], [1, 1]]).axes[0].lines[0].get_ydata()
    array([0.5, 1. ])
    """
    truth, decisions = column_or_1d(y_true), np.asarray(y_pred)
    if decisions.ndim != 2 or len(decisions) != len(truth):
        raise ValueError(f"y_pred must have shape ({len(truth)}, n_times); got {decisions.shape}.")
    accuracy = np.mean(decisions == truth[:, None], axis=0)
    error = np.sqrt(accuracy * (1 - accuracy) / len(truth))
    x = coordinates("times", times, len(accuracy))
    figure, ((panel,),) = get_axes(ax, (1, 1), (6, 3))
    (line,) = panel.plot(x, accuracy, label=label)
    panel.fill_between(
        x, accuracy - error, accuracy + error, color=line.get_color(), alpha=0.2, lw=0
    )
    chance = np.unique(truth, return_counts=True)[1].max() / len(truth)
    panel.axhline(chance, color="0.5", linestyle="--", linewidth=0.8)
    if label is not None:
        panel.legend(frameon=False)
    tidy(panel, xlabel="frame" if times is None else "time (s)", ylabel="accuracy")
    return figure
