"""The ready continuous decoder beside simpler ones, on simulated and real continuous runs.

Data: PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004; Goldberger et al. 2000),
imagined runs 4, 8 and 12 of subjects 1-10: rest, left fist and right fist, each about 4 s long.
One-second windows every half second; the first two runs train and the third is scored.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
from _common import print_table
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

import skeeg
from skeeg.datasets import make_continuous_tasks
from skeeg.preprocessing import sliding_windows

STEP = 0.5


def simulated() -> Iterator[Bunch]:
    for seed in range(10, 20):
        data = make_continuous_tasks(n_runs=3, random_state=seed)
        raw = mne.io.RawArray(data.X, data.info).set_annotations(data.annotations)
        yield sliding_windows(raw, step=STEP)


def physionet(folder: Path) -> Iterator[Bunch]:
    for subject in range(1, 11):
        paths = [folder / "physionet" / f"S{subject:03}R{run:02}.edf" for run in (4, 8, 12)]
        yield sliding_windows([mne.io.read_raw_edf(path) for path in paths], step=STEP)


def guesses(X: np.ndarray, y: np.ndarray, X_new: np.ndarray, sfreq: float) -> dict:
    peer = make_pipeline(
        skeeg.BandPassFilter(sfreq), Covariances("oas"), TangentSpace(), LogisticRegression()
    )
    spectral = make_pipeline(
        skeeg.SpectralTensorizer(sfreq, output="amplitude"),
        skeeg.NTFFeatures(random_state=0),
        skeeg.ViterbiClassifier(),
    )
    found = {
        "pyRiemann tangent space + logistic regression": peer.fit(X, y).predict(X_new),
        "spectra + NTF + Viterbi, causal": spectral.fit(X, y).predict(X_new),
    }
    ready = skeeg.make_continuous_pipeline(sfreq).fit(X, y)
    features = ready[:-1].transform(X_new)
    for decoding in ("none", "causal", "offline"):
        decoder = ready[-1].set_params(decoding=decoding)
        found[f"make_continuous_pipeline, {decoding}"] = decoder.predict(features)
    return found


def mean_scores(people: Iterator[Bunch]) -> dict[str, float]:
    scores = {}
    for windows in people:
        X, y, train = windows.X, windows.y, windows.groups < 2
        for name, states in guesses(X[train], y[train], X[~train], windows.sfreq).items():
            scores.setdefault(name, []).append(balanced_accuracy_score(y[~train], states))
    return {name: 100 * np.mean(values) for name, values in scores.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds physionet/")
    folder = parser.parse_args().data
    mne.set_log_level("ERROR")
    simulation, real = mean_scores(simulated()), mean_scores(physionet(folder))
    print_table(
        "Balanced accuracy (%) over three states, mean of ten people; chance is 33.3",
        ["decoder", "simulation", "PhysioNet"],
        ([name, simulation[name], real[name]] for name in real),
    )
