"""The ready continuous decoder beside pyRiemann, on simulated and real continuous runs.

Data: PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004; Goldberger et al. 2000),
imagined runs 4, 8 and 12: rest, left fist and right fist, each about 4 s long. One-second windows
every half second; the first two runs train and the third is scored.
"""

from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
from _lags import median_lag
from _recordings import IMAGINED, physionet_raw, physionet_subjects
from _report import Report
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline

import skeeg
from skeeg.datasets import make_continuous_tasks
from skeeg.preprocessing import sliding_windows

STEP, RUN = 0.5, 180  # seconds
CHANNELS = [row + place for row in ("FC", "C", "CP") for place in "531z246"]


def simulated() -> Iterator[list[mne.io.BaseRaw]]:
    for seed in range(10, 20):
        data = make_continuous_tasks(RUN, n_runs=3, random_state=seed)
        raw = mne.io.RawArray(data.X, data.info).set_annotations(data.annotations)
        yield [raw.copy().crop(at, min(at + RUN, raw.times[-1])) for at in range(0, 3 * RUN, RUN)]


def physionet(data: Path) -> Iterator[list[mne.io.BaseRaw]]:
    for subject in physionet_subjects(data):
        yield [physionet_raw(data, subject, run).pick(CHANNELS) for run in IMAGINED]


def guesses(runs: list[mne.io.BaseRaw]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    known, new = sliding_windows(runs[:2], step=STEP), sliding_windows(runs[2], step=STEP)
    peer = make_pipeline(
        skeeg.BandPassFilter(new.sfreq), Covariances("oas"), TangentSpace(), LogisticRegression()
    )
    found = {"pyRiemann, each window alone": peer.fit(known.X, known.y).predict(new.X)}
    ready = skeeg.make_continuous_pipeline(new.sfreq).fit(known.X, known.y)
    features = ready[:-1].transform(new.X)
    for decoding in ("none", "causal", "offline"):
        found[f'`"{decoding}"`'] = ready[-1].set_params(decoding=decoding).predict(features)
    return {name: (new.y, states) for name, states in found.items()}


def summary(people: list[dict], name: str) -> list:
    pairs = [person[name] for person in people]
    scores = [100 * balanced_accuracy_score(*pair) for pair in pairs]
    return [np.mean(scores), min(scores), median_lag(pairs, STEP)]


def measure(data: Path, out: Report) -> None:
    real, simulation = (list(map(guesses, people)) for people in (physionet(data), simulated()))
    out.table(
        "continuous_pipeline",
        ["decoding", "simulation", "worst", "lag (s)", "PhysioNet", "worst", "lag (s)"],
        ([name, *summary(simulation, name), *summary(real, name)] for name in real[0]),
    )
