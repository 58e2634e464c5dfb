"""Many small nonnegative problems at once, each solved without regard to the others."""

import numpy as np

from ._products import Array

_RIDGE, _TINY = 1e-12, 1e-100
# With less of its sum observed, a component would be scaled up from the floor of its factors.
_UNSEEN = 1e-7


def nonnegative_quadratic(hessians: Array, targets: Array, support: Array) -> Array:
    """Minimize ``x @ H @ x / 2 - target @ x`` over ``x >= 0`` for each row of ``targets``.

    Block principal pivoting (Kim and Park, 2011) from a guess at the ``support``. ``hessians``
    has shape (n, rank, rank), or (rank, rank) if all rows share it.
    """
    n, rank = targets.shape
    scales = np.sqrt(np.einsum("...ii->...i", hessians))
    scales = np.where(scales > 0, scales, 1.0)
    hessians = hessians / scales[..., None] / scales[..., None, :]
    hessians, targets = np.broadcast_to(hessians, (n, rank, rank)), targets / scales
    slack = 1e-11 * np.abs(targets).max(axis=1, keepdims=True)
    solution, support, diagonal = np.zeros((n, rank)), support.copy(), np.arange(rank)
    rows, fewest, chances = np.arange(n), np.full(n, rank + 1), np.full(n, 3)
    for _ in range(100 + 20 * rank):
        inside, H, target = support[rows], hessians[rows], targets[rows]
        system = H * (inside[:, :, None] & inside[:, None, :])
        system[:, diagonal, diagonal] = 1 + _RIDGE
        x = np.linalg.solve(system, (target * inside)[..., None])
        gradient = (H @ x)[..., 0] - target
        solution[rows] = x[..., 0]
        wrong = np.where(inside, x[..., 0], gradient) < -slack[rows]
        counts = wrong.sum(axis=1)
        rows, wrong, counts = rows[counts > 0], wrong[counts > 0], counts[counts > 0]
        if not len(rows):
            break
        # Exchanging all wrong entries at once can cycle; exchanging only the last cannot.
        chances[rows] = np.where(counts < fewest[rows], 3, chances[rows] - 1)
        fewest[rows] = np.minimum(fewest[rows], counts)
        last = diagonal == rank - 1 - wrong[:, ::-1].argmax(axis=1)[:, None]
        support[rows] ^= np.where(chances[rows, None] < 0, last, wrong)
    return solution.clip(0) / scales


def nonnegative_divergence(samples: Array, design: Array, observed: Array | None = None) -> Array:
    """Minimize the I-divergence of each sample from ``design @ x`` over ``x >= 0``.

    Multiplicative updates come near, and Newton steps with a line search finish. Samples hold
    zeros where ``observed`` is 0. Each is solved for the share of its sum that a component takes.
    """
    rank, sums = design.shape[1], design.sum(axis=0)
    design = design / np.where(sums > 0, sums, np.inf)
    seen = np.ones((len(samples), rank)) if observed is None else observed @ design
    reach = 1 / np.where(seen > _UNSEEN, seen, np.inf)
    covered = design.any(axis=1)  # No loadings can explain the other entries.
    samples, design = samples[:, covered], design[covered]
    totals = samples.sum(axis=1, keepdims=True)
    rows = np.flatnonzero(totals)
    samples = samples / np.where(totals > 0, totals, 1)
    x = np.full((len(samples), rank), 1 / rank)
    for _ in range(10):
        x *= (samples / ((x * reach) @ design.T + _TINY)) @ design * reach
    for _ in range(100):
        if not len(rows):
            break
        x[rows], gains = _newton_step(samples[rows], design, x[rows], reach[rows])
        rows = rows[gains > 1e-13]
    return x * reach * totals / np.where(sums > 0, sums, np.inf)


def _newton_step(samples: Array, design: Array, x: Array, reach: Array) -> tuple[Array, Array]:
    """Return better loadings and the decrease that Newton's model promised."""
    model = (x * reach) @ design.T + _TINY
    ratio = samples / model
    descent = ratio @ design * reach - 1
    hessians = weighted_grams(ratio / model, design) * reach[:, None] * reach[..., None]
    # A sample with few nonzero entries has a singular Hessian. Damping fades near the optimum.
    distance = np.abs(np.maximum(descent, -x)).max(axis=1, keepdims=True)
    np.einsum("nii->ni", hessians)[:] += 0.01 * distance + 1e-8
    targets = descent + (hessians @ x[..., None])[..., 0]
    step = nonnegative_quadratic(hessians, targets, (x > 1e-3) | (descent > 0)) - x
    gains, change = (descent * step).sum(axis=1), (step * reach) @ design.T / model
    # The logarithm's wall is steeper than its quadratic model: stop well short of it.
    lengths = 0.9 / np.maximum(-np.where(samples > 0, change, 0).min(axis=1), 0.9)
    rows = np.arange(len(x))
    for _ in range(30):
        logs = np.log1p(np.maximum(lengths[rows, None] * change[rows], -0.9))
        decrease = (samples[rows] * logs).sum(axis=1) - lengths[rows] * step[rows].sum(axis=1)
        rows = rows[decrease < 0.01 * lengths[rows] * gains[rows] - 1e-15]
        if not len(rows):
            break
        lengths[rows] /= 2
    lengths[rows] = 0
    return x + lengths[:, None] * step, gains


def weighted_grams(weights: Array, design: Array) -> Array:
    """Return ``design.T @ diag(w) @ design`` for each row ``w`` of the weights."""
    rank = design.shape[1]
    grams = np.empty((len(weights), rank, rank))
    for k in range(rank):
        grams[:, k, k:] = grams[:, k:, k] = weights @ (design[:, k:] * design[:, k, None])
    return grams
