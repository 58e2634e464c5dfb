"""Live recentring on real runs, as they are and with the electrodes' gains made to drift.

Data: PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004; Goldberger et al. 2000),
executed runs 3, 7 and 11: rest, left fist and right fist. The first run trains, and the other two
are streamed end to end.
"""

from pathlib import Path

import numpy as np
from _recordings import EXECUTED, physionet_raw, physionet_subjects
from _report import Report
from matplotlib.figure import Figure
from sklearn.metrics import balanced_accuracy_score

import skeeg
from skeeg.preprocessing import sliding_windows

STEP, HALFLIVES = 1.0, (None, 30)
CHANNELS = [row + place for row in ("FC", "C", "CP") for place in "3z4"]
SECONDS = 120  # of each later run; some end in zeros
SPREAD = 0.5  # of the channels' log gains, at the end


def scores(data: Path, subject: int) -> list[list[float]]:
    first, *later = (physionet_raw(data, subject, run).pick(CHANNELS) for run in EXECUTED)
    known = sliding_windows(first, step=STEP)
    model = skeeg.make_continuous_pipeline(known.sfreq).fit(known.X, known.y)
    X = np.hstack([raw.get_data(stop=SECONDS * round(known.sfreq)) for raw in later])
    truth = np.hstack([sliding_windows(raw, step=STEP).y[:SECONDS] for raw in later])
    drifts = np.random.default_rng(subject).normal(0, SPREAD, len(X))
    signals = X, X * np.exp(np.outer(drifts, np.linspace(0, 1, X.shape[1])))
    decoders = [skeeg.LiveDecoder(model, step=STEP, halflife=halflife) for halflife in HALFLIVES]

    def score(live: skeeg.LiveDecoder, signal: np.ndarray) -> float:
        live.reset()
        decisions = live.update(signal)
        return 100 * balanced_accuracy_score(truth[decisions.times.astype(int)], decisions.states)

    return [[score(live, signal) for signal in signals] for live in decoders]


def measure(data: Path, out: Report) -> None:
    found = np.array([scores(data, subject) for subject in physionet_subjects(data)])
    figure = Figure((6.5, 2.8), layout="constrained")
    titles, axes = ("as recorded", "gains drifting"), figure.subplots(1, 2, sharey=True)
    for ax, title, part in zip(axes, titles, found.transpose(2, 1, 0), strict=True):
        ax.plot(["fixed", "recentring"], part, "o-", color="C0", alpha=0.6, markersize=4)
        ax.axhline(100 / 3, color="0.5", linestyle="--", linewidth=0.8)
        ax.set(title=title, xlim=(-0.3, 1.3))
    axes[0].set_ylabel("balanced accuracy (%)")
    out.figure("live_drift", figure)
    out.table(
        "live_drift",
        ["`halflife` (s)", "as recorded", "worst", "gains drifting", "worst"],
        (
            [str(halflife), *np.ravel([part.mean(axis=0), part.min(axis=0)], "F")]
            for halflife, part in zip(HALFLIVES, found.swapaxes(0, 1), strict=True)
        ),
    )
