"""Time and memory of artifact removal: whole, from disk, and as a stream."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mne
import numpy as np
from _common import peak_bytes, seconds
from _recordings import find, physionet_raw
from _report import Report
from numpy.typing import NDArray

from skeeg import TensorArtifactRemover
from skeeg.datasets import make_artifacts


def with_ica(x: NDArray) -> None:
    raw = mne.io.RawArray(x, mne.create_info(len(x), 160, "eeg"))
    mne.preprocessing.ICA(30, random_state=0).fit(raw).apply(raw.copy(), exclude=[0])


def whole_rows(data: Path) -> Iterator[list]:
    runs = [physionet_raw(data, 1, run).filter(1, None) for run in (4, 6, 8, 10, 12)]
    x = np.hstack([run.get_data(stop=120 * 160) for run in runs])
    yield ["MNE FastICA, 30 components", seconds(partial(with_ica, x), 1), ""]
    for name, muscle in (("skeeg", False), ("skeeg, `muscle=True`", True)):
        work = partial(TensorArtifactRemover(160, muscle=muscle, random_state=0).fit_transform, x)
        yield [name, seconds(work, 2), peak_bytes(work) / x.nbytes]


def disk_rows(data: Path) -> Iterator[list]:
    """Fit on one file of two minutes that is joined to itself, and never loaded."""
    run = mne.io.read_raw_edf(find(data, "physionet/S001R04.edf")[0]).crop(0, 120)
    for hours in (0.5, 8):
        raw = mne.concatenate_raws([run.copy() for _ in range(round(30 * hours))])
        work = partial(TensorArtifactRemover(muscle=True, random_state=0).fit, raw)
        yield [f"{hours:g}", 64 * raw.n_times * 8 / 1e6, seconds(work, 1), peak_bytes(work) / 1e6]


def measure(data: Path, out: Report) -> None:
    out.table("artifacts.speed", ["method", "seconds", "peak memory over input"], whole_rows(data))
    out.table("artifacts.disk", ["hours", "MB if loaded", "seconds", "peak MB"], disk_rows(data))

    names = mne.channels.make_standard_montage("biosemi64").ch_names
    muscle = {"muscle_amplitude": 40e-6, "tension_amplitude": 20e-6}
    x = make_artifacts(30, sfreq=500, ch_names=names, random_state=0, **muscle).X
    stream, times = TensorArtifactRemover(500, muscle=True, random_state=0).fit(x).stream(), []
    for chunk in np.split(x, x.shape[1] // 10, axis=1):
        start = time.perf_counter()
        stream.update(chunk)
        times.append(time.perf_counter() - start)
    out.value("artifacts.stream_core", f"{np.mean(times) / 0.02:.1%}")
    out.value("artifacts.stream_p99", f"{1e3 * np.quantile(times, 0.99):.2f} ms")
