"""Spatial patterns as scalp maps, or as bars where no positions are known."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skeeg._validation import as_float_array, check_finite, check_int, signal_channels
from skeeg.viz._axes import get_axes, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 6
_FEWEST_FOR_A_MAP = 4
_MOST_LABELS = 16


def plot_patterns(
    patterns: Any, info: Any = None, *, n_components: int | None = None, ax: Any = None
) -> "Figure":
    """Draw spatial patterns as scalp maps, or as bars if there is no montage.

    Parameters
    ----------
    patterns : fitted estimator or array-like of shape (n_components, n_channels)
        Anything with ``patterns_``, or the patterns themselves.
    info : mne.Info, optional
        The channels and their positions.
    n_components : int, optional
        How many to draw; by default, those that the estimator applies.
    ax : Axes or array of Axes, optional
        One for each pattern.

    Returns
    -------
    matplotlib.figure.Figure
        Each pattern on its own scale, red where it is positive.

    Examples
    --------
    >>> from skeeg import CSP, viz
    >>> from skeeg.datasets import make_motor_imagery
    >>> data = make_motor_imagery(20, random_state=0)
    >>> len(viz.plot_patterns(CSP(2).fit(data.X, data.y), data.info).axes)
    2
    """
    ch_names = getattr(patterns, "ch_names_", None)
    if isinstance(patterns, BaseEstimator):
        check_is_fitted(patterns)
        if not hasattr(patterns, "patterns_"):
            raise ValueError(
                f"{type(patterns).__name__} has no patterns_. Pass the step that has them, or use "
                "plot_components for a tensor model."
            )
        n_components = n_components or getattr(patterns, "n_components_", None)
        patterns = patterns.patterns_
    rows = np.atleast_2d(as_float_array(patterns, "patterns"))
    if rows.ndim != 2:
        raise ValueError(f"patterns must have shape (n_components, n_channels); got {rows.shape}.")
    check_finite(rows, ("component", "channel"), name="patterns")
    rows = rows[: n_components and check_int("n_components", n_components)]

    n_rows = -(-len(rows) // _COLUMNS) if ax is None else 1
    n_columns = -(-len(rows) // n_rows)
    figure, axes = get_axes(ax, (n_rows, n_columns), (2.2 * n_columns, 2.3 * n_rows))
    for index, pattern in enumerate(rows):
        draw_pattern(axes.flat[index], pattern, info, ch_names)
        axes.flat[index].set_title(f"component {index}", fontsize="medium")
    for unused in axes.flat[len(rows) :]:
        unused.remove()
    return figure


def draw_pattern(ax: Any, pattern: NDArray, info: Any, ch_names: Sequence[str] | None) -> None:
    """Draw one pattern; ``ch_names`` are those that the model was fitted on, if it knows them."""
    if info is not None:
        import mne

        ch_names = ch_names or signal_channels(info)
        if len(ch_names) != len(pattern) or not set(ch_names) <= set(info["ch_names"]):
            raise ValueError(
                f"info does not describe the pattern's {len(pattern)} channels. "
                "Pass the info of the data that the model was fitted on."
            )
        info = mne.pick_info(info, [info["ch_names"].index(name) for name in ch_names])
        positions = np.array([channel["loc"][:3] for channel in info["chs"]])
        if len(pattern) >= _FEWEST_FOR_A_MAP and (np.linalg.norm(positions, axis=1) > 0).all():
            limit = abs(pattern).max() or 1
            mne.viz.plot_topomap(
                pattern / limit, info, axes=ax, vlim=(-1, 1), cmap="RdBu_r", show=False
            )
            return
    ax.bar(np.arange(len(pattern)), pattern, color=np.where(pattern < 0, "C0", "C3"))
    ticks = range(0, len(pattern), -(-len(pattern) // _MOST_LABELS))
    labels = [ch_names[tick] if ch_names else str(tick) for tick in ticks]
    ax.set_xticks(ticks, labels, rotation=90, fontsize="x-small")
    tidy(ax, yticks=[0])
