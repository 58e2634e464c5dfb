"""Validation of tensors and parameters."""

import os
from collections.abc import Collection, Sequence
from math import prod
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from ._products import Array, balanced_split, frobenius_norm

Seed = int | np.random.RandomState | None


class Tensor(NamedTuple):
    """A checked input, equal to ``data * unit``; ``norm`` is the Frobenius norm of ``data``."""

    data: Array
    norm: float
    unit: float = 1.0


def as_floats(X: ArrayLike, name: str = "X") -> Array:
    """Return a C-ordered float32 or float64 array, without a copy if ``X`` is one."""
    if np.ma.is_masked(X):
        raise ValueError(f"{name} has masked entries, which are not supported. Fill them first.")
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"{name} is ragged. Give parts of one shape.") from error
    if array.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be a dense array of real numbers, not of {array.dtype}. "
            "Convert it first; for complex values, take the magnitude."
        )
    return np.asarray(array, np.float32 if array.dtype == np.float32 else np.float64, order="C")


def check_finite(array: Array, name: str) -> None:
    """Refuse NaN and infinity, and say where the first one is."""
    if array.size and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        index = _first(~np.isfinite(array))
        what = "NaN" if np.isnan(array[index]) else "infinity"
        raise ValueError(f"{name} contains {what} at index {index}. Remove or fill such entries.")


def check_nonnegative(array: Array, name: str) -> None:
    """Refuse negative entries, and say where the first one is."""
    if array.size and array.min() < 0:
        raise ValueError(
            f"Negative values in {name}, first at index {_first(array < 0)}. "
            "A nonnegative model needs amplitudes, powers or counts."
        )


def check_tensor(X: ArrayLike, name: str = "X", *, allow_zero: bool = False) -> Tensor:
    """Check a tensor, and rescale it only if its squares would leave the floating-point range."""
    data = as_floats(X, name)
    if data.ndim < 2 or data.size == 0:
        raise ValueError(
            f"{name} must have at least two modes, none of them empty; its shape is {data.shape}."
        )
    norm, limit = frobenius_norm(data), float(np.finfo(data.dtype).max) ** 0.2
    if 1 / limit < norm < limit:  # False for NaN, so one pass checks ordinary input.
        return Tensor(data, norm)
    check_finite(data, name)
    peak = max(float(data.max()), -float(data.min()))
    if peak == 0:
        if allow_zero:
            return Tensor(data, 0.0)
        raise ValueError(f"{name} is zero everywhere, so there is nothing to decompose.")
    unit = 2.0 ** (int(np.frexp(peak)[1]) - 1)
    data = data / unit
    return Tensor(data, frobenius_norm(data), unit)


def check_count(value: Any, name: str) -> int:
    """Return a positive integer."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a positive integer, not {value!r}.")
    return int(value)


def check_rank(rank: Any, *shapes: Sequence[int]) -> int:
    """Return a number of columns whose factors, products and Gram matrices fit in memory."""
    rank = check_count(rank, "rank")
    rows = sum(prod(s[: balanced_split(s)]) + prod(s[balanced_split(s) :]) for s in shapes)
    needed = 8 * rank * (3 * rows + 8 * rank)
    if needed > _installed_memory():
        raise ValueError(f"{rank} components need about {needed / 1e9:.0f} GB. Lower the rank.")
    return rank


def check_counts(value: Any, length: int, name: str, each: str) -> list[int]:
    """Return ``length`` positive integers, from as many or from one."""
    values = list(value) if np.iterable(value) else [value] * length
    if len(values) != length:
        raise ValueError(
            f"{name} must be one integer or one for each {each} ({length}), not {len(values)}."
        )
    return [check_count(item, name) for item in values]


def check_index(value: Any, length: int, name: str) -> int:
    """Return a position among ``length`` items; negative ones count from the end."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or not -length <= value < length:
        raise ValueError(f"{name} must be an integer from 0 to {length - 1}, not {value!r}.")
    return int(value) % length


def check_tolerance(value: Any, name: str = "tol") -> float:
    """Return a finite number that is not negative."""
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number, zero or more, not {value!r}.")
    return float(value)


def check_choice(value: Any, choices: Collection[str], name: str) -> None:
    """Refuse anything but one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def make_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator that can spawn an independent stream for each start."""
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return np.random.default_rng(int(random_state))
    if not (random_state is None or isinstance(random_state, np.random.RandomState)):
        raise ValueError(
            f"random_state must be None, a RandomState or an integer from 0, not {random_state!r}."
        )
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))


def _installed_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say.
        return 2**38


def _first(mask: Array) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(mask.argmax(), mask.shape))
