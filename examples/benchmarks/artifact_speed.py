"""Time and memory of artifact removal, beside MNE's ICA.

Usage: python artifact_speed.py DATA_FOLDER

The EEG is subject 1 of the EEG Motor Movement/Imagery data set (Schalk et al., 2004): five runs
of 64 channels at 160 Hz, repeated for the longer recording.
"""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mne
import numpy as np
from _common import peak_bytes, print_table, seconds
from numpy.typing import NDArray

from skeeg import TensorArtifactRemover


def with_ica(x: NDArray) -> None:
    raw = mne.io.RawArray(x, mne.create_info(len(x), 160, "eeg"))
    mne.preprocessing.ICA(30, random_state=0).fit(raw).apply(raw.copy(), exclude=[0])


def rows(x: NDArray) -> Iterator[list]:
    yield ["MNE FastICA, 30 components", 10, seconds(partial(with_ica, x), 1), ""]
    for name, repeats in (("cp", 1), ("tucker", 1), ("parafac2", 1), ("cmtf", 1), ("cp", 10)):
        data = np.tile(x, repeats)
        model = TensorArtifactRemover(160, decomposition=name, random_state=0)
        work = partial(model.fit_transform, data, side=data[21:24] if name == "cmtf" else None)
        yield [name, 10 * repeats, seconds(work, 1), peak_bytes(work) / data.nbytes]


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    files = [Path(sys.argv[1]) / f"physionet/S001R{run:02}.edf" for run in (4, 6, 8, 10, 12)]
    runs = [mne.io.read_raw_edf(file, preload=True).filter(1, 40) for file in files]
    print_table(
        "Fitting and cleaning 64 channels",
        ["method", "minutes of EEG", "seconds", "peak memory over input"],
        rows(np.hstack([run.get_data(stop=120 * 160) for run in runs])),
    )
