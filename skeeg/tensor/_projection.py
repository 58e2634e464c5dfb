"""Projection of new samples on a fitted model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import check_choice, check_index, check_nonnegative, check_tensor
from ._nnls import nonnegative_divergence, nonnegative_quadratic
from ._products import BLOCK, Array, blocks, khatri_rao, mode_products
from ._results import CPResult, LL1Result, TuckerResult
from ._standard_form import unit_columns
from ._starts import check_lengths, read_model


def project(
    X: ArrayLike,
    model: CPResult | TuckerResult | Sequence[Any],
    *,
    mode: int = 0,
    nonnegative: bool = False,
    loss: str = "frobenius",
) -> Array:
    """Find each sample's loadings on a fitted model, with all other modes held.

    Every sample is solved on its own and to rounding, so its result does not depend on the
    rest of the batch.

    Parameters
    ----------
    X : array-like
        New samples along ``mode``. The other modes have the model's sizes.
    model : CPResult, LL1Result, TuckerResult, (weights, factors) or list of factors
        The factor of ``mode`` is ignored, and may be None in a list. So are the weights of a
        CP model: loadings carry the scale, like ``factors[mode] * weights``.
    mode : int, default=0
        The sample mode.
    nonnegative : bool, default=False
        Keep the loadings nonnegative.
    loss : {"frobenius", "kl"}, default="frobenius"
        Least squares, or the I-divergence, which implies ``nonnegative``.

    Returns
    -------
    ndarray of shape (n_samples, rank)
        For an LL1 model along its vector mode, the loadings on its ``blocks``. For a Tucker
        model, the core of each sample, with the samples still along ``mode``.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.tensor import project
    >>> rng = np.random.default_rng(0)
    >>> B, C = rng.random((8, 2)), rng.random((12, 2))
    >>> X = np.einsum("ir,jr,kr->ijk", [[2, 0], [1, 3]], B, C)
    >>> project(X, [None, B, C], nonnegative=True).round(6)
    array([[2., 0.],
           [1., 3.]])
    """
    check_choice(loss, ("frobenius", "kl"), "loss")
    data, _, unit = check_tensor(X, allow_zero=True)
    mode = check_index(mode, data.ndim, "mode")
    if isinstance(model, TuckerResult):
        if nonnegative or loss == "kl":
            raise ValueError(
                "A Tucker model has signed bases, so it projects by least squares only."
            )
        return _cores(data, model, mode) * unit
    factors, mixing = _read_components(model, data.shape, mode)
    if loss == "kl":
        loadings = _by_divergence(data, factors, mixing, mode)
    else:
        loadings = _by_least_squares(data, factors, mixing, mode, nonnegative=nonnegative)
    return (loadings * unit).astype(data.dtype, copy=False)


def _cores(X: Array, model: TuckerResult, mode: int) -> Array:
    bases = {m: basis.T for m, basis in zip(model.modes, model.factors, strict=True) if m != mode}
    sizes = [bases[m].shape[1] if m in bases else n for m, n in enumerate(model.core.shape)]
    if X.ndim != len(sizes) or any(X.shape[m] != n for m, n in enumerate(sizes) if m != mode):
        raise ValueError(
            f"X has shape {X.shape}, but the model needs {tuple(sizes)} in all but mode {mode}."
        )
    return mode_products(X, bases)


def _read_components(model: Any, shape: tuple[int, ...], mode: int) -> tuple[list[Array], Array]:
    """Return factors with unit columns, and the matrix that mixes columns into components."""
    weights, factors = read_model(model, "model")
    factors = [None if m == mode else factor for m, factor in enumerate(factors)]
    check_lengths(factors, shape, "model")
    others = factors[:mode] + factors[mode + 1 :]
    ranks = {0 if factor is None else factor.shape[1] for factor in others}
    if len(ranks) > 1 or 0 in ranks:
        raise ValueError(
            f"model needs a factor for every mode but {mode}, all with the same number of columns."
        )
    others, lengths = map(list, zip(*map(unit_columns, others), strict=True))
    mixing = np.diag(np.prod(lengths, axis=0))
    if isinstance(model, LL1Result) and mode == model.vector_mode and weights is not None:
        terms = np.repeat(np.eye(len(model.block_ranks)), model.block_ranks, axis=0)
        mixing = mixing @ (terms * unit_columns(terms * weights[:, None])[0])
        norms = np.sqrt(np.diag(mixing.T @ _gram(others) @ mixing))
        mixing /= np.where(norms > 0, norms, 1)
    return others, mixing


def _gram(factors: list[Array]) -> Array:
    return np.prod([factor.T @ factor for factor in factors], axis=0)


def _by_least_squares(
    X: Array, others: list[Array], mixing: Array, mode: int, *, nonnegative: bool
) -> Array:
    lengths = unit_columns(mixing)[1]
    lengths[lengths == 0] = 1
    mixing = mixing / lengths
    gram, design = mixing.T @ _gram(others) @ mixing, khatri_rao(others) @ mixing
    inverse = np.linalg.pinv(gram, rcond=1e-13, hermitian=True)
    loadings = []
    for samples in _batches(X, mode, len(gram)):
        targets = samples @ design
        free = targets @ inverse
        loadings.append(nonnegative_quadratic(gram, targets, free > 0) if nonnegative else free)
    return np.vstack(loadings) / lengths


def _by_divergence(X: Array, others: list[Array], mixing: Array, mode: int) -> Array:
    check_nonnegative(X, "X")
    design = khatri_rao(others) @ mixing
    if design.min() < 0:
        raise ValueError("loss='kl' needs a nonnegative model. Fit one with nonnegative_cp.")
    batches = _batches(X, mode, design.shape[1])
    return np.vstack([nonnegative_divergence(samples, design) for samples in batches])


def _batches(X: Array, mode: int, rank: int) -> Iterator[Array]:
    """Yield flattened samples in float64, few enough to keep the solvers' arrays in cache."""
    samples = np.moveaxis(X, mode, 0)
    size = samples[0].size
    for part in blocks(len(samples), max(size, rank**2), max(2 * BLOCK, 4 * size)):
        yield samples[part].reshape(-1, size).astype(np.float64, copy=False)
