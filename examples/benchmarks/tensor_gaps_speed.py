"""
Tensors with gaps beside TensorLy
=================================

Time to equal fit on the observed entries, by the rules of ``tensor_speed.py``. The gaps are 30% of
the entries at random, or as EEG has them: bad channels in some trials, and rejected stretches.
"""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import tensorly.decomposition as tl
from _report import Report
from tensor_speed import Case, Peer, compose, noisy, tabulate

from skeeg import tensor

SHAPE = (100, 24, 250)


def cases(name: str, mask: np.ndarray, rng: np.random.Generator) -> Iterator[Case]:
    options = {"mask": mask.astype(float), "tol": 0, "random_state": 0}
    signed = options | {"svd": "randomized_svd"}

    def case(
        model: str, X: np.ndarray, ours: Callable, theirs: Callable, margin: float = 1e-4
    ) -> Case:
        X = X * mask
        return Case(
            f"{model}, {name}",
            X,
            lambda: ours(X),
            [Peer("TensorLy", lambda n: theirs(X, n))],
            lambda estimate: float(np.sum((X - estimate) ** 2, where=mask)),
            margin,
        )

    def erp(rank: int) -> np.ndarray:
        factors = (rng.standard_normal((n, rank)) + rng.standard_normal((n, 1)) for n in SHAPE)
        return noisy(compose(*factors), rng)

    for rank in (4, 16):
        yield case(
            f"CP of rank {rank}",
            erp(rank),
            lambda X, rank=rank: tensor.cp(X, rank, mask=mask, random_state=0),
            lambda X, n, rank=rank: tl.parafac(X, rank, n, **signed),
        )
    yield case(
        "Tucker",
        erp(4),
        lambda X: tensor.tucker(X, 4, mask=mask),
        lambda X, n: tl.tucker(X, [4, 4, 4], n_iter_max=n, **signed),
    )
    yield case(
        "NTF, least squares",
        compose(*(rng.gamma(1.0, size=(n, 4)) for n in SHAPE)) * rng.gamma(8, 1 / 8, SHAPE),
        lambda X: tensor.nonnegative_cp(X, 4, mask=mask, loss="frobenius", random_state=0),
        lambda X, n: tl.non_negative_parafac(X, 4, n, init="random", **options),
        1e-3,
    )


def measure(data: Path, out: Report) -> None:
    rng = np.random.default_rng(0)
    since = np.arange(SHAPE[2]) - rng.integers(SHAPE[2], size=(SHAPE[0], 1, 1))
    rejected = (rng.random((*SHAPE[:2], 1)) < 0.15) | ((since >= 0) & (since < 50))
    found = [*cases("random", rng.random(SHAPE) > 0.3, rng), *cases("as in EEG", ~rejected, rng)]
    tabulate("tensor_gaps_speed", found, out)
