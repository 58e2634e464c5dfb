"""Five coupled users of 200 x 24 x 500, beside five separate CP decompositions by TensorLy.

All have three components and one start, and stop by their own default rules.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from _common import print_table, seconds
from tensorly.decomposition import parafac

from skeeg import CoupledCPDClustering, EpochStandardizer
from skeeg.datasets import make_p300

RANK = 3


def rows(X: np.ndarray, y: np.ndarray) -> Iterator[list[object]]:
    users = [EpochStandardizer().fit_transform(trials) for trials in X.swapaxes(0, 1)]
    for init in ("svd", "random"):
        separately = partial(parafac, rank=RANK, init=init, random_state=0)
        total = sum(seconds(partial(separately, tensor), repeats=1) for tensor in users)
        yield [f"TensorLy, {init} start", total, ""]
    for method in ("plain", "mixture"):
        model = CoupledCPDClustering(RANK, method=method, random_state=0)
        yield [f"skeeg, {method}", seconds(partial(model.fit, X), 1), np.mean(model.labels_ == y)]


if __name__ == "__main__":
    data = make_p300(n_users=5, random_state=0)
    print_table("Five users", ["", "seconds", "label-free accuracy"], rows(data.X, data.y))
