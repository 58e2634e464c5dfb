"""The normal equations ``factor @ gram = target`` of one tensor, complete or with gaps."""

from collections.abc import Sequence
from functools import reduce
from operator import is_

import numpy as np

from ._masks import MaskSums, residual_blocks
from ._problem import Dataset
from ._products import Array, Contraction, balanced_split, contract_others, khatri_rao

# Each row's own equations cost a product for every pair of components, and a matrix to hold.
# Past this many products for each entry of the tensor, imputing reaches a fit sooner.
_MOST_PRODUCTS = 80
_SMALL = 2**18  # Entries that are worth neither saving nor counting.


def gram_product(grams: Sequence[Array], slots: Sequence[int], *skipped: int) -> Array:
    """Return the Gram matrix of the Khatri-Rao product of the factors that are not skipped."""
    kept = [grams[slot] for slot in slots if slot not in skipped]
    return reduce(np.multiply, kept) if kept else np.ones_like(grams[0])


class Equations:
    """The equations of a complete tensor, times its share of the loss.

    ``gained`` is the energy that filling gaps has added to the tensor, on the same scale.
    """

    gained = 0.0

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.contraction = Contraction(dataset.data, dataset.share / dataset.norm)

    def __call__(
        self, factors: Sequence[Array], grams: Sequence[Array], mode: int
    ) -> tuple[Array, Array]:
        """Return a new target and the Gram matrix, from all of the problem's factors."""
        slots = self.dataset.slots
        target = self.contraction([factors[slot] for slot in slots], mode)
        return target, self.dataset.share * gram_product(grams, slots, slots[mode])

    def refresh(self) -> None:
        """Make the next equations exact at the factors that they are given."""


class RowEquations(Equations):
    """Exact equations over the observed entries, with a Gram matrix for each row of a factor.

    The gaps hold zeros, so the target is the ordinary one. Along a mode in which the mask does
    not vary, the rows share one matrix.
    """

    def __init__(self, dataset: Dataset, mask: Array, rank: int) -> None:
        super().__init__(dataset)
        self.sums = MaskSums(mask)
        self.pairs = first, second = np.triu_indices(rank)
        self.places = np.empty((rank, rank), int)
        self.places[first, second] = self.places[second, first] = np.arange(len(first))
        self.products: dict[int, tuple[Array, Array]] = {}

    def __call__(
        self, factors: Sequence[Array], grams: Sequence[Array], mode: int
    ) -> tuple[Array, Array]:
        """Return the target, and Gram matrices of shape (rows, rank, rank) or (rank, rank)."""
        own = [factors[slot] for slot in self.dataset.slots]
        first, second = self.pairs
        for other, factor in enumerate(own):
            if other not in self.products or self.products[other][0] is not factor:
                if self.sums.shape[other] > 1:
                    product = (factor.T[first] * factor.T[second]).T
                else:
                    product = grams[self.dataset.slots[other]][None, first, second]
                self.products[other] = factor, product
        sums = self.sums([product for _, product in self.products.values()], mode)
        gram = np.take(self.dataset.share * sums, self.places, axis=1)
        return self.contraction(own, mode), gram[0] if len(gram) == 1 else gram


class ImputedEquations(Equations):
    """The equations of the tensor with its gaps filled from the model, which is never held whole.

    Their loss bounds the loss over the observed entries, and equals it where the gaps were
    filled. They are filled again whenever the tensor has to be read.
    """

    def __init__(self, dataset: Dataset, mask: Array) -> None:
        super().__init__(dataset)
        self.mask, self.split = mask, balanced_split(dataset.data.shape)
        self.contracted: Sequence[Array] = ()
        self.partial = np.empty(0)

    def __call__(
        self, factors: Sequence[Array], grams: Sequence[Array], mode: int
    ) -> tuple[Array, Array]:
        """Return a new target and the Gram matrix."""
        slots, by_row = self.dataset.slots, mode < self.split
        own = [factors[slot] for slot in slots]
        left, right = own[: self.split], own[self.split :]
        kept, others = (left, right) if by_row else (right, left)
        if len(others) != len(self.contracted) or not all(map(is_, others, self.contracted)):
            self.contracted, self.partial = others, np.empty(0)
            self._read(khatri_rao(left), khatri_rao(right), by_row=by_row)
        target = contract_others(self.partial, kept, mode if by_row else mode - self.split)
        share = self.dataset.share
        return share * target, share * gram_product(grams, slots, slots[mode])

    def refresh(self) -> None:
        """Forget how the gaps were filled."""
        self.contracted = ()

    def _read(self, left: Array, right: Array, *, by_row: bool) -> None:
        """Contract the filled tensor, which is the model plus the observed residual."""
        data, norm = self.dataset.data, self.dataset.norm
        left_gram, right_gram = left.T @ left, right.T @ right
        partial = right_gram @ left.T if by_row else left_gram @ right.T
        error, scaled = 0.0, (norm * right).astype(data.dtype, copy=False)
        back = (right / norm).astype(data.dtype, copy=False)
        for rows, residual in residual_blocks(data, self.mask, left, scaled):
            error += np.vecdot(residual, residual).sum(dtype=np.float64)
            if by_row:
                partial[:, rows] += (residual @ back).T
            else:
                partial += (left[rows].T / norm).astype(data.dtype, copy=False) @ residual
        inner = np.einsum("ri,ir", partial, left if by_row else right)
        energy = error / norm**2 + 2 * inner - np.vdot(left_gram, right_gram)
        self.partial, self.gained = partial, self.dataset.share * (energy - 1)


def equations_of(dataset: Dataset, rank: int) -> Equations:
    """Return the kind of equations that suits a tensor's mask and the rank."""
    mask, size = dataset.mask, dataset.data.size
    if mask is None:
        return Equations(dataset)
    quick = rank**2 / 2 * mask.size <= _MOST_PRODUCTS * max(size, _SMALL)
    lean = rank**2 * max(mask.shape) <= max(size / 4, _SMALL)
    return RowEquations(dataset, mask, rank) if quick and lean else ImputedEquations(dataset, mask)
