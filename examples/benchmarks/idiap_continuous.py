"""Table 3 of Lee et al. (2007), on BCI Competition III set V.

Data: Chiappa and Millán, IDIAP; precomputed spectra, 16 a second. Every frame of the fourth session
is scored. Subject 1 has only the first of its three training sessions in this copy.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from _common import print_table
from sklearn.utils import Bunch

from skeeg import NTFFeatures, ViterbiClassifier

RANK = 20
AS_PUBLISHED = {"covariance": "full", "shrinkage": None, "unskew": False, "temperature": 1}
LAYOUTS = {"NMF": {"merge_modes": True}, "3-way": {}, "4-way": {"class_mode": True}}
DECODERS = {
    "paper's, no Viterbi": ViterbiClassifier(decoding="none", **AS_PUBLISHED),
    "paper's, last second": ViterbiClassifier(decoding="window", **AS_PUBLISHED),
    "default, last second": ViterbiClassifier(decoding="window"),
    "causal, temperature 1": ViterbiClassifier(temperature=1),
    "default, causal": ViterbiClassifier(),
    "default, offline": ViterbiClassifier(decoding="offline"),
}
PUBLISHED = {
    ("NMF", "paper's, no Viterbi"): "75.3 / 39.6 / 38.5",
    ("3-way", "paper's, no Viterbi"): "75.6 / 62.7 / 50.7",
    ("4-way", "paper's, no Viterbi"): "77.6 / 65.7 / 52.5",
    ("NMF", "paper's, last second"): "86.1 / 68.0 / 51.6",
    ("3-way", "paper's, last second"): "85.6 / 69.4 / 53.4",
    ("4-way", "paper's, last second"): "85.6 / 71.7 / 53.4",
}


def load(folder: Path, subject: int) -> Bunch:
    """Read one subject's spectra, as (n_frames, 8 channels, 12 frequencies)."""
    folder = folder / "idiap"
    paths = sorted(folder.glob(f"train_subject{subject}_psd*"))
    sessions = [np.loadtxt(path, delimiter=",") for path in paths]
    test = np.loadtxt(folder / f"test_subject{subject}_psd04.csv.gz", delimiter=",")
    return Bunch(
        X=np.concatenate([session[:, :-1] for session in sessions]).reshape(-1, 8, 12),
        y=np.concatenate([session[:, -1] for session in sessions]),
        groups=np.concatenate([np.full(len(rows), k) for k, rows in enumerate(sessions)]),
        X_test=test[:, :96].reshape(-1, 8, 12),
        y_test=np.loadtxt(folder / f"labels_subject{subject}_psd.asc"),
    )


def accuracies(data: Bunch, layout: dict) -> list[float]:
    known, new = (X / X.sum(axis=2, keepdims=True) for X in (data.X, data.X_test))
    ntf = NTFFeatures(RANK, select=0.95, random_state=0, **layout).fit(known, data.y)
    known, new = ntf.transform(known), ntf.transform(new)
    fitted = (model.fit(known, data.y, data.groups) for model in DECODERS.values())
    return [100 * model.score(new, data.y_test) for model in fitted]


def rows(folder: Path) -> Iterator[list]:
    subjects = [load(folder, subject) for subject in (1, 2, 3)]
    for name, layout in LAYOUTS.items():
        table = np.transpose([accuracies(data, layout) for data in subjects])
        for decoder, scores in zip(DECODERS, table, strict=True):
            yield [name, decoder, *scores, scores[1:].mean(), PUBLISHED.get((name, decoder), "-")]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds idiap/")
    print_table(
        "IDIAP test accuracy (%); the competition's winner had 79.6 / 70.3 / 56.0",
        ["layout", "decoder", "subject 1", "subject 2", "subject 3", "mean of 2, 3", "paper"],
        rows(parser.parse_args().data),
    )
