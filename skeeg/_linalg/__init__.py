"""Linear algebra on covariances: rank, whitening, shrinkage, robust scatter, divergences."""

from skeeg._linalg._covariances import blocks, epoch_covariances
from skeeg._linalg._divergences import (
    Divergence,
    ab_divergence,
    ab_profile,
    beta_divergence,
    kl_divergence,
    symmetrized,
)
from skeeg._linalg._rank import (
    RANK_TOLERANCE,
    floor_eigenvalues,
    generalized_eigh,
    matrix_function,
    orient,
    positive_definite,
    rank_tolerance,
    whitener,
)
from skeeg._linalg._riemann import (
    Tangents,
    inverse_root,
    log_map,
    mean_and_logs,
    riemannian_mean,
    upper_triangles,
)
from skeeg._linalg._shrinkage import ledoit_wolf_intensity, oas_intensity, shrink
from skeeg._linalg._tyler import (
    gains,
    normalized_covariances,
    prior_shrinkage,
    signal_power,
    tyler_scatter,
)

__all__ = [
    "RANK_TOLERANCE",
    "Divergence",
    "Tangents",
    "ab_divergence",
    "ab_profile",
    "beta_divergence",
    "blocks",
    "epoch_covariances",
    "floor_eigenvalues",
    "gains",
    "generalized_eigh",
    "inverse_root",
    "kl_divergence",
    "ledoit_wolf_intensity",
    "log_map",
    "matrix_function",
    "mean_and_logs",
    "normalized_covariances",
    "oas_intensity",
    "orient",
    "positive_definite",
    "prior_shrinkage",
    "rank_tolerance",
    "riemannian_mean",
    "shrink",
    "signal_power",
    "symmetrized",
    "tyler_scatter",
    "upper_triangles",
    "whitener",
]
