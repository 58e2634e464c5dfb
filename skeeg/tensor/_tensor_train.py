"""The tensor-train decomposition."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._checks import check_counts, check_tensor, check_tolerance
from ._products import BLOCK, Array, blocks
from ._results import TensorTrainResult
from ._subspace import mode_gram, orthonormalize, peak_signs

# Gram matrices resolve relative errors down to about the square root of the rounding error.
_GRAM_LIMIT = 1e-6


def tensor_train(
    X: ArrayLike, rank: int | Sequence[int] | None = None, *, tol: float | None = None
) -> TensorTrainResult:
    """Write a tensor as a chain of three-way cores, by TT-SVD (Oseledets, 2011).

    Parameters
    ----------
    X : array-like of two or more modes
        The tensor. float32 gives a float32 model.
    rank : int or sequence of int, optional
        The highest rank between each mode and the next: one integer, or ``X.ndim - 1``.
        Ranks that the shape cannot use are lowered.
    tol : float, optional
        Lower the ranks as far as keeps ``norm(X - model) <= tol * norm(X)``. With neither
        ``rank`` nor ``tol``, the model is exact.

    Returns
    -------
    TensorTrainResult
        All cores but the last are orthonormal over their first two modes.

    Examples
    --------
    A sampled sinusoid has ranks of 2, however it is folded:

    >>> import numpy as np
    >>> from skeeg.tensor import tensor_train
    >>> tensor_train(np.sin(0.3 * np.arange(256)).reshape(4, 4, 4, 4), tol=1e-8).ranks
    (2, 2, 2)
    """
    data, norm, unit = check_tensor(X)
    n_bonds = data.ndim - 1
    limits = check_counts(data.size if rank is None else rank, n_bonds, "rank", "pair of modes")
    budget = 0.0 if tol is None else (check_tolerance(tol) * norm) ** 2
    precise = tol is not None and tol < _GRAM_LIMIT
    cores, rest, lost = [], data.reshape(1, -1), 0.0
    for bond, (size, limit) in enumerate(zip(data.shape, limits, strict=False)):
        matrix = rest.reshape(len(rest) * size, -1)
        wide = matrix.shape[0] <= matrix.shape[1]
        energies, vectors = _spectrum(matrix if wide else matrix.T, precise=precise)
        tails = np.append(np.cumsum(energies[::-1])[::-1], 0.0)
        # What earlier bonds left of the budget is shared among the remaining ones.
        needed = (
            len(energies) if tol is None else np.sum(tails > (budget - lost) / (n_bonds - bond))
        )
        count = int(np.clip(needed, 1, min(limit, len(energies))))
        basis = vectors[:, :count].astype(data.dtype)
        basis = basis if wide else orthonormalize(matrix @ basis)
        basis *= peak_signs(basis)
        cores.append(basis.reshape(len(rest), size, count))
        rest, lost = basis.T @ matrix, lost + tails[count]
    return TensorTrainResult(
        cores=[*cores, rest[:, :, None] * unit],
        losses=np.array([lost / norm**2]),
        converged=tol is None or bool(lost <= budget),
    )


def _spectrum(matrix: Array, *, precise: bool) -> tuple[Array, Array]:
    """Return a wide matrix's squared singular values and left vectors, largest first."""
    if not precise:
        values, vectors = np.linalg.eigh(
            mode_gram(matrix, 0) if matrix.flags.c_contiguous else mode_gram(matrix.T, 1)
        )
        return values[::-1].clip(0), vectors[:, ::-1]
    size = len(matrix)
    triangle = np.empty((0, size))
    for part in blocks(matrix.shape[1], size, max(BLOCK, 8 * size**2)):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, matrix[:, part].T]), mode="r"))
    _, values, vectors = np.linalg.svd(triangle)
    return values**2, vectors.T
