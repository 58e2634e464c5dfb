"""The live speller's updates, and five coupled users beside five CP decompositions by TensorLy.

The decompositions have three components and one start, and stop by their own default rules.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from _common import seconds
from _report import Report
from tensorly.decomposition import parafac

from skeeg import CoupledCPDClustering, EpochStandardizer
from skeeg.datasets import make_p300

RANK = 3
EIGHT = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "PO8", "Oz")


def live(ch_names: tuple[str, ...] | None) -> list[object]:
    """Time every update of six selections of 15 repetitions, weak enough to leave much doubt."""
    speller = {"symbols": range(6), "n_repetitions": 15, "flash_interval": 0.078, "latency": 0.3}
    data = make_p300(snr=0.6, sfreq=256, ch_names=ch_names, random_state=0, **speller)
    stream, updates, pauses = CoupledCPDClustering().stream(), [], []
    for rows in np.split(np.arange(len(data.X)), 6):
        updates += [seconds(partial(stream.update, data.X[i], data.flashed[i]), 1) for i in rows]
        pauses.append(seconds(stream.next_selection, 1))
    return [data.X.shape[1], *(1000 * np.quantile(updates, [0.5, 0.99, 1])), 1000 * max(pauses)]


def decompositions(X: np.ndarray, y: np.ndarray) -> Iterator[list[object]]:
    users = [EpochStandardizer().fit_transform(trials) for trials in X.swapaxes(0, 1)]
    separately = partial(parafac, rank=RANK, init="random", random_state=0)
    yield ["TensorLy", sum(seconds(partial(separately, tensor), 1) for tensor in users), ""]
    for method in ("plain", "mixture"):
        model = CoupledCPDClustering(RANK, method=method, random_state=0)
        yield [f"skeeg, {method}", seconds(partial(model.fit, X), 1), np.mean(model.labels_ == y)]


def measure(data: Path, out: Report) -> None:
    header = ["channels", "median update", "99th percentile", "slowest", "slowest next_selection"]
    out.table("p300_update_time", header, [live(EIGHT), live(None)])
    users = make_p300(n_users=5, sfreq=250, random_state=0)
    header = ["", "seconds", "label-free accuracy"]
    out.table("p300_fit_time", header, decompositions(users.X, users.y))
