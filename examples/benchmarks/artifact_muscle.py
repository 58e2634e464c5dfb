"""What muscle=True leaves of the brain's own fast activity, and of motor decoding."""

from pathlib import Path

import mne
import numpy as np
from _common import auc_by_subject
from _recordings import IMAGINED, band_pass, cut, physionet_raw, physionet_subjects
from _report import Report
from artifact_mixtures import cases, remover
from numpy.typing import NDArray

from skeeg import make_motor_imagery_pipeline

SFREQ = 160


def kept(raws: list[mne.io.RawArray]) -> list[float]:
    """Plant 16-26 Hz that halves at C3, and 40 Hz at Fz; give the shares of them that are kept."""
    info, times = raws[0].info, raws[0].times
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    c3, fz = (info["ch_names"].index(name) for name in ("C3", "Fz"))
    fields = np.exp(-np.sum((positions - positions[[c3, fz], None]) ** 2, axis=-1) / 0.06**2)
    moving, tone = times % 8 > 4, np.sin(2 * np.pi * 40 * times)
    beta = band_pass(np.random.default_rng(0).standard_normal(len(times)), (16, 26), SFREQ)
    sources = [10e-6 * beta / beta.std() * np.where(moving, 0.5, 1), 3e-6 * tone]
    planted = (fields - fields.mean(axis=1, keepdims=True)).T @ sources

    def measures(x: NDArray) -> NDArray:
        power = band_pass(x[c3], (16, 26), SFREQ) ** 2
        drop = 1 - power[moving].mean() / power[~moving].mean()
        return np.array([np.sqrt(power.mean()), drop, x[fz] @ tone])

    truth, dirty = (raws[index].get_data() + planted for index in (0, 2))
    cleaned = remover(True).fit_transform(mne.io.RawArray(dirty, info)).get_data()
    return [*(measures(dirty) / measures(truth)), *(measures(cleaned) / measures(truth))]


def decoding(data: Path, subject: int) -> NDArray:
    """Give the AUC of left against right: untouched, cleaned, and cleaned of muscle too."""
    raws = [physionet_raw(data, subject, run) for run in IMAGINED]
    model = remover(True).fit(mne.concatenate_raws([raw.copy() for raw in raws]))
    versions = []
    for exclude in ([], ["blink", "eye_movement", "line_noise"], None):
        trials = []
        for run, raw in enumerate(raws):
            x = model.set_params(exclude=exclude).transform(raw).get_data()
            events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1})
            events = events[events[:, 0] + 560 <= raw.n_times]
            trials.append((cut(x, events[:, 0], 80, 560), events[:, 2], np.full(len(events), run)))
        versions.append(tuple(map(np.concatenate, zip(*trials, strict=True))))
    return auc_by_subject(make_motor_imagery_pipeline(SFREQ), versions)


def measure(data: Path, out: Report) -> None:
    shares = np.transpose([kept(raws) for _, raws in cases(data)])
    cells = [f"{row.mean():.2f} ({row[abs(row - 1).argmax()]:.2f})" for row in shares]
    header = ["", "beta amplitude at C3", "its desynchronization", "40 Hz response at Fz"]
    out.table("artifacts.spared", header, [["untouched", *cells[:3]], ["cleaned", *cells[3:]]])
    scores = np.array([decoding(data, subject) for subject in physionet_subjects(data)])
    names = "untouched", "eyes and mains removed", "muscle removed too"
    changes = (scores - scores[:, [0, 0, 1]]).min(axis=0)
    rows = zip(names, scores.mean(axis=0), changes, strict=True)
    out.table("artifacts.decoding", ["", "mean AUC", "worst change from the row above"], rows)
