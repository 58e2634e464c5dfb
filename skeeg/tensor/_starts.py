"""Reading the factors that a caller gives, as a start or as a fitted model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._checks import as_floats, check_choice, check_finite, check_index
from ._products import Array
from ._results import CPResult

Init = str | CPResult | Sequence[Any]
Fixed = Sequence[int] | Mapping[int, Sequence[int]] | None


def is_random(init: object) -> bool:
    """Tell whether even the first start is to be random."""
    return isinstance(init, str) and init == "random"


def read_model(model: Any, name: str) -> tuple[Array | None, list[Any]]:
    """Return copies of the weights, if any, and the factors, of which some may be None."""
    if isinstance(model, str | np.ndarray) or not np.iterable(model):
        raise ValueError(
            f"{name} must be a CP model, a pair (weights, factors) or a list of factor matrices."
        )
    parts, weights = list(model), None
    if len(parts) == 2 and _is_factor_list(parts[1]):
        weights, parts = parts[0], list(parts[1])
    factors = [
        None if part is None else _read_array(part, 2, f"Factor {mode} of {name}")
        for mode, part in enumerate(parts)
    ]
    if weights is not None:
        weights = _read_array(weights, 1, f"The weight vector of {name}")
        if any(factor is not None and factor.shape[1] != len(weights) for factor in factors):
            raise ValueError(
                f"{name} has {len(weights)} weights; each factor needs as many columns."
            )
    return weights, factors


def check_lengths(factors: Sequence[Array | None], shape: Sequence[int], name: str) -> None:
    """Refuse factors that do not belong to a tensor of this shape."""
    if len(factors) != len(shape):
        raise ValueError(
            f"{name} has {len(factors)} factors but the tensor has {len(shape)} modes, "
            f"with shape {tuple(shape)}. Each mode needs one."
        )
    for mode, (factor, size) in enumerate(zip(factors, shape, strict=True)):
        if factor is not None and len(factor) != size:
            raise ValueError(
                f"Factor {mode} of {name} has {len(factor)} rows but mode {mode} of the tensor "
                f"has size {size}. They must be equal."
            )


def read_start(
    init: Init, fixed: Fixed, shape: Sequence[int], terms: Array, vector_mode: int | None = None
) -> tuple[Array, list[Array], list[Array]]:
    """Return the weights, each mode's given leading columns, and masks of the fixed columns.

    ``terms`` numbers the term of each column. The weights are relative to the largest.
    """
    weights, factors, relative = None, [None] * len(shape), np.ones(len(terms))
    if isinstance(init, str):
        check_choice(init, ("svd", "random"), "init")
    else:
        weights, factors = read_model(init, "init")
        check_lengths(factors, shape, "init")
    given = [np.empty((n, 0)) if f is None else f for f, n in zip(factors, shape, strict=True)]
    for mode, factor in enumerate(given):
        _check_columns(factor, terms, mode, tied=mode == vector_mode)
    if weights is not None and weights.any():
        relative[: len(weights)] = weights / np.abs(weights).max()
    return relative, given, _read_fixed(fixed, given, terms)


def _is_factor_list(part: Any) -> bool:
    return isinstance(part, list | tuple) and any(np.ndim(item) == 2 for item in part)


def _read_array(values: Any, ndim: int, name: str) -> Array:
    array = as_floats(values, name).astype(np.float64)
    if array.ndim != ndim:
        expected = "(rank,)" if ndim == 1 else "(size of the mode, rank)"
        raise ValueError(f"{name} must have shape {expected}, not {array.shape}.")
    check_finite(array, name)
    return array


def _check_columns(factor: Array, terms: Array, mode: int, *, tied: bool) -> None:
    count = factor.shape[1]
    if count > len(terms):
        raise ValueError(
            f"Factor {mode} of init has {count} columns but the model has only {len(terms)}. "
            "Drop columns or raise the rank."
        )
    if 0 < count < len(terms) and terms[count] == terms[count - 1]:
        raise ValueError(
            f"Factor {mode} of init has {count} columns, which ends inside a block term. "
            "Give block_rank columns for each term, repeating its vector in vector_mode."
        )
    if tied and not np.array_equal(factor, factor[:, np.searchsorted(terms, terms[:count])]):
        raise ValueError(
            f"Factor {mode} of init is the vector mode: repeat each term's vector block_rank times."
        )


def _read_fixed(fixed: Fixed, given: list[Array], terms: Array) -> list[Array]:
    held = [np.zeros(len(terms), bool) for _ in given]
    if fixed is None:
        return held
    if not np.iterable(fixed):
        raise ValueError(f"fixed must list modes, or map modes to components, not {fixed!r}.")
    for key in fixed:
        mode = check_index(key, len(given), "A mode in fixed")
        count = given[mode].shape[1]
        if isinstance(fixed, Mapping):
            listed = np.atleast_1d(fixed[key]).tolist()
            chosen = [check_index(item, terms[-1] + 1, "A component in fixed") for item in listed]
            held[mode] = np.isin(terms, chosen)
        else:
            held[mode][: max(count, 1)] = True
        if held[mode][count:].any():
            raise ValueError(
                f"fixed holds columns of mode {mode} that init does not give. Pass them in init."
            )
    return held
