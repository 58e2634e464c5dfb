"""Accuracy over time on BCI Competition II set III, for each layout of Lee et al. (2007).

Data: Pfurtscheller and Schlögl, TU Graz. C3 and C4 from the cue (3 s) to 9 s, with the official
140 training and 140 test trials. The time mode's settings are chosen within the training trials.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from _recordings import graz
from _report import Report
from sklearn.model_selection import StratifiedKFold

from skeeg import NTFFeatures, TemporalEvidenceClassifier, ViterbiClassifier, WaveletTensorizer

SFREQ, CUE, DECIM, RANK, SEEDS = 128, 3, 8, 4, range(3)
RATE = SFREQ // DECIM
FRAMES = {"time_axis": "frames", "select": 0.43}
# Name, options of NTFFeatures, causal wavelets, the paper's best accuracy.
LAYOUTS = [
    ("NMF", {**FRAMES, "merge_modes": True}, False, "88.57"),
    ("3-way", FRAMES, False, "81.51"),
    ("4-way, class mode", {**FRAMES, "class_mode": True}, False, "88.57"),
    ("3-way, causal wavelets", FRAMES, True, "-"),
]
RANKS = 2, 4, 6, 8, 16
# The time courses do the accumulating, so each time has one Gaussian model of its own.
ALONE = {"decoding": "none", "temperature": 1, "unskew": False}
GAUSSIANS = {
    "paper's Gaussians": ViterbiClassifier(covariance="full", shrinkage=None, **ALONE),
    "tied Gaussians": ViterbiClassifier(shrinkage=None, **ALONE),
}
Split = tuple[np.ndarray, np.ndarray]


def by_frame(train: Split, test: Split, ntf: NTFFeatures) -> np.ndarray:
    classifier = TemporalEvidenceClassifier().fit(ntf.fit(*train).transform(train[0]), train[1])
    return (classifier.predict_over_time(ntf.transform(test[0])) == test[1][:, None]).mean(axis=0)


def with_time_mode(
    train: Split, test: Split, ntf: NTFFeatures, stops: range, names: Iterable[str] = GAUSSIANS
) -> np.ndarray:
    """Give the accuracy of some GAUSSIANS on trials cut short; shape (n_names, n_stops)."""
    ntf.fit(train[0])
    cut = [[ntf.transform(X[..., :stop]) for X, _ in (train, test)] for stop in stops]
    return np.array(
        [
            [GAUSSIANS[name].fit(known, train[1]).score(new, test[1]) for known, new in cut]
            for name in names
        ]
    )


def choose_ranks(X: np.ndarray, y: np.ndarray) -> list[int]:
    """Give each of GAUSSIANS the rank with the best held-out accuracy from 5 s on."""
    stops, scores = range(2 * RATE, X.shape[-1] + 1, RATE // 2), np.zeros((len(RANKS), 2))
    for a, b in StratifiedKFold(4).split(X, y):
        for index, rank in enumerate(RANKS):
            ntf = NTFFeatures(rank, random_state=0)
            scores[index] += with_time_mode((X[a], y[a]), (X[b], y[b]), ntf, stops).mean(axis=1)
    return [RANKS[index] for index in scores.argmax(axis=0)]


def row(name: str, rank: int, curves: list[np.ndarray], paper: str) -> list:
    mean, best = 100 * np.mean(curves, axis=0), 100 * np.max(curves, axis=1).mean()
    moments = [mean[(second - CUE) * RATE] for second in (4, 5, 6)]
    return [name, rank, *moments, mean[-1], best, CUE + mean.argmax() / RATE, paper]


def measure(data: Path, out: Report) -> None:
    record, splits, rows = graz(data), {}, []
    for causal in (False, True):
        wavelets = WaveletTensorizer(SFREQ, decim=DECIM, causal=causal)
        splits[causal] = [
            (wavelets.fit_transform(X[:, ::2, CUE * SFREQ :]), y)
            for X, y in ((record.X, record.y), (record.X_test, record.y_test))
        ]
    for name, options, causal, paper in LAYOUTS:
        models = [NTFFeatures(RANK, random_state=seed, **options) for seed in SEEDS]
        rows.append(row(name, RANK, [by_frame(*splits[causal], ntf) for ntf in models], paper))
    train, test = splits[False]
    stops = range(1, train[0].shape[-1] + 1)
    for index, (name, rank) in enumerate(zip(GAUSSIANS, choose_ranks(*train), strict=True)):
        models = [NTFFeatures(rank, random_state=seed) for seed in SEEDS]
        curves = [with_time_mode(train, test, ntf, stops, [name])[0] for ntf in models]
        rows.append(row(f"4-way, time mode, {name}", rank, curves, "-" if index else "about 87.6"))
    header = ["layout", "components", "4 s", "5 s", "6 s", "end", "best", "at (s)", "paper's best"]
    out.table("graz", header, rows)
