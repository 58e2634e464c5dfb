"""The CSP family side by side: on real recordings, with wrong labels, with outliers, and blind."""

import argparse
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from _common import print_table
from _motor_data import Subject, auc_by_subject, class_pairs_2a, physionet
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline

import skeeg
from skeeg import CSP, DivergenceCSP, KurtosisUCSP, LpCSP
from skeeg.datasets import make_motor_imagery, make_wishart_covariances
from skeeg.metrics import clustering_accuracy

FAMILY = {
    "CSP": CSP(6),
    "CSP, Tikhonov 0.01": CSP(6, tikhonov=0.01),
    "CSP, Riemannian means": CSP(6, class_mean="riemann"),
    "KL, penalty 0.1": DivergenceCSP(6, "kl", 0.1),
    "beta, penalty 0.1": DivergenceCSP(6, "beta", 0.1),
    "alpha-beta, penalty 0.1": DivergenceCSP(6, "ab", 0.1),
    "beta, trial-wise": DivergenceCSP(6, "beta", trialwise=True),
    "L1": LpCSP(6),
}


def decoder(filters: Any) -> Pipeline:
    return make_pipeline(filters, skeeg.GaussianShrinkageLDA())


def on_recordings(pairs: list[Subject], folder: Path) -> Iterator[list]:
    def timed(filters: Any, subjects: list[Subject]) -> list[float]:
        start = time.process_time()
        auc = auc_by_subject(decoder(filters), subjects).mean()
        return [auc, 1e3 * (time.process_time() - start) / (3 * len(subjects))]

    subjects = physionet(folder)
    for name, filters in FAMILY.items():
        yield [name, auc_by_subject(decoder(filters), pairs).mean(), *timed(filters, subjects)]
    broadband = physionet(folder, band=(1, 60))
    for name, n_bands in {"filter bank": None, "filter bank, chosen bands": "auto"}.items():
        yield [name, "", *timed(skeeg.FilterBankCSP(CSP(6), sfreq=160, n_bands=n_bands), broadband)]


def with_wrong_labels(filters: Any, pairs: list[Subject], share: float) -> float:
    rng, scores = np.random.default_rng(0), []
    for C, y, _ in pairs * 2:
        train, test = np.split(rng.permutation(len(y)), [80])
        wrong = np.arange(80) < 80 * share
        scores.append(decoder(filters).fit(C[train], y[train] ^ wrong).score(C[test], y[test]))
    return float(np.mean(scores))


def with_outliers(filters: Any, share: float) -> float:
    scores = []
    for seed in range(8):
        data = make_wishart_covariances(280, n_times=50, outlier_fraction=share, random_state=seed)
        test = (np.arange(280) >= 80) & ~data.is_outlier
        model = decoder(filters).fit(data.X[:80], data.y[:80])
        scores.append(model.score(data.X[test], data.y[test]))
    return float(np.mean(scores))


def blind(groups: dict[str, list[tuple]]) -> Iterator[list]:
    def clustered(filters: KurtosisUCSP, X: np.ndarray, y: np.ndarray) -> float:
        mixture = GaussianMixture(2, n_init=3, random_state=0)
        return clustering_accuracy(y, make_pipeline(filters, mixture).fit_predict(X))

    for level, normalization in product(("trial", "sample"), (None, "trial", "sample")):
        filters = KurtosisUCSP(level=level, normalization=normalization)
        cells = [
            ""  # the 2a trials are covariances, with no samples to take
            if "sample" in (level, normalization) and name == "2a"
            else np.mean([clustered(filters, X, y) for X, y in sets])
            for name, sets in groups.items()
        ]
        yield [f"{level} kurtosis, normalization {normalization}", *cells]
    scores = (
        [cross_val_score(decoder(CSP(6)), *pair) for pair in sets] for sets in groups.values()
    )
    yield ["supervised CSP, five folds", *map(np.mean, scores)]


def simulated(artifact_fraction: float) -> Iterator[tuple]:
    for seed in range(4):
        data = make_motor_imagery(
            144, snr=1, erd=0.6, artifact_fraction=artifact_fraction, random_state=seed
        )
        yield skeeg.BandPassFilter(data.sfreq).fit_transform(data.X), data.y


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder that holds physionet/ and bci4-2a/")
    data = parser.parse_args().data
    pairs = list(class_pairs_2a(data))
    print_table(
        "AUC with runs or sessions held out",
        ["filters", "2a", "PhysioNet", "CPU ms a PhysioNet fold"],
        on_recordings(pairs, data / "physionet"),
    )
    rows = (
        [
            name,
            *(with_wrong_labels(filters, pairs, share) for share in (0, 0.15, 0.3)),
            *(with_outliers(filters, share) for share in (0, 0.05, 0.2)),
        ]
        for name, filters in FAMILY.items()
    )
    header = ["filters", "2a", "15% wrong", "30% wrong", "Wishart", "5% outliers", "20% outliers"]
    print_table("Accuracy after 80 training trials, some of them spoiled", header, rows)
    groups = {
        "2a": [(C[runs == run], y[runs == run]) for C, y, runs in pairs for run in (0, 1)],
        "simulated": list(simulated(0)),
        "simulated, 5% artifacts": list(simulated(0.05)),
    }
    print_table("Clustering accuracy of 144 trials", ["method", *groups], blind(groups))


if __name__ == "__main__":
    main()
