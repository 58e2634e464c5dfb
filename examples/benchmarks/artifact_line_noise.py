"""Removal of line noise beside MNE's notch filter."""

from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
from _recordings import eeglab, find, physionet_raw
from _report import Report
from numpy.typing import NDArray
from scipy import signal

from skeeg import TensorArtifactRemover
from skeeg.datasets import make_artifacts
from skeeg.metrics import relative_error


def both(x: NDArray, sfreq: float, freq: float) -> list[NDArray]:
    ours = TensorArtifactRemover(sfreq, exclude=["line_noise"], random_state=0).fit_transform(x)
    return [ours, mne.filter.notch_filter(x, sfreq, np.arange(freq, sfreq / 2 - 2, freq))]


def simulated_rows() -> Iterator[list]:
    electrodes = mne.channels.make_standard_montage("biosemi64").ch_names
    for n_channels, freq in ((4, 50), (16, 50), (16, 49.5), (16, 48.8)):
        data = make_artifacts(
            blink_rate=0,
            movement_rate=0,
            line_amplitude=20e-6,
            line_freq=freq,
            ch_names=electrodes[:: 64 // n_channels],
            random_state=10,
        )
        versions = data.X, *both(data.X, data.sfreq, 50)
        errors = [relative_error(data.clean, z) for z in versions]
        yield [
            n_channels,
            str(freq),
            *errors,
            *(peak_over_flanks(z, 250, freq) for z in versions[1:]),
        ]


def peak_over_flanks(x: NDArray, sfreq: float, freq: float) -> float:
    """Give the median channel's power at ``freq`` over that 2 to 3 Hz away, in dB."""
    freqs, power = signal.welch(x, sfreq, nperseg=round(2 * sfreq), detrend="linear")
    away = abs(freqs - freq)
    flanks = power[:, (away >= 2) & (away <= 3)].mean(axis=1)
    return float(np.median(10 * np.log10(power[:, away.argmin()] / flanks)))


def real_rows(data: Path) -> Iterator[list]:
    text = find(data, "formats/OpenBCI*.txt")[0]
    recordings = {
        "OpenBCI": (np.loadtxt(text, delimiter=",", skiprows=5, usecols=range(1, 9)).T, 250),
        "EEGLAB": (eeglab(data).get_data("eeg"), 128),
        "PhysioNet, subject 6": (physionet_raw(data, 6, 12).get_data(), 160),
    }
    for name, (x, sfreq) in recordings.items():
        yield [name, len(x), *(peak_over_flanks(z, sfreq, 60) for z in (x, *both(x, sfreq, 60)))]


def measure(data: Path, out: Report) -> None:
    methods = ["untouched", "skeeg", "notch"]
    header = ["channels", "mains, Hz", *methods, "skeeg, dB", "notch, dB"]
    out.table("artifacts.mains_simulated", header, simulated_rows())
    out.table("artifacts.mains_real", ["recording", "channels", *methods], real_rows(data))
