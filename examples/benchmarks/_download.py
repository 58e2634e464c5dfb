"""Fetch the recordings that MNE and MOABB offer, and lay them out as _recordings reads them."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import mne
import numpy as np
from _recordings import EXECUTED, IMAGINED, band_pass, cut
from scipy import signal

_ROW, _COLUMN = np.divmod(np.arange(36), 6)
_REPETITIONS = 15  # of every row and column, for one letter of BNCI 2015-003


def download(data: Path) -> None:
    """Add PhysioNet, BCI Competition IV 2b and BNCI 2015-003 to a folder; keep what is there."""
    fetch_physionet(data, range(1, 11))
    fetch_2b(data, (1, 3, 5, 7, 9))
    fetch_spellers(data, range(1, 11))


def _absent(data: Path, name: str) -> Path | None:
    file = data / name
    file.parent.mkdir(parents=True, exist_ok=True)
    return None if file.exists() else file


def fetch_physionet(data: Path, subjects: Iterable[int]) -> None:
    """Copy the runs of left and right fist, and subject 1's rest and runs of fists and feet."""
    for subject in subjects:
        for run in (*IMAGINED, *EXECUTED, *((1, 6, 10, 14) if subject == 1 else ())):
            if file := _absent(data, f"physionet/S{subject:03}R{run:02}.edf"):
                shutil.copy(mne.datasets.eegbci.load_data(subject, run, update_path=False)[0], file)


def fetch_2b(data: Path, subjects: Iterable[int]) -> None:
    """Cut the four seconds from each cue, at 7-25 Hz and 125 Hz."""
    from moabb.datasets import BNCI2014_004

    dataset = BNCI2014_004()
    for subject in subjects:
        if not (file := _absent(data, f"bci4-2b/subject{subject}.npz")):
            continue
        trials = []
        for session, runs in enumerate(dataset.get_data([subject])[subject].values(), start=1):
            for raw in runs.values():
                events = mne.find_events(raw, shortest_event=1, initial_event=True)
                # The recordings have gaps of NaN between their runs, outside the trials.
                x = band_pass(np.nan_to_num(raw.get_data("eeg")), (7, 25), 250)
                X = signal.resample_poly(cut(x, events[:, 0], 750, 1750), 1, 2, axis=-1)
                trials.append((1e6 * X, events[:, 2] - 1, np.full(len(X), session)))
        X, y, sessions = map(np.concatenate, zip(*trials, strict=True))
        np.savez(file, X=X.astype(np.float32), y=y, session=sessions)


def fetch_spellers(data: Path, subjects: Iterable[int]) -> None:
    """Store the first run of each user whose speller flashed rows and columns."""
    from moabb.datasets import BNCI2015_003

    for subject in subjects:
        if not (file := _absent(data, f"spellers/grid{subject}.npz")):
            continue
        (runs,) = BNCI2015_003().get_data([subject])[subject].values()
        raw = next(iter(runs.values()))
        target, flash = raw.get_data(["Target", "Flash"])
        onsets = np.flatnonzero(np.diff(flash, prepend=0) * (flash > 0))
        codes = flash[onsets].astype(int) - 2  # MOABB adds two; columns are 1-6, and rows 7-12
        if codes.max() > 12:  # single symbols
            continue
        flashed = (codes[:, None] == 1 + _COLUMN) | (codes[:, None] == 7 + _ROW)
        selection = np.arange(len(onsets)) // (12 * _REPETITIONS)
        hits = flashed & (target[onsets] == 2)[:, None]
        np.savez(
            file,
            signal=1e6 * raw.get_data("eeg").astype(np.float32),
            edges=[0, raw.n_times],
            onsets=onsets,
            flashed=flashed,
            selection=selection,
            symbol=[hits[selection == k].sum(axis=0).argmax() for k in np.unique(selection)],
        )
