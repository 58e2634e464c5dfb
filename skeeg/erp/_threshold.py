"""From scores to labels: the share of targets, and where to cut."""

import numpy as np
from numpy.typing import NDArray
from sklearn.mixture import GaussianMixture

from skeeg._signal import z_score


def estimate_fraction(scores: NDArray) -> float:
    """Fit two Gaussians of one width to scores, and give the upper one's share, up to a half."""
    standard = z_score(scores.astype(float))[:, None]
    model = GaussianMixture(
        2,
        covariance_type="tied",
        tol=1e-5,
        max_iter=10_000,
        init_params="random_from_data",
        weights_init=[0.75, 0.25],
        means_init=[[-0.4], [1.2]],
        precisions_init=[[2.0]],
        random_state=0,
    ).fit(standard)
    return float(np.clip(model.weights_[model.means_.argmax()], min(0.5, 1 / len(scores)), 0.5))


def split_point(scores: NDArray, fraction: float) -> float:
    """Give the threshold that this share of the scores exceeds."""
    n_targets = int(np.clip(round(fraction * len(scores)), 1, len(scores) - 1))
    middle = np.sort(scores)[::-1][n_targets - 1 : n_targets + 1].mean()
    # Tied trials all fall below, wherever rounding puts them.
    return float(middle + 1e-10 * abs(scores).max())
