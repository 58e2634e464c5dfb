"""A new person's learning curve, beside pyRiemann's transfer classes.

Every method sees the person's first 30 trials, some of them with labels, and scores the rest.
"""

from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from _recordings import EXECUTED, IMAGINED, bci4_2b, physionet
from _report import Report
from _transfer_peers import Domain, fit_ours, peer_scores, recentred
from joblib import Parallel, delayed
from sklearn.metrics import roc_auc_score

import skeeg

N_SEEN, COUNTS = 30, (0, 10, 20, 30)
MOTOR = ["FC3", "FCz", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CPz", "CP4"]


def one_person(index: int, people: list[Domain], centred: list[Domain], sfreq: float) -> dict:
    """Give one person's AUC by method and number of labels, with the others as the source."""
    X, y = people[index]
    ours = fit_ours(people[:index] + people[index + 1 :], sfreq)
    source, C = centred[:index] + centred[index + 1 :], recentred(X, N_SEEN)
    found = defaultdict(lambda: np.full(len(COUNTS), np.nan))
    for column, n in enumerate(COUNTS):
        model = ours.adapt(X[:n], y[:n], X_unlabeled=X[n:N_SEEN]) if n else ours.adapt(X[:N_SEEN])
        scores = {"TransferClassifier": model.decision_function(X[N_SEEN:])}
        scores |= peer_scores(source, (C[:n], y[:n]), C[N_SEEN:])
        if n:
            alone = skeeg.make_motor_imagery_pipeline(sfreq).fit(X[:n], y[:n])
            scores["recommended pipeline, no source"] = alone.decision_function(X[N_SEEN:])
        for name, score in scores.items():
            found[name][column] = roc_auc_score(y[N_SEEN:], score)
    return dict(found)


def curves(people: list[Domain], sfreq: float) -> dict[str, np.ndarray]:
    centred = [(recentred(X), y) for X, y in people]
    found = Parallel(2)(delayed(one_person)(i, people, centred, sfreq) for i in range(len(people)))
    return {name: np.mean([person[name] for person in found], axis=0) for name in found[0]}


def measure(data: Path, out: Report) -> None:
    graz = [(X[days == 4], y[days == 4]) for X, y, days in bci4_2b(data).values()]
    sets = {"BCI IV 2b, day 4": (graz, 125)}
    for name, runs in [("executed", EXECUTED), ("imagined", IMAGINED)]:
        people = physionet(data, runs, channels=MOTOR)
        sets[f"PhysioNet, {name}"] = [person[:2] for person in people], 160
    figure, axes = plt.subplots(1, 3, figsize=(9.5, 3.6), sharey=True, layout="constrained")
    found = {title: curves(*arguments) for title, arguments in sets.items()}
    for ax, (title, methods) in zip(axes, found.items(), strict=True):
        for (name, curve), marker in zip(methods.items(), "osv^D", strict=True):
            ax.plot(COUNTS, curve, marker=marker, label=name)
        ax.set(title=title, xlabel="labelled trials", xticks=COUNTS)
    axes[0].set_ylabel("mean AUC")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    out.figure("transfer_curve", figure)
    means = {name: np.mean([m[name] for m in found.values()], axis=0) for name in methods}
    rows = [
        [name, *("" if np.isnan(auc) else auc for auc in curve)] for name, curve in means.items()
    ]
    out.table("transfer_curve", ["method", *(f"{n} labels" for n in COUNTS)], rows)
