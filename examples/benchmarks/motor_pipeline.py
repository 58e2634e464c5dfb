"""The recommended motor imagery pipeline, part by part, beside the pyRiemann one it replaces."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from _common import auc_by_subject
from _recordings import EXECUTED, Subject, bci4_2b, physionet, physionet_subjects
from _report import Report
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from skeeg import make_motor_imagery_pipeline

PEER, OURS = "pyRiemann", "recommended"
MONTAGE = ["C3", "C4", "Fz", "FC3", "FC4", "Cz", "CP3", "CP4"]
# The people whose executed runs, or whose 2b sessions, were in view in design.
SEEN_PHYSIONET, SEEN_2B = range(1, 8), (1, 3, 7)


def models(sfreq: float) -> dict[str, Any]:
    def without(*views: str) -> Any:
        return make_motor_imagery_pipeline(sfreq).set_params(
            **{f"views__{view}": "drop" for view in views}
        )

    return {
        PEER: make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()),
        "flat view alone": without("tilted", "contrasts"),
        "flat and tilted views": without("contrasts"),
        OURS: without(),
    }


def summary(scores: np.ndarray) -> str:
    return f"{np.mean(scores):.3f} ({np.min(scores):.2f})"


def gain(ours: np.ndarray, peer: np.ndarray) -> str:
    gains = ours - peer
    return f"{gains.mean():+.3f} ± {gains.std(ddof=1) / len(gains) ** 0.5:.3f}"


def later_days(model: Any, subject: Subject, gains: Sequence[float] = (1,)) -> list[float]:
    """Train on days 1-3, and score days 4 and 5 at each of some amplifier gains."""
    X, y, days = subject
    model.fit(X[days <= 3], y[days <= 3])
    return [model.score(factor * X[days > 3], y[days > 3]) for factor in gains]


def within_days(model: Any, subject: Subject) -> float:
    """Train on two thirds of each day, and score the rest of it."""
    X, y, days = subject
    splits = [np.array_split(np.flatnonzero(days == day), 3) for day in np.unique(days)]
    return np.mean(
        [model.fit(X[np.r_[a, b]], y[np.r_[a, b]]).score(X[c], y[c]) for a, b, c in splits]
    )


def dense_montage(data: Path, out: Report) -> dict[str, np.ndarray]:
    seen = np.isin(physionet_subjects(data), SEEN_PHYSIONET)
    sets = physionet(data), physionet(data, EXECUTED)
    # With 30 trials of 64 channels there are no contrasts to leave out.
    chosen = {name: model for name, model in models(160).items() if "tilted" not in name}
    found = {name: [auc_by_subject(model, s) for s in sets] for name, model in chosen.items()}
    columns = {name: (a, b[~seen], b[seen]) for name, (a, b) in found.items()}
    rows = [[name, *map(summary, scores)] for name, scores in columns.items()]
    rows.append(["gain over pyRiemann", *map(gain, columns[OURS], columns[PEER])])
    header = ["decoder", "imagined", "executed, set aside", "executed, in view"]
    out.table("pipeline_physionet", header, rows)
    for slot, name in (("pipeline", OURS), ("pipeline_peer", PEER)):
        out.value(f"{slot}_auc", found[name][0].mean())
        out.value(f"{slot}_worst", found[name][0].min())
    return {name: scores[0] for name, scores in found.items()}


def three_channels(data: Path, out: Report) -> dict[str, np.ndarray]:
    people = bci4_2b(data)
    seen = np.isin(list(people), SEEN_2B)
    found = {
        name: np.array([[within_days(m, s), *later_days(m, s, (1, 2))] for s in people.values()])
        for name, m in models(125).items()
    }
    rows = [
        [name, *(summary(s[who, column]) for column in (0, 1) for who in (~seen, seen))]
        for name, s in found.items()
    ]
    kinds = [f"{a}, {b}" for a in ("same day", "later days") for b in ("set aside", "in view")]
    out.table("pipeline_2b", ["decoder", *kinds], rows)
    for slot, name in (("pipeline", OURS), ("pipeline_peer", PEER)):
        out.value(f"{slot}_later_days", found[name][:, 1].mean())
        out.value(f"{slot}_doubled_gain", found[name][:, 2].mean())
    return {name: scores[:, 1] for name, scores in found.items()}


def rest_against_imagery(data: Path, out: Report) -> dict[str, np.ndarray]:
    people, found = physionet(data, rest=True, channels=MONTAGE), {}
    for n in (1, 2, 8):
        cut = [Subject(X[:, :n], y, runs) for X, y, runs in people]
        found[n] = {name: auc_by_subject(models(160)[name], cut) for name in (PEER, OURS)}
    rows = [
        [n, summary(s[PEER]), summary(s[OURS]), gain(s[OURS], s[PEER])] for n, s in found.items()
    ]
    out.table("pipeline_rest", ["channels", PEER, OURS, "gain"], rows)
    return found[2]


def measure(data: Path, out: Report) -> None:
    panels = {
        "Left or right, 64 channels (AUC)": dense_montage(data, out),
        "Left or right, 3 channels,\nlater days (accuracy)": three_channels(data, out),
        "Rest or imagery, 2 channels (AUC)": rest_against_imagery(data, out),
    }
    figure, axes = plt.subplots(1, 3, figsize=(9.5, 3.5), sharey=True, layout="constrained")
    for ax, (title, scores) in zip(axes, panels.items(), strict=True):
        ax.axline((0.5, 0.5), slope=1, color="0.7", linewidth=1, zorder=0)
        ax.scatter(scores[PEER], scores[OURS])
        ax.set(xlim=(0.4, 1.02), ylim=(0.4, 1.02), xlabel=PEER, aspect="equal")
        ax.set_title(title, fontsize=10)
    axes[0].set_ylabel("make_motor_imagery_pipeline")
    out.figure("pipeline_people", figure)
