"""Time and memory of the tensorizers and of Viterbi decoding, beside their peers, on noise."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pywt
from _common import peak_bytes, seconds
from _report import Report
from hmmlearn.hmm import GaussianHMM
from mne.time_frequency import tfr_array_morlet
from scipy.signal import welch

from skeeg import SpectralTensorizer, ViterbiClassifier, WaveletTensorizer

SFREQ = 250
Job = tuple[str, Callable[[], object], str, Callable[[], object]]
rng = np.random.default_rng(0)


def pywavelets_amplitude(X: np.ndarray, freqs: np.ndarray, decim: int) -> np.ndarray:
    return abs(pywt.cwt(X, SFREQ / freqs, "cmor2.0-1.0", method="fft")[0][..., ::decim])


def tensorizer_jobs() -> Iterator[Job]:
    X, freqs = rng.standard_normal((18, 22, 500)), np.arange(6.0, 33)
    for decim in (1, 10):
        name = f"wavelets, 18 x 22 x 500, 27 frequencies, decim {decim}"
        ours = partial(WaveletTensorizer(SFREQ, freqs, decim).fit_transform, X)
        options = {"n_cycles": 6, "output": "power", "decim": decim, "verbose": False}
        yield name, ours, "MNE", partial(tfr_array_morlet, X, SFREQ, freqs, **options)
        yield name, ours, "PyWavelets", partial(pywavelets_amplitude, X, freqs, decim)
    windows = rng.standard_normal((1000, 22, SFREQ))
    ours = partial(SpectralTensorizer(SFREQ).fit_transform, windows)
    peer = partial(welch, windows, SFREQ, nperseg=SFREQ // 2)
    yield "Welch, 1000 x 22 x 250, 12 frequencies (SciPy gives all 63)", ours, "SciPy", peer


def viterbi_jobs() -> Iterator[Job]:
    for n_states in (3, 8, 16):
        y = np.repeat(np.arange(1000) % n_states, 200)
        X = rng.normal(0, 0.5, (n_states, 8))[y] + rng.standard_normal((len(y), 8))
        ours = ViterbiClassifier(decoding="offline", covariance="full", temperature=1).fit(X, y)
        peer = GaussianHMM(n_states, "full")
        peer.startprob_, peer.transmat_ = ours.priors_, ours.transitions_
        peer.means_, peer.covars_ = ours.emissions_.means, np.tile(np.eye(8), (n_states, 1, 1))
        name = f"Viterbi path, 200,000 frames, {n_states} states"
        yield name, partial(ours.predict, X), "hmmlearn", partial(peer.predict, X)


def row(name: str, ours: Callable[[], object], peer_name: str, peer: Callable[[], object]) -> list:
    times = [seconds(work, 2) for work in (ours, peer)]
    memory = [peak_bytes(work) / 1e6 for work in (ours, peer)]
    return [name, peer_name, *times, times[1] / times[0], *memory]


def measure(data: Path, out: Report) -> None:
    header = ["work", "peer", "skeeg (s)", "peer (s)", "times faster", "skeeg (MB)", "peer (MB)"]
    out.table("tensorizer_speed", header, (row(*job) for job in tensorizer_jobs()))
    out.table("viterbi_speed", header, (row(*job) for job in viterbi_jobs()))
