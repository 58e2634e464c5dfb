"""Sums and residuals over the observed entries of a tensor.

A checked mask is boolean and True where an entry is observed. It has as many modes as its
tensor, with length one along those in which it does not vary. The tensor holds zeros in its gaps.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ._products import Array, Contraction, blocks


class MaskSums:
    """For each row of a mode, the sum over its observed entries of the other factors' products."""

    def __init__(self, mask: Array) -> None:
        self.shape, self._contraction = mask.shape, Contraction(mask)

    def __call__(self, factors: Sequence[Array], mode: int) -> Array:
        """Return shape (length of the mask along ``mode``, rank)."""
        pairs = zip(factors, self.shape, strict=True)
        summed = [f if len(f) == length else f.sum(axis=0, keepdims=True) for f, length in pairs]
        return self._contraction(summed, mode)


def coverage(mask: Array | None, mode: int) -> Array:
    """Return the observed share of each slice along a mode, or of all if they are alike."""
    if mask is None:
        return np.ones(1)
    return mask.mean(axis=tuple(other for other in range(mask.ndim) if other != mode))


def residual_blocks(
    data: Array, mask: Array | np.bool_, left: Array, right: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield blocks of rows of ``data - left @ right.T``, with zeros in the gaps.

    The rows of ``left`` run over the tensor's leading modes, and those of ``right`` over the rest.
    """
    matrix = data.reshape(len(left), len(right))
    observed = np.broadcast_to(mask, data.shape).reshape(matrix.shape)
    wide = np.ascontiguousarray(right.T, data.dtype)
    for rows in blocks(len(left), len(right), fewest=2 * len(wide)):
        residual = left[rows].astype(data.dtype, copy=False) @ wide
        np.subtract(matrix[rows], residual, out=residual)
        yield rows, np.multiply(residual, observed[rows], out=residual)
