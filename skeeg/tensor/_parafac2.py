"""PARAFAC2, for slices whose rows need not line up."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._als import damped_inverse
from ._checks import Seed, Tensor, check_rank, check_tensor, make_generator
from ._descent import (
    ROUGH,
    Descent,
    Effort,
    Factors,
    best_start,
    descend,
    resolution_of,
    second_opinion,
    warn_unless_converged,
)
from ._products import Array
from ._results import Parafac2Result
from ._standard_form import unit_columns
from ._subspace import leading_vectors, mode_gram, peak_signs


def parafac2(
    slices: Sequence[ArrayLike] | Array,
    rank: int,
    *,
    n_init: int = 1,
    max_iter: int = 2000,
    tol: float = 1e-6,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Parafac2Result:
    """Fit components whose course along the rows may differ from slice to slice.

    Slice ``k`` is modelled as ``B_k @ diag(A[k] * weights) @ C.T``, where ``B_k.T @ B_k`` is
    the same for all slices (Harshman, 1972; Kiers, ten Berge and Bro, 1999). Shifts in time
    keep that cross-product. The slices are read twice, however many iterations it takes.

    Parameters
    ----------
    slices : sequence of array-like of shape (n_rows, n_columns), or a 3-D array
        ``n_rows``, usually time, may differ between slices and is at least ``rank``.
    rank : int
        The number of components.
    n_init : int, default=1
        The number of starts. The first uses singular vectors, the others are random.
    max_iter : int, default=2000
        The most iterations for each start.
    tol : float, default=1e-6
        Stop when iterations lower the loss by less than this fraction of it.
    random_state : int, RandomState or None, default=None
        Seeds the starts.
    n_jobs : int, optional
        The number of starts to run at once. It does not change the result.
    verbose : bool, default=False
        Show progress bars.

    Returns
    -------
    Parafac2Result
        ``factors`` holds ``A`` first and ``C`` last; ``slice_factors`` holds each ``B_k``.

    Warns
    -----
    ConvergenceWarning
        If ``max_iter`` comes before ``tol``.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.tensor import parafac2
    >>> rng = np.random.default_rng(0)
    >>> slices = [rng.standard_normal((n_times, 6)) for n_times in (40, 55, 32)]
    >>> first, second, _ = parafac2(slices, 2, random_state=0).slice_factors
    >>> first.shape, second.shape, np.allclose(first.T @ first, second.T @ second)
    ((40, 2), (55, 2), True)
    """
    effort, rank = Effort(max_iter, tol, n_init, n_jobs, verbose), check_rank(rank)
    checked = _check_slices(slices, rank)
    stack, norm = _shorten(checked, rank)

    def refine(factors: Factors, effort: Effort = effort) -> Descent:
        return descend(
            lambda factors: _sweep(stack, factors), factors, effort, resolution_of(stack)
        )

    def run(number: int, stream: np.random.Generator) -> Descent:
        descent = refine(_start(stack, rank, stream, first=number == 0))
        # The usual poor minimum has a gain of the wrong sign, which cannot pass through zero.
        gains, *others = descent.factors
        signs = np.sign(gains * gains[:1])
        if number or max_iter < ROUGH.max_iter or (signs == signs[:, :1]).all():
            return descent
        rival = refine([np.abs(gains) * peak_signs(gains), *others], ROUGH)
        return second_opinion(descent, rival, refine)

    descent = best_start(run, effort, make_generator(random_state))
    warn_unless_converged(descent, effort, "parafac2")
    descent.losses[-1] = min(descent.losses[-1], _loss(stack, descent.factors))
    return _result(checked, descent, norm)


def _check_slices(slices: Sequence[ArrayLike] | Array, rank: int) -> list[Tensor]:
    listed = list(slices) if np.iterable(slices) else []
    checked = [check_tensor(X, f"Slice {k}", allow_zero=True) for k, X in enumerate(listed)]
    if not any(tensor.norm for tensor in checked):
        raise ValueError("slices must be a list of matrices that are not all zero.")
    for k, (data, *_) in enumerate(checked):
        if data.ndim != 2 or data.shape[1] != checked[0].data.shape[1]:
            raise ValueError(
                f"Slice {k} has shape {data.shape}, but all slices must be matrices with the same "
                "number of columns. Only the number of rows may differ."
            )
        if len(data) < rank:
            raise ValueError(f"Slice {k} has {len(data)} rows, fewer than {rank=}. Lower the rank.")
    return checked


def _shorten(slices: list[Tensor], rank: int) -> tuple[Array, float]:
    """Stack short matrices with the slices' cross-products, on which alone the fit depends."""
    sizes = np.array([tensor.norm * tensor.unit for tensor in slices])
    norm = float(np.hypot.reduce(sizes))
    n_columns = slices[0].data.shape[1]
    height = max(rank, min(n_columns, max(len(tensor.data) for tensor in slices)))
    stack = np.zeros((len(slices), height, n_columns))
    for short, (data, own_norm, *_), size in zip(stack, slices, sizes, strict=True):
        if len(data) > height:
            values, vectors = np.linalg.eigh(mode_gram(data, 1))
            data = (vectors * np.sqrt(values.clip(0))).T
        short[: len(data)] = data
        short *= size / norm / (own_norm or 1.0)
    return stack, norm


