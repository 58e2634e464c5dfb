"""ICA with ICLabel, and ASR, on the mixtures. Both come with the "peers" extra."""

import time
import warnings
from pathlib import Path

import mne
import numpy as np
from _report import Report
from artifact_mixtures import ADDED, cases, remover, summary
from mne_denoise.asr import ASR
from mne_icalabel.iclabel import iclabel_label_components

from skeeg.metrics import relative_error


def with_iclabel(raw: mne.io.RawArray) -> mne.io.RawArray:
    """Remove the components of extended Infomax that are over 0.7 likely to be an artifact."""
    options = {"method": "infomax", "fit_params": {"extended": True}, "max_iter": 100}
    ica = mne.preprocessing.ICA(min(len(raw.ch_names) - 1, 30), random_state=0, **options)
    # Its columns are brain, five kinds of artifact, and other.
    chances = iclabel_label_components(raw, ica.fit(raw, decim=2), backend="onnx")
    return ica.apply(raw.copy(), exclude=np.flatnonzero(chances[:, 1:6].max(axis=1) > 0.7))


def measure(data: Path, out: Report) -> None:
    methods = {
        "skeeg, `muscle=True`": lambda raw: remover(True).fit_transform(raw),
        "ICA with ICLabel": with_iclabel,
        "ASR, cutoff 10": lambda raw: ASR(cutoff=10, verbose=False).fit_transform(raw),
    }
    recordings, rows = [raws for _, raws in cases(data)], []
    for name, clean in methods.items():
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):  # ICLabel expects data up to 100 Hz
            errors = [[relative_error(raws[0], clean(raw)) for raw in raws] for raws in recordings]
        rows.append([name, *summary(errors), (time.process_time() - start) / np.size(errors)])
        if clean is with_iclabel:
            out.value("artifacts.iclabel_eyes", f"{np.mean(errors, axis=0)[1]:.2f}")
            out.value("artifacts.iclabel_muscle", f"{np.mean(errors, axis=0)[2]:.2f}")
    out.table("artifacts.peers", ["", *ADDED, "processor seconds each"], rows)
