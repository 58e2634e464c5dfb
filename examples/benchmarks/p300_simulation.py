"""Table 1 and Figures 5-7 of Zink et al. (2017), on make_p300.

The paper scores the best component in its best polarity, which takes the labels. Cells read
"label-free / best component", in percent correct, averaged over the data sets.
"""

import argparse
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
from _common import print_table
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skeeg import CoupledCPDClustering, EpochStandardizer, TimeBinner
from skeeg.datasets import make_p300

SFREQ = 100  # the epochs hold nothing above 20 Hz, so the paper's 500 Hz would only add time
LEVELS = (None, 3.73, 1.75, 0.97, 0.6)
PAPER = {
    "rLDA": (100.0, 99.0, 91.8, 85.6, 78.9),
    "CP": (100.0, 99.6, 92.6, 85.0, 71.0),
    "LL1": (100.0, 99.3, 91.9, 73.3, 62.9),
}
MODELS: dict[str, dict[str, Any]] = {
    "CP": {"method": "plain", "n_components": 3},
    "LL1": {"method": "plain", "n_components": 3, "block_rank": 3},
    "default": {},
}


@cache
def simulate(snr: float | None, seed: int, n_users: int | None = None) -> Bunch:
    state = 1000 * (1 + LEVELS.index(snr)) + seed  # no two recordings share their noise
    data = make_p300(snr=snr, n_users=n_users, sfreq=SFREQ, random_state=state)
    return Bunch(X=data.X, y=data.y)


def fit(X: np.ndarray, name: str, **parameters: Any) -> CoupledCPDClustering:
    return CoupledCPDClustering(**MODELS[name] | parameters, random_state=0).fit(X)


@cache
def fit_alone(name: str, snr: float | None, seed: int) -> CoupledCPDClustering:
    return fit(simulate(snr, seed).X, name)


def cell(models: Iterable[CoupledCPDClustering], data: Iterable[Bunch]) -> str:
    scores = []
    for model, one in zip(models, data, strict=True):
        above = model.trial_factors_ > np.median(model.trial_factors_, axis=0)
        agreement = np.mean(above == one.y[:, None], axis=0)
        scores.append((np.mean(model.labels_ == one.y), 0.5 + abs(agreement - 0.5).max()))
    return "{:.1f} / {:.1f}".format(*100 * np.mean(scores, axis=0))


def supervised(data: Bunch) -> float:
    bins = TimeBinner(SFREQ, window=(0, 0.8), tmin=-0.2)
    model = make_pipeline(EpochStandardizer(), bins, LinearDiscriminantAnalysis("lsqr", "auto"))
    return 100 * cross_val_score(model, data.X, data.y, cv=5).mean()


def level_name(snr: float | None) -> str:
    return "no noise" if snr is None else f"SNR {snr}"


def single_recordings(seeds: range) -> Iterator[list[Any]]:
    for name, figures in PAPER.items():
        yield [f"{name}, paper", *figures]
    data = {snr: [simulate(snr, seed) for seed in seeds] for snr in LEVELS}
    yield ["rLDA, supervised", *(np.mean([supervised(d) for d in data[snr]]) for snr in LEVELS)]
    for name in MODELS:
        yield [name, *(cell([fit_alone(name, snr, s) for s in seeds], data[snr]) for snr in LEVELS)]


def fixed_components(seeds: range) -> Iterator[list[str]]:
    data = [simulate(0.6, seed) for seed in seeds]
    for snr in LEVELS[:-1]:
        row = [level_name(snr)]
        for name in MODELS:
            models = [fit(data[s].X, name, template=fit_alone(name, snr, s)) for s in seeds]
            row.append(cell(models, data))
        yield row


def references(seeds: range) -> Iterator[list[str]]:
    data = [simulate(0.6, seed) for seed in seeds]
    couplings = [(3.73, "spatial"), (3.73, "temporal"), *((snr, "both") for snr in LEVELS[1:-1])]
    for snr, share in couplings:
        row = [f"{level_name(snr)}, {share}"]
        for name in MODELS:
            models = [
                fit(data[s].X, name, references=simulate(snr, s).X, share=share) for s in seeds
            ]
            row.append(cell(models, data))
        yield row


def users(seeds: range) -> Iterator[list[Any]]:
    data = [simulate(0.6, seed, 5) for seed in seeds]
    for count in range(1, 6):
        yield [count, *(cell([fit(d.X[:, :count], name) for d in data], data) for name in MODELS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=15, help="data sets in each cell")
    seeds = range(parser.parse_args().datasets)
    print_table("Table 1: one recording", ["", *map(level_name, LEVELS)], single_recordings(seeds))
    print_table(
        "Figure 5: SNR 0.6 with a fixed component (paper: CP up to 83, LL1 up to 81)",
        ["taken from", *MODELS],
        fixed_components(seeds),
    )
    print_table(
        "Figure 6: SNR 0.6 coupled with a reference (paper: 81.9)",
        ["reference, shared", *MODELS],
        references(seeds),
    )
    print_table(
        "Figure 7: users at SNR 0.6 (paper: near 100 with five)", ["users", *MODELS], users(seeds)
    )


if __name__ == "__main__":
    main()
