"""Removal of eye artifacts beside ICA and EOG regression, and what the decomposition adds.

Usage: python artifact_eyes.py DATA_FOLDER

Figures are relative errors against the known clean signal, at 0.5-40 Hz. The real EEG is run 12
of the EEG Motor Movement/Imagery data set (Schalk et al., 2004; Goldberger et al., 2000).
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import mne
import numpy as np
from _common import print_table
from numpy.typing import NDArray
from scipy import ndimage, signal
from sklearn.exceptions import ConvergenceWarning

from skeeg import TensorArtifactRemover
from skeeg.artifacts._decomposition import Factors
from skeeg.datasets import make_artifacts
from skeeg.metrics import relative_error

SFREQ = 160
METHODS = [
    *("untouched", "CP", "Tucker", "PARAFAC2", "CMTF", "projection"),
    *("ICA, automatic", "ICA, hindsight", "EOG regression"),
]


def band(x: NDArray, high: float = 40) -> NDArray:
    return signal.sosfiltfilt(signal.butter(4, [0.5, high], "band", fs=SFREQ, output="sos"), x)


def load(folder: Path, subject: int) -> tuple[NDArray, list[str]]:
    raw = mne.io.read_raw_edf(folder / f"physionet/S{subject:03}R12.edf")
    mne.datasets.eegbci.standardize(raw)
    return band(raw.get_data(stop=120 * SFREQ)), raw.ch_names


def eye_events(x: NDArray, names: list[str]) -> tuple[NDArray, NDArray]:
    """Find the blinks' peaks, and the samples half a second clear of any eye activity."""
    fp1, f7, f8 = (band(x[names.index(name)], 8) for name in ("Fp1", "F7", "F8"))
    scores = np.array([fp1, f7 - f8])
    scores /= 1.48 * np.median(abs(scores), axis=1, keepdims=True)
    peaks, _ = signal.find_peaks(scores[0], height=6, distance=SFREQ // 2)
    return peaks, ndimage.maximum_filter1d(abs(scores).max(axis=0), SFREQ) < 3.5


def simulate(names: list[str], strength: float, seed: int, duration: float = 60) -> Any:
    return make_artifacts(
        duration,
        blink_amplitude=strength * 150e-6,
        movement_amplitude=strength * 80e-6,
        line_amplitude=0,
        sfreq=SFREQ,
        ch_names=names,
        random_state=seed,
    )


def remove(x: NDArray, side: NDArray | None = None, **parameters: Any) -> NDArray:
    model = TensorArtifactRemover(SFREQ, line_freq=None, random_state=0, **parameters)
    return model.fit_transform(x, side=side)


def peers(clean: NDArray, x: NDArray, eog: NDArray) -> list[NDArray]:
    """Clean by MNE's ICA, chosen by EOG and chosen by the truth, and by MNE's regression."""
    info = mne.create_info(len(x) + 2, SFREQ, ["eeg"] * len(x) + ["eog"] * 2)
    raw = mne.io.RawArray(np.vstack([x, eog]), info).set_eeg_reference([])
    ica = mne.preprocessing.ICA(min(len(x), 20), max_iter=300, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        ica.fit(raw)
    # The default z-score cannot be reached with few components.
    found, _ = ica.find_bads_eog(raw, measure="correlation", threshold=0.5)
    automatic = ica.apply(raw.copy(), exclude=found).get_data("eeg")
    mixing = ica.pre_whitener_ * ica.get_components()
    best = x
    for pattern, source in zip(mixing.T, ica.get_sources(raw).get_data(), strict=True):
        best = min(best, best - np.outer(pattern, source), key=lambda z: np.linalg.norm(z - clean))
    return [automatic, best, mne.preprocessing.EOGRegression().fit(raw).apply(raw).get_data("eeg")]


def compare(clean: NDArray, x: NDArray, eog: NDArray) -> list[float]:
    ours = [remove(x, decomposition=name) for name in ("cp", "tucker", "parafac2")]
    ours += [remove(x, eog, decomposition="cmtf"), remove(x, removal="projection")]
    return [relative_error(clean, z) for z in (x, *ours, *peers(clean, x, eog))]


def simulated_rows(montages: dict[int, list[str]]) -> Iterator[list]:
    for n_channels, names in montages.items():
        for strength in (0.4, 1, 2.5):
            draws = [simulate(names, strength, seed) for seed in (10, 11)]
            errors = [compare(band(d.clean), band(d.X), band(d.eog)) for d in draws]
            yield [n_channels, round(150 * strength), *np.mean(errors, axis=0)]


def planted(x: NDArray, names: list[str], seed: int) -> tuple[NDArray, NDArray, NDArray]:
    """Add simulated eyes of 300 µV blinks to a recording's quiet part: clean, dirty and EOG."""
    clean = band(x[:, eye_events(x, names)[1]])
    data = simulate(names, 2, seed, clean.shape[1] / SFREQ)
    dirty = clean + band(data.blinks + data.eye_movements)
    fp1, fp2, f7, f8 = (names.index(name) for name in ("Fp1", "Fp2", "F7", "F8"))
    # EOG electrodes see twice the eyes, and half the brain, that the nearest EEG does.
    near = 2 * (dirty - clean) + clean / 2
    return clean, dirty, np.array([near[fp1] + near[fp2], near[f8] - near[f7]]) / 2


def by_amplitude(tensor: NDArray, *_: Any, **__: Any) -> tuple[Factors, Any]:
    """Stand in for the decomposition: one component, active wherever any channel is loud."""
    loudness = np.linalg.norm(tensor, axis=1).max(axis=0)
    loud = tensor[..., loudness > 0.3 * loudness.max()]
    spatial, spectral = np.linalg.norm(loud, axis=(1, 2)), np.linalg.norm(loud, axis=(0, 2))
    rows = (spatial / np.linalg.norm(spatial), spectral / np.linalg.norm(spectral), loudness)
    return Factors(*(row[None] for row in rows)), mock.Mock()


def ablate(clean: NDArray, x: NDArray) -> list[float]:
    with mock.patch("skeeg.artifacts._learning.decompose", by_amplitude):
        plain = [remove(x), remove(x, exclude=[0])]
    return [relative_error(clean, z) for z in (x, remove(x), *plain)]


def ablation_rows(cases: list[tuple[NDArray, NDArray]]) -> Iterator[list]:
    def bursts(x: NDArray) -> NDArray:
        times, occipital = np.arange(x.shape[1]) / SFREQ, np.linspace(0, 1, len(x)) ** 4
        alpha = np.sin(2 * np.pi * 10 * times) * np.sin(np.pi * times / 7) ** 20
        return np.outer(100e-6 * occipital, alpha)

    def pops(x: NDArray) -> NDArray:
        decay = np.exp(-(np.arange(x.shape[1]) / SFREQ % 9))
        return band(np.outer(np.arange(len(x)) == 8, 400e-6 * decay))

    for name, extra in {"": np.zeros_like, ", alpha bursts": bursts, ", pops": pops}.items():
        errors = [ablate(clean + extra(x), x + extra(x)) for clean, x in cases]
        yield [f"eyes{name}", *np.mean(errors, axis=0)]
    errors = [ablate(clean + bursts(x), clean + bursts(x)) for clean, x in cases]
    yield ["alpha bursts, no eyes", *np.mean(errors, axis=0)]


def real_blink_rows(recordings: list, picks: dict[int, list[int]]) -> Iterator[list]:
    for n_channels, rows in picks.items():
        found = []
        for x, names in recordings:
            (peaks, quiet), fp1 = eye_events(x, names), rows.index(names.index("Fp1"))
            before, after = x[rows], remove(x[rows])
            left = abs(after[fp1, peaks]).sum() / before[fp1, peaks].sum()
            found.append([left, relative_error(before[:, quiet], after[:, quiet])])
        yield [n_channels, *np.c_[np.median(found, axis=0), np.max(found, axis=0)].ravel()]


def main(folder: Path) -> None:
    mne.set_log_level("ERROR")
    recordings = [load(folder, subject) for subject in range(1, 11)]
    names = recordings[0][1]
    montages = {4: ["Fp1", "F8", "Cz", "O1"], 19: make_artifacts(1).ch_names, 64: names}
    print_table("Simulated EEG", ["channels", "blink, µV", *METHODS], simulated_rows(montages))
    picks = {n: [names.index(name) for name in chosen] for n, chosen in montages.items()}
    cases = [planted(*recording, seed) for seed, recording in enumerate(recordings)]
    rows = (
        [n, *np.mean([compare(clean[at], x[at], eog) for clean, x, eog in cases], axis=0)]
        for n, at in picks.items()
    )
    print_table("Real EEG with simulated eyes, ten subjects", ["channels", *METHODS], rows)
    print_table(
        "The same at 19 channels, with an amplitude threshold in place of the decomposition",
        ["added", "untouched", "CP", "threshold, recognised", "threshold, always removed"],
        ablation_rows([(clean[picks[19]], x[picks[19]]) for clean, x, _ in cases]),
    )
    print_table(
        "The subjects' own blinks",
        ["channels", "peak left, median", "worst", "change between blinks, median", "worst"],
        real_blink_rows(recordings, picks),
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
