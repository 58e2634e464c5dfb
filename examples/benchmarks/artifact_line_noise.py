"""Removal of line noise beside MNE's notch filter.

Usage: python artifact_line_noise.py DATA_FOLDER

The real recordings are EEGLAB's tutorial data (Delorme and Makeig, 2004), the EEG Motor
Movement/Imagery data set (Schalk et al., 2004), and sample files of MNE-Python and OpenBCI.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
from _common import print_table
from numpy.typing import NDArray
from scipy import signal

from skeeg import TensorArtifactRemover
from skeeg.datasets import make_artifacts
from skeeg.metrics import power_change, relative_error


def both(x: NDArray, sfreq: float, freq: float) -> list[NDArray]:
    ours = TensorArtifactRemover(sfreq, exclude=["line_noise"], random_state=0).fit_transform(x)
    return [ours, mne.filter.notch_filter(x, sfreq, np.arange(freq, sfreq / 2 - 2, freq))]


def simulated_rows() -> Iterator[list]:
    electrodes = mne.channels.make_standard_montage("biosemi64").ch_names
    for n_channels in (4, 16, 64):
        for microvolts in (2, 20, 200):
            data = make_artifacts(
                blink_rate=0,
                movement_rate=0,
                line_amplitude=microvolts * 1e-6,
                ch_names=electrodes[:: 64 // n_channels],
                random_state=10,
            )
            cleaned = both(data.X, data.sfreq, 50)
            errors = [relative_error(data.clean, z) for z in (data.X, *cleaned)]
            kept = [power_change(data.clean, z, data.sfreq, band=(50, 50.1)) for z in cleaned]
            yield [n_channels, microvolts, *errors, *np.median(kept, axis=1)]


def peak_over_flanks(x: NDArray, sfreq: float, freq: float) -> float:
    """Give the median channel's power at ``freq`` over that 2 to 3 Hz away, in dB."""
    freqs, power = signal.welch(x, sfreq, nperseg=round(2 * sfreq), detrend="linear")
    away = abs(freqs - freq)
    flanks = power[:, (away >= 2) & (away <= 3)].mean(axis=1)
    return float(np.median(10 * np.log10(power[:, away.argmin()] / flanks)))


def real_rows(folder: Path) -> Iterator[list]:
    text = folder / "formats/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"
    recordings = {
        "OpenBCI": (np.loadtxt(text, delimiter=",", skiprows=5, usecols=range(1, 9)).T, 250, 60)
    }
    for name, file, freq in (
        ("EEGLAB", "blinks/eeglab_data.set", 60),
        ("PhysioNet, subject 6", "physionet/S006R12.edf", 60),
        ("BrainVision, no line noise", "formats/brainvision/test.vhdr", 50),
    ):
        raw = mne.io.read_raw(folder / file)
        recordings[name] = raw.get_data("eeg"), raw.info["sfreq"], freq
    for name, (x, sfreq, freq) in recordings.items():
        yield [
            name,
            len(x),
            *(peak_over_flanks(z, sfreq, freq) for z in (x, *both(x, sfreq, freq))),
        ]


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    print_table(
        "Simulated: relative error, and power at 50 Hz over the brain's own (0 dB is ideal)",
        ["channels", "line, µV", "untouched", "skeeg", "notch", "skeeg, dB", "notch, dB"],
        simulated_rows(),
    )
    print_table(
        "Real: power at the mains frequency over its neighbours', in dB (0 is ideal)",
        ["recording", "channels", "untouched", "skeeg", "notch"],
        real_rows(Path(sys.argv[1])),
    )
