"""Public motor imagery recordings, and scores across their runs."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.io import loadmat
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

from skeeg import BandPassFilter

IMAGINED, EXECUTED = (4, 8, 12), (3, 7, 11)


class Subject(NamedTuple):
    """Trials, their labels, and the run of each."""

    X: np.ndarray
    y: np.ndarray
    runs: np.ndarray


def physionet(
    folder: Path, runs: Sequence[int] = IMAGINED, band: tuple[float, float] = (8, 30)
) -> list[Subject]:
    """Read left and right fist trials, 0.5-3.5 s after the cue, of every subject in a folder."""
    subjects = []
    for first in sorted(folder.glob(f"S???R{runs[0]:02}.edf")):
        parts = [_read_run(folder / f"{first.name[:4]}R{run:02}.edf", band) for run in runs]
        X, y = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        subjects.append(Subject(X, y, np.repeat(runs, [len(labels) for _, labels in parts])))
    if not subjects:
        raise SystemExit(f"{folder} has no file named like S001R{runs[0]:02}.edf")
    return subjects


def _read_run(file: Path, band: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    raw = mne.io.read_raw_edf(file, verbose=False)
    sfreq = raw.info["sfreq"]
    signal = BandPassFilter(sfreq, band).fit_transform(raw.get_data()[np.newaxis])[0]
    events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1}, verbose=False)
    samples = events[:, :1] + np.arange(round(0.5 * sfreq), round(3.5 * sfreq))
    whole = samples[:, -1] < raw.n_times
    return signal[:, samples[whole]].swapaxes(0, 1), events[whole, 2]


def class_pairs_2a(data: Path) -> Iterator[Subject]:
    """Give each pair of the four classes of one BCI Competition IV 2a subject, as covariances."""
    record = loadmat(data / "bci4-2a" / "MotorImagery.mat", simplify_cells=True)["data"]
    covariances, labels = np.moveaxis(record["data"], 2, 0), record["labels"]
    sessions = np.repeat([0, 1], len(labels) // 2)
    for one, other in combinations(np.unique(labels), 2):
        rows = (labels == one) | (labels == other)
        yield Subject(covariances[rows], (labels[rows] == other).astype(int), sessions[rows])


def auc_by_subject(model: Any, subjects: Sequence[Subject]) -> np.ndarray:
    """Hold out each run in turn, and average the AUC within each subject."""
    options = {"cv": LeaveOneGroupOut(), "scoring": "roc_auc", "error_score": "raise"}
    return np.array(
        [cross_val_score(model, X, y, groups=runs, **options).mean() for X, y, runs in subjects]
    )
