"""Simulated blinks and glances on real EEG, beside ICA and EOG regression; and nothing added."""

import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np
from _recordings import band_pass, physionet_raw, physionet_subjects
from _report import Report
from artifact_mixtures import TEN_TWENTY, summary
from numpy.typing import NDArray
from scipy import ndimage
from sklearn.exceptions import ConvergenceWarning

from skeeg import TensorArtifactRemover
from skeeg.datasets import make_artifacts
from skeeg.metrics import relative_error

SFREQ = 160
METHODS = ["untouched", "skeeg", "ICA, hindsight", "skeeg with EOG", "EOG regression"]
VARIANTS = {
    "default": {},
    '`decomposition="tucker"`': {"decomposition": "tucker"},
    '`decomposition="parafac2"`': {"decomposition": "parafac2"},
    '`removal="projection"`': {"removal": "projection"},
}


def band(x: NDArray, high: float = 40) -> NDArray:
    return band_pass(x, (0.5, high), SFREQ)


def quiet_part(data: Path, subject: int, run: int) -> tuple[NDArray, list[str]]:
    """Join the samples that are half a second clear of any eye activity at Fp1 or F7 - F8."""
    raw = physionet_raw(data, subject, run)
    x, names = band(raw.get_data(stop=120 * SFREQ)), raw.ch_names
    fp1, f7, f8 = (band(x[names.index(name)], 8) for name in ("Fp1", "F7", "F8"))
    scores = abs(np.array([fp1, f7 - f8]))
    scores /= 1.48 * np.median(scores, axis=1, keepdims=True)
    return band(x[:, ndimage.maximum_filter1d(scores.max(axis=0), SFREQ) < 3.5]), names


def planted(clean: NDArray, names: list[str], seed: int) -> tuple[NDArray, NDArray]:
    """Add 300 µV blinks and 160 µV glances; give the result, and two EOG channels."""
    sizes = {"blink_amplitude": 300e-6, "movement_amplitude": 160e-6, "line_amplitude": 0}
    duration = clean.shape[1] / SFREQ
    data = make_artifacts(duration, sfreq=SFREQ, ch_names=names, random_state=seed, **sizes)
    eyes = band(data.blinks + data.eye_movements)
    fp1, fp2, f7, f8 = (names.index(name) for name in ("Fp1", "Fp2", "F7", "F8"))
    # EOG electrodes see twice the eyes, and half the brain, that the nearest EEG does.
    near = 2 * eyes + clean / 2
    return clean + eyes, np.array([near[fp1] + near[fp2], near[f8] - near[f7]]) / 2


def remove(x: NDArray, side: NDArray | None = None, **parameters: Any) -> NDArray:
    model = TensorArtifactRemover(SFREQ, line_freq=None, random_state=0, **parameters)
    return model.fit_transform(x, side=side)


def compare(clean: NDArray, x: NDArray, eog: NDArray) -> list[float]:
    """Score ``METHODS``. With hindsight, the clean signal chooses ICA's components."""
    info = mne.create_info(len(x) + 2, SFREQ, ["eeg"] * len(x) + ["eog"] * 2)
    raw = mne.io.RawArray(np.vstack([x, eog]), info).set_eeg_reference([])
    ica = mne.preprocessing.ICA(min(len(x), 20), max_iter=200, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        ica.fit(raw, decim=2)
    mixing, best = ica.pre_whitener_ * ica.get_components(), x
    for pattern, source in zip(mixing.T, ica.get_sources(raw).get_data(), strict=True):
        best = min(best, best - np.outer(pattern, source), key=lambda z: np.linalg.norm(z - clean))
    regressed = mne.preprocessing.EOGRegression().fit(raw).apply(raw).get_data("eeg")
    return [relative_error(clean, z) for z in (x, remove(x), best, remove(x, eog), regressed)]


def measure(data: Path, out: Report) -> None:
    errors, variants, changes = [], [], []
    for seed, subject in enumerate(physionet_subjects(data)):
        clean, names = quiet_part(data, subject, 12)
        x, eog = planted(clean, names, seed)
        montages = ["Fp1", "F8", "Cz", "O1"], TEN_TWENTY, names
        picks = [[names.index(name) for name in montage] for montage in montages]
        errors.append([compare(clean[rows], x[rows], eog) for rows in picks])
        rows = picks[1]
        variants.append(
            [relative_error(clean[rows], remove(x[rows], **v)) for v in VARIANTS.values()]
        )
        still = quiet_part(data, subject, 3)[0]
        versions = [z for at in picks[1:] for z in (still[at], still[at] - still[at].mean(axis=0))]
        changes.append([relative_error(z, remove(z)) for z in versions])
    by_montage = zip(map(len, picks), np.swapaxes(errors, 0, 1), strict=True)
    out.table(
        "artifacts.glances", ["channels", *METHODS], [[n, *summary(e)] for n, e in by_montage]
    )
    out.table("artifacts.variants", list(VARIANTS), [summary(variants)])
    out.value("artifacts.changed", f"{np.count_nonzero(changes)} of {np.size(changes)}")
    out.value("artifacts.changed_most", f"{np.max(changes):.2f}")