def _start(stack: Array, rank: int, rng: np.random.Generator, *, first: bool) -> Factors:
    columns = unit_columns(rng.standard_normal((stack.shape[2], rank)))[0]
    if first:
        count = min(columns.shape)
        columns[:, :count] = leading_vectors([(stack, 2, 1.0)], count)
    return [np.ones((len(stack), rank)), np.eye(rank), columns]


def _polar(matrices: Array) -> Array:
    """Return the nearest matrices with orthonormal columns."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def _sweep(stack: Array, factors: Factors) -> tuple[Factors, float]:
    """Rotate each slice onto the model, then update the CP model of the rotated slices."""
    A, B, C = factors
    free = np.eye(len(B))

    def update(factor: Array, target: Array, gram: Array) -> Array:
        return factor + (target - factor @ gram) @ damped_inverse(gram, free, 1e-12)

    scores = (stack.reshape(-1, len(C)) @ C).reshape(len(A), -1, len(B))
    rotations = _polar((scores * A[:, None]) @ B.T)
    rotated, gram = rotations.mT @ scores, C.T @ C
    for _ in range(3):  # These two updates are nearly free beside the rotations.
        B = update(B, np.einsum("kir,kr->ir", rotated, A), (A.T @ A) * gram)
        A = update(A, np.einsum("kir,ir->kr", rotated, B), (B.T @ B) * gram)
    target = stack.reshape(-1, len(C)).T @ (rotations @ B * A[:, None]).reshape(-1, len(B))
    gram = (A.T @ A) * (B.T @ B)
    C = update(C, target, gram)
    return [A, B, C], max(float(1 - 2 * np.vdot(target, C) + np.vdot(gram, C.T @ C)), 0.0)


def _loss(stack: Array, factors: Factors) -> float:
    """Return the loss with the best rotations for these factors, which the result will have."""
    A, B, C = factors
    inner = np.linalg.svdvals((stack @ C * A[:, None]) @ B.T).sum()
    return max(float(1 - 2 * inner + np.sum((A.T @ A) * (B.T @ B) * (C.T @ C))), 0.0)


def _result(slices: list[Tensor], descent: Descent, norm: float) -> Parafac2Result:
    (A, B, C), lengths = zip(*map(unit_columns, descent.factors), strict=True)
    weights = np.prod(lengths, axis=0)
    # The sign of a slice's gains, and of a component's, can move into the slice factors.
    signs = peak_signs(A), peak_signs(C)
    A, B, C = A * signs[0], B * signs[0] * signs[1], C * signs[1]
    A *= np.where(A @ weights < 0, -1, 1)[:, None]
    dtype = np.result_type(*{tensor.data.dtype for tensor in slices})
    projections = [
        _polar((tensor.data @ C * (gains * weights)) @ B.T).astype(dtype)
        for tensor, gains in zip(slices, A, strict=True)
    ]
    order = np.argsort(-weights, kind="stable")
    return Parafac2Result(
        weights=(weights[order] * norm).astype(dtype),
        factors=[factor[:, order].astype(dtype) for factor in (A, B, C)],
        projections=projections,
        losses=descent.losses,
        converged=descent.converged,
    )
