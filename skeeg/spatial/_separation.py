"""The objective of DivergenceCSP: divergence between classes, less that within them."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from skeeg._linalg import Divergence, ab_profile


@dataclass
class Term:
    """A weighted sum of divergences, each between two matrices of a stack."""

    divergence: Divergence
    first: NDArray  # (n_pairs,) indices
    second: NDArray  # (n_pairs,) indices
    weights: NDArray  # (n_pairs,)
    scaling: float = 1.0  # multiplies the second matrix


@dataclass
class Separation:
    """A sum of terms on covariances (n, n_dims, n_dims), as a function of the filters."""

    covariances: NDArray
    terms: list[Term]

    def __call__(self, filters: NDArray) -> tuple[float, NDArray]:
        """Give the value at filters (n_filters, n_dims), and its gradient."""
        n, n_dims, _ = self.covariances.shape
        half = (self.covariances.reshape(-1, n_dims) @ filters.T).reshape(n, n_dims, -1)
        reduced = filters @ half
        loss, slopes = 0.0, np.zeros_like(reduced)
        for term in self.terms:
            values, by_first, by_second = term.divergence(
                reduced[term.first], term.scaling * reduced[term.second]
            )
            if not np.isfinite(values).all():
                return np.inf, np.zeros_like(filters)
            loss += term.weights @ values
            weights = term.weights[:, None, None]
            np.add.at(slopes, term.first, weights * by_first)
            np.add.at(slopes, term.second, term.scaling * weights * by_second)
        return loss, 2 * (half @ slopes).sum(axis=0).T

    def within(self, basis: NDArray) -> Self:
        """Restrict the problem to the span of orthonormal rows."""
        return replace(self, covariances=basis @ self.covariances @ basis.T)


def class_pairs(members: list[NDArray]) -> tuple[NDArray, NDArray, NDArray]:
    """Pair the members of every two classes in order, going round the smaller class again.

    Returns the two index arrays, and weights that sum to one and count pairs of classes equally.
    """
    first, second, weights = [], [], []
    for one, other in combinations(members, 2):
        size = max(len(one), len(other))
        first.append(np.resize(one, size))
        second.append(np.resize(other, size))
        weights.append(np.full(size, 1 / size))
    return np.concatenate(first), np.concatenate(second), np.concatenate(weights) / len(weights)


def csp_scaling(shares: NDArray, n_filters: int, alpha: float, beta: float) -> float:
    """Find the scaling under which the alpha-beta divergence prefers the filters that CSP does.

    ``shares`` are CSP's eigenvalues, best first. A lopsided divergence rates a power ratio and its
    inverse differently; the scaling evens them at the border between kept and dropped filters.
    """
    if alpha == beta or n_filters >= len(shares):
        return 1.0
    edge = shares[n_filters - 1 : n_filters + 1]
    border = abs(np.log(edge / (1 - edge))).mean()

    def imbalance(log_scaling: float) -> float:
        up, down = np.arctan(ab_profile(np.array([border, -border]) - log_scaling, alpha, beta)[0])
        return up - down

    return float(np.exp(brentq(imbalance, -border, border)))
