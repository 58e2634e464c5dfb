"""The normal equations ``factor @ gram = target`` of one tensor, complete or with gaps."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ._masks import MaskSums, residual_blocks
from ._problem import Dataset
from ._products import Array, Contraction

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

    Their loss bounds the loss over the observed entries, and equals it at the factors given.
    """

    def __call__(
        self, factors: Sequence[Array], grams: Sequence[Array], mode: int
    ) -> tuple[Array, Array]:
        """Return the target and the Gram matrix, for the model plus its observed residual."""
        data, norm, share, slots, mask = self.dataset
        own, gram = [factors[slot] for slot in slots], gram_product(grams, slots, slots[mode])
        target, error = own[mode] @ gram, 0.0
        for rows, residual in residual_blocks(data, mask, [*own[:-1], norm * own[-1]]):
            error += float(np.vdot(residual, residual)) / norm**2
            pull = Contraction(residual, 1 / norm)([own[0][rows], *own[1:]], mode)
            target[slice(None) if mode else rows] += pull
        inner = np.einsum("ij,ij", target, own[mode])
        self.gained = share * (error + 2 * inner - np.vdot(gram, grams[slots[mode]]) - 1)
        target *= share
        return target, share * gram


def equations_of(dataset: Dataset, rank: int) -> Equations:
    """Return the kind of equations that suits a tensor's mask and the rank."""
    mask, size = dataset.mask, dataset.data.size
    if mask is None:
        return Equations(dataset)
    quick = rank**2 / 2 * mask.size <= _MOST_PRODUCTS * max(size, _SMALL)
    lean = rank**2 * max(mask.shape) <= max(size / 4, _SMALL)
    return RowEquations(dataset, mask, rank) if quick and lean else ImputedEquations(dataset)
