"""Making axes, or checking the caller's."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skeeg._validation import as_float_array


def get_axes(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], **layout: Any
) -> tuple[Any, NDArray]:
    """Give a figure and a grid of axes: the caller's, or new ones ``size`` inches in all."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(*shape, figsize=size, squeeze=False, layout="constrained", **layout)
    axes = np.array(ax, dtype=object)
    if axes.size != shape[0] * shape[1]:
        raise ValueError(f"ax must hold {shape[0]} by {shape[1]} axes; got {axes.size}.")
    return axes.flat[0].figure, axes.reshape(shape)


def coordinates(name: str, values: ArrayLike | None, length: int) -> NDArray:
    """Give the caller's positions along an axis, or indices."""
    if values is None:
        return np.arange(length)
    found = as_float_array(values, name)
    if found.shape != (length,):
        raise ValueError(f"{name} must have shape ({length},); got {found.shape}.")
    return found


def tidy(ax: Any, **labels: Any) -> None:
    """Label the axes, and take away the box."""
    ax.set(**labels)
    ax.spines[["top", "right"]].set_visible(False)
