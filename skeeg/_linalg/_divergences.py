"""Divergences between zero-mean Gaussians, with their gradients.

Each takes positive definite A and B whose leading axes broadcast, (..., d, d), and returns the
divergence (...) and its gradients (..., d, d) with respect to A and to B.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

Gradients: TypeAlias = tuple[NDArray, NDArray, NDArray]
Divergence: TypeAlias = Callable[[NDArray, NDArray], Gradients]

_NEGLIGIBLE = 1e-8  # below this, a parameter's limit is more exact than the general formula


def kl_divergence(A: NDArray, B: NDArray) -> Gradients:
    """Compute the Kullback-Leibler divergence of N(0, A) from N(0, B)."""
    (inverse_a, logdet_a), (inverse_b, logdet_b) = _invert(A), _invert(B)
    ratio = inverse_b @ A
    value = np.einsum("...ii->...", ratio) - A.shape[-1] + logdet_b - logdet_a
    return value / 2, (inverse_b - inverse_a) / 2, (inverse_b - ratio @ inverse_b) / 2


def beta_divergence(A: NDArray, B: NDArray, beta: float) -> Gradients:
    """Compute the beta divergence of N(0, A) from N(0, B), which at beta = 0 is KL."""
    if beta < _NEGLIGIBLE:
        return kl_divergence(A, B)
    (inverse_a, logdet_a), (inverse_b, logdet_b) = _invert(A), _invert(B)
    inverse_mix, logdet_mix = _invert(B + beta * A)
    d = A.shape[-1]

    def integral(exponent: NDArray) -> NDArray:
        return np.exp((exponent - beta * d * np.log(2 * np.pi)) / 2)[..., None, None]

    # With densities a and b, the integrals of a^(beta + 1), b^(beta + 1) and a b^beta.
    own_a = integral(-beta * logdet_a - d * np.log1p(beta)) / (beta + 1)
    own_b = integral(-beta * logdet_b - d * np.log1p(beta)) / (beta + 1)
    cross = integral((1 - beta) * logdet_b - logdet_mix)
    value = (own_a - cross) / beta + own_b
    by_a = cross * inverse_mix - own_a * inverse_a
    by_b = cross / beta * (inverse_mix - (1 - beta) * inverse_b) - beta * own_b * inverse_b
    return value[..., 0, 0], by_a / 2, by_b / 2


def ab_divergence(A: NDArray, B: NDArray, alpha: float, beta: float) -> Gradients:
    """Compute the alpha-beta log-det divergence of Cichocki, Cruces and Amari (2015).

    With alpha and beta of opposite signs it is infinite between matrices that are far apart.
    """
    root = np.linalg.inv(np.linalg.cholesky(B))
    ratios, vectors = np.linalg.eigh(root @ A @ root.mT)
    vectors = root.mT @ vectors
    value, slope = ab_profile(np.log(ratios), alpha, beta)
    weighted = vectors * slope[..., None, :]
    return value.sum(axis=-1), weighted / ratios[..., None, :] @ vectors.mT, -weighted @ vectors.mT


def ab_profile(u: NDArray, alpha: float, beta: float) -> tuple[NDArray, NDArray]:
    """Give the alpha-beta divergence of variances with log-ratio u, and its slope in u."""
    # Written through exprel, the general formula already holds at alpha = -beta.
    growth = u * exprel((alpha + beta) * u)
    inside = alpha * growth > -1
    growth = np.where(inside, growth, 0)
    if max(abs(alpha), abs(beta)) < _NEGLIGIBLE:
        value = u**2 / 2
    elif min(abs(alpha), abs(beta)) < _NEGLIGIBLE:
        rate = beta if abs(beta) > abs(alpha) else -alpha
        value = (np.expm1(rate * u) - rate * u) / rate**2
    else:
        value = (np.log1p(alpha * growth) - alpha * u) / (alpha * beta)
    return np.where(inside, value, np.inf), growth / (1 + alpha * growth)


def symmetrized(divergence: Divergence) -> Divergence:
    """Add a divergence to itself with its arguments swapped."""

    def both_ways(A: NDArray, B: NDArray) -> Gradients:
        values, by_first, by_second = divergence(np.stack([A, B]), np.stack([B, A]))
        return values[0] + values[1], by_first[0] + by_second[1], by_second[0] + by_first[1]

    return both_ways


def _invert(C: NDArray) -> tuple[NDArray, NDArray]:
    return np.linalg.inv(C), np.linalg.slogdet(C)[1]
