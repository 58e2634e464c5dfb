"""Approximate joint diagonalization by the Jacobi sweeps of Pham (2001).

With many channels the criterion is nearly flat, so the filters depend on the path to them. This
takes the pairs in the order that pyRiemann and MNE do, and stops where pyRiemann does. Pairs whose
indices have one sum share no row, and wait only for smaller sums, so each sum is one step.
"""

import numpy as np
from numpy.typing import NDArray

_LEAST_CONTRAST = 1e-9  # two rows with one profile over the matrices may turn any way


def joint_diagonalizer(C: NDArray, tol: float, max_sweeps: int) -> tuple[NDArray, float]:
    """Find V that makes ``V C V'`` nearly diagonal, for positive definite C (n_matrices, n, n).

    Also returns what the last sweep gained for each pair, which is under ``tol`` at convergence.
    """
    n_matrices, n, _ = C.shape
    # Row i holds v_i C for each C, and then v_i. Keeping V C V' would mean turning columns too.
    rows = np.empty((n, n_matrices + 1, n))
    rows[:, -1], gain = np.eye(n), 0.0
    for _ in range(max_sweeps if n > 1 else 0):
        rows[:, :-1] = (rows[:, -1] @ C).swapaxes(0, 1)
        gain = 0.0
        for total in range(1, 2 * n - 2):
            first, stop = max(0, total - n + 1), (total + 1) // 2
            gain += _turn(rows[total - first : total - stop : -1], rows[first:stop])
        gain /= n * (n - 1)
        if gain < tol:
            break
    return rows[:, -1].copy(), gain


def _turn(late: NDArray, early: NDArray) -> float:
    """Mix each row of ``late`` with its partner in ``early``, in place; give the estimated gain."""
    own = np.vecdot(late[:, :-1], late[:, -1:])
    other = np.vecdot(early[:, :-1], early[:, -1:])
    cross = np.vecdot(late[:, :-1], early[:, -1:])
    n_matrices = own.shape[1]
    ratios = np.array([cross / own, cross / other, other / own, own / other])
    slope_late, slope_early, up, down = ratios.sum(axis=2) / n_matrices

    # Newton's step for a pair, in the basis in which its 2 x 2 Hessian is diagonal.
    contrast, balance = np.sqrt(up * down), np.sqrt(down / up)
    balanced = balance * slope_late
    stretch = (balanced + slope_early) / (contrast + 1)
    twist = (balanced - slope_early) / np.maximum(contrast - 1, _LEAST_CONTRAST)
    step_late, step_early = stretch + twist, (stretch - twist) / balance
    damping = 1 + np.sqrt(np.maximum(1 - step_late * step_early, 0))

    taken = (step_late / damping)[:, None, None] * early
    early -= (step_early / damping)[:, None, None] * late
    late -= taken
    return float(slope_late @ step_late + slope_early @ step_early) * n_matrices / 2
