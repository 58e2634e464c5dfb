"""Linear algebra on covariances: rank, whitening, shrinkage, robust scatter, divergences."""

from skeeg._linalg._covariances import blocks, epoch_covariances, riemannian_mean
from skeeg._linalg._rank import (
    floor_eigenvalues,
    generalized_eigh,
    matrix_function,
    orient,
    positive_definite,
    rank_tolerance,
    whitener,
)
from skeeg._linalg._shrinkage import ledoit_wolf_intensity, oas_intensity, shrink

__all__ = [
    "blocks",
    "epoch_covariances",
    "floor_eigenvalues",
    "generalized_eigh",
    "ledoit_wolf_intensity",
    "matrix_function",
    "oas_intensity",
    "orient",
    "positive_definite",
    "rank_tolerance",
    "riemannian_mean",
    "shrink",
    "whitener",
]
