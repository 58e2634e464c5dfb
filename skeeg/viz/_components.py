"""The components of a tensor model, and the evidence for their number."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skeeg._validation import channel_types, check_int
from skeeg.artifacts import TensorArtifactRemover
from skeeg.decomposition import NTFFeatures, TuckerFeatures
from skeeg.erp import CoupledCPDClustering
from skeeg.tensor import CPResult, RankChoice
from skeeg.viz._axes import coordinates, get_axes, tidy
from skeeg.viz._patterns import _picked, draw_pattern

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = {"frequency": "frequency (Hz)", "time": "time (s)"}


def plot_components(
    model: Any,
    info: Any = None,
    *,
    n_components: int = 6,
    freqs: ArrayLike | None = None,
    times: ArrayLike | None = None,
    modes: Sequence[str] | None = None,
    user: int = 0,
    ch_type: str | None = None,
    ax: Any = None,
) -> "Figure":
    """Draw each component in a row: its scalp map, spectrum, time course and other profiles.

    Parameters
    ----------
    model : fitted estimator or CPResult
        ``NTFFeatures``, ``TuckerFeatures``, ``CoupledCPDClustering``, ``TensorArtifactRemover``,
        or a result of ``tensor.cp``, ``tensor.nonnegative_cp`` or ``tensor.ll1``.
    info : mne.Info, optional
        The channels and their positions. Without them, maps are bars.
    n_components : int, default=6
        The most components to draw.
    freqs, times : array-like, optional
        Positions along those modes, in Hz and seconds, where the model does not know them.
    modes : sequence of str, optional
        Names for the modes of a ``CPResult`` or ``TuckerFeatures``; "channel", "frequency" and
        "time" are understood.
    user : int, default=0
        Whose factors to draw, if several users were coupled.
    ch_type : str, optional
        The type of channel to draw, such as "mag" or "grad". By default each type gets a column
        of maps, on its own scale; in ``ax``, only the first does.
    ax : array of Axes of shape (n_components, n_modes), optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg import NTFFeatures, viz
    >>> X = np.random.default_rng(0).gamma(4, size=(20, 3, 12, 8))
    >>> len(viz.plot_components(NTFFeatures(2, random_state=0).fit(X)).axes)
    6
    """
    factors, known, names = _describe(model, modes, user)
    given = {"frequency": freqs, "time": times}
    known |= {mode: values for mode, values in given.items() if values is not None}
    n_rows = min(check_int("n_components", n_components), *(f.shape[1] for f in factors.values()))
    ch_names, kinds = getattr(model, "ch_names_", None), [ch_type]
    if ch_type is None and ax is None and info is not None and "channel" in factors:
        kinds = list(
            dict.fromkeys(channel_types(_picked(info, len(factors["channel"]), ch_names)).values())
        )
    columns = [
        (mode, kind) for mode in factors for kind in (kinds if mode == "channel" else [None])
    ]
    widths = [1.8 if mode == "channel" else 3 for mode, _ in columns]
    shape, size = (n_rows, len(columns)), (sum(widths) + 0.5, 1.45 * n_rows + 0.4)
    figure, axes = get_axes(ax, shape, size, width_ratios=widths)
    for column, (mode, kind) in zip(axes.T, columns, strict=True):
        if kind and len(kinds) > 1:
            column[0].set_title(kind, fontsize="medium")
        for panel, profile in zip(column, factors[mode].T, strict=False):
            if mode == "channel":
                draw_pattern(panel, profile, info, ch_names, kind)
            else:
                _draw_profile(
                    panel, coordinates(mode, known.get(mode), len(profile)), profile, mode
                )
        if mode != "channel":
            column[-1].set_xlabel(_UNITS[mode] if mode in known else mode)
    for index, panel in enumerate(axes[:, 0]):
        panel.set_ylabel(names[index] if names else f"component {index}")
    return figure


def _describe(
    model: Any, modes: Sequence[str] | None, user: int
) -> tuple[dict[str, NDArray], dict[str, Any], list[str]]:
    """Give the factors by mode, the positions known along modes, and any names of components."""
    if isinstance(model, BaseEstimator):
        check_is_fitted(model)
    if isinstance(model, NTFFeatures):
        return model.factors_, {}, []
    if isinstance(model, TensorArtifactRemover):
        factors = {
            "channel": model.patterns_.T,
            "frequency": model.spectra_.T,
            "time": model.activations_.T,
        }
        names = [f"{index}: {kind.replace('_', ' ')}" for index, kind in enumerate(model.kinds_)]
        return factors, {"frequency": model.freqs_, "time": model.times_}, names
    if isinstance(model, CoupledCPDClustering):
        return _describe_clustering(model, user)
    if isinstance(model, TuckerFeatures):
        first, *others = model.factors_  # Maps are drawn in the units of the data.
        if modes is None and hasattr(model, "ch_names_") and len(others) == 1:
            modes = "channel", "time"
        return _name_modes([first * model.channel_scales_[:, None], *others], modes), {}, []
    if isinstance(model, CPResult):
        return _name_modes(model.factors, modes), {}, []
    raise ValueError(f"model must be a fitted tensor estimator or a CPResult; got {model!r}.")


def _name_modes(factors: list[NDArray], modes: Sequence[str] | None) -> dict[str, NDArray]:
    modes = modes or [f"mode {index}" for index in range(len(factors))]
    if len(set(modes)) != len(factors):
        raise ValueError(f"modes must give {len(factors)} different names; got {modes}.")
    return dict(zip(modes, factors, strict=True))


def _describe_clustering(
    model: CoupledCPDClustering, user: int
) -> tuple[dict[str, NDArray], dict[str, Any], list[str]]:
    spatial: Any = model.spatial_factors_
    temporal: Any = model.temporal_factors_
    if isinstance(spatial, list):
        check_int("user", user, 0, len(spatial) - 1)
        spatial, temporal = spatial[user], temporal[user]
    # A block term is shown by its strongest pair of map and time course.
    step = spatial.shape[1] // model.trial_factors_.shape[1]
    factors = {
        "channel": spatial[:, ::step],
        "time": temporal[:, ::step],
        "trial": model.trial_factors_,
    }
    times = np.linspace(model.timing_.tmin, model.timing_.tmax, len(temporal), endpoint=False)
    names = ["target", *(f"component {i}" for i in range(1, model.trial_factors_.shape[1]))]
    return factors, {"time": times}, names


def _draw_profile(ax: Any, positions: NDArray, profile: NDArray, mode: str) -> None:
    order = np.argsort(positions)
    positions, profile = positions[order], profile[order]
    steps = np.diff(positions)
    if mode == "frequency" and len(steps) and positions[0] > 0 and steps.max() > 4 * steps.min():
        # Octaves and mains lines: a curve would invent power between them.
        ax.stem(np.log2(positions), profile, basefmt=" ", markerfmt=".")
        ax.set_xticks(np.log2(positions), [f"{f:.0f}" if f >= 1 else f"{f:.1f}" for f in positions])
    else:
        style = "." if mode in ("trial", "class") else ".-" if len(profile) < 16 else "-"
        if mode == "time" and len(steps):  # no line across what a fit skipped
            gaps = np.flatnonzero(steps > 3 * np.median(steps)) + 1
            positions, profile = np.insert([positions, profile], gaps, np.nan, axis=1)
        ax.plot(positions, profile, style, linewidth=1.2, markersize=4)
    ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    tidy(ax, yticks=[0])


def plot_rank_choice(choice: RankChoice, *, ax: Any = None) -> "Figure":
    """Draw the loss, and the core consistency or the held-out error, against the rank.

    Parameters
    ----------
    choice : RankChoice
        The result of ``tensor.choose_rank``.
    ax : two Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with the choice marked. Negative consistencies, which all mean a failed
        model, are drawn at zero.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg import tensor, viz
    >>> len(viz.plot_rank_choice(tensor.choose_rank(np.ones((4, 5, 6)), 2, random_state=0)).axes)
    2
    """
    figure, axes = get_axes(ax, (1, 2), (7, 2.6))
    curves = {"relative squared error": choice.losses}
    if choice.errors is None:
        curves["core consistency (%)"] = np.maximum(choice.consistencies, 0)
    else:
        curves["held-out error"] = choice.errors.mean(axis=1)
        # A model of too high a rank can miss by any amount, which would flatten the rest.
        low, high = choice.errors.min(), choice.errors[0].max()
        axes.flat[1].plot(choice.ranks, choice.errors, ".", color="0.7")
        if choice.errors.max() > 2 * high:
            axes.flat[1].set_ylim(0.9 * low, 2 * high)
    for panel, (name, values) in zip(axes.flat, curves.items(), strict=True):
        panel.plot(choice.ranks, values, "o-")
        panel.axvline(choice.rank, color="C3", linestyle="--", label=f"chosen: {choice.rank}")
        tidy(panel, xlabel="rank", ylabel=name, xticks=choice.ranks)
    axes.flat[0].legend(frameon=False)
    return figure
