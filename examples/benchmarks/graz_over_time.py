"""Accuracy over time on BCI Competition II set III, for each layout of Lee et al. (2007).

Data: Pfurtscheller and Schlögl, TU Graz. C3 and C4 from the cue (3 s) to 9 s, with the official
140 training and 140 test trials. Figures are percentages, averaged over three seeds.
"""

import argparse
from pathlib import Path

import numpy as np
from _common import print_table
from scipy import io
from sklearn.pipeline import make_pipeline

from skeeg import NTFFeatures, TemporalEvidenceClassifier, WaveletTensorizer

SFREQ, CUE, DECIM, RANK, SEEDS = 128, 3, 8, 4, range(3)
FRAMES = {"time_axis": "frames", "select": 0.43}
# Name, options of NTFFeatures, causal wavelets, the paper's best accuracy.
LAYOUTS = [
    ("NMF", {**FRAMES, "merge_modes": True}, False, "88.57"),
    ("3-way", FRAMES, False, "81.51"),
    ("4-way, class mode", {**FRAMES, "class_mode": True}, False, "88.57"),
    ("4-way, time mode", {}, False, "about 87.6"),
    ("3-way, causal wavelets", FRAMES, True, "-"),
]
Split = tuple[np.ndarray, np.ndarray]


def load(folder: Path) -> tuple[Split, Split]:
    content = io.loadmat(folder / "graz" / "BCIcomp2dataset3.mat")
    trials, labels = content["X"].T[:, ::2, CUE * SFREQ :], content["y"].ravel()
    return (trials[:140], labels[:140]), (trials[140:], labels[140:])


def accuracy_curve(train: Split, test: Split, ntf: NTFFeatures, causal: bool) -> np.ndarray:
    wavelets = WaveletTensorizer(SFREQ, decim=DECIM, causal=causal)
    features, classifier = make_pipeline(wavelets, ntf).fit(*train), TemporalEvidenceClassifier()
    if ntf.time_axis == "frames":
        classifier.fit(features.transform(train[0]), train[1])
        guesses = classifier.predict_over_time(features.transform(test[0]))
        return (guesses == test[1][:, None]).mean(axis=0)
    # The time courses do the accumulating, so each time has one Gaussian model of its own.
    known, new = wavelets.transform(train[0]), wavelets.transform(test[0])
    curve = []
    for stop in range(1, known.shape[-1] + 1):
        classifier.fit(ntf.transform(known[..., :stop]), train[1])
        curve.append(classifier.score(ntf.transform(new[..., :stop]), test[1]))
    return np.array(curve)


def row(train: Split, test: Split, name: str, options: dict, causal: bool, paper: str) -> list:
    models = [NTFFeatures(RANK, random_state=seed, **options) for seed in SEEDS]
    curves = 100 * np.array([accuracy_curve(train, test, ntf, causal) for ntf in models])
    mean, rate = curves.mean(axis=0), SFREQ // DECIM
    moments = [mean[(second - CUE) * rate] for second in (4, 5, 6, 7)]
    return [name, *moments, mean[-1], curves.max(axis=1).mean(), CUE + mean.argmax() / rate, paper]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds graz/")
    splits = load(parser.parse_args().data)
    print_table(
        "Graz test accuracy (%); the competition's winner had 89.3 at its best time",
        ["layout", "4 s", "5 s", "6 s", "7 s", "end", "best", "best at (s)", "paper's best"],
        (row(*splits, *layout) for layout in LAYOUTS),
    )
