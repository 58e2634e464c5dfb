"""A new day or a new person, beside pyRiemann with the same recentring."""

from pathlib import Path

import numpy as np
from _recordings import Subject, bci4_2b, physionet
from _report import Report
from _transfer_peers import Domain, fit_ours, tangents
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import skeeg

N_SEEN = 24


def fit_peer(domains: list[Domain]) -> LogisticRegression:
    """Fit on tangent vectors that have each been taken at their own recording's mean."""
    return LogisticRegression(max_iter=1000).fit(*map(np.concatenate, zip(*domains, strict=True)))


def days_of(person: Subject, days: range) -> list[Domain]:
    return [(person.X[person.runs == day], person.y[person.runs == day]) for day in days]


def later_days(person: Subject, source: list[Domain]) -> np.ndarray:
    """Give the accuracy on days 4 and 5: ours, pyRiemann's and the plain pipeline's."""
    ours, peer = fit_ours(source, 125), fit_peer([(tangents(X, X), y) for X, y in source])
    plain = skeeg.make_motor_imagery_pipeline(125)
    plain.fit(*map(np.concatenate, zip(*source, strict=True)))
    scores = []
    for X, y in days_of(person, range(4, 6)):
        seen, X, y = X[:N_SEEN], X[N_SEEN:], y[N_SEEN:]
        adapted = ours.adapt(seen)
        scores.append([adapted.score(X, y), peer.score(tangents(X, seen), y), plain.score(X, y)])
    return np.mean(scores, axis=0)


def new_person(index: int, people: list[Subject], vectors: list[Domain]) -> np.ndarray:
    """Give one person's AUC after a run: ours blind, pyRiemann's, ours with labels, and alone."""
    X, y, runs = people[index]
    ours = fit_ours([p[:2] for p in people[:index] + people[index + 1 :]], 160)
    peer, scores = fit_peer(vectors[:index] + vectors[index + 1 :]), []
    for seen in (runs == run for run in np.unique(runs)):
        alone = skeeg.make_motor_imagery_pipeline(160).fit(X[seen], y[seen])
        found = [
            ours.adapt(X[seen]).decision_function(X[~seen]),
            peer.decision_function(tangents(X[~seen], X[seen])),
            ours.adapt(X[seen], y[seen]).decision_function(X[~seen]),
            alone.decision_function(X[~seen]),
        ]
        scores.append([roc_auc_score(y[~seen], score) for score in found])
    return np.mean(scores, axis=0)


def summary(scores: np.ndarray) -> list[str]:
    return [f"{column.mean():.3f} ({column.min():.3f})" for column in scores.T]


def gain(ours: np.ndarray, theirs: np.ndarray) -> str:
    return (
        f"{np.mean(ours - theirs):+.3f} ± {np.std(ours - theirs, ddof=1) / np.sqrt(len(ours)):.3f}"
    )


def measure(data: Path, out: Report) -> None:
    people, rows = list(bci4_2b(data).values()), []
    sources = {
        "own days 1-3": [days_of(person, range(1, 4)) for person in people],
        "other people": [
            [day for other in people if other is not person for day in days_of(other, range(1, 6))]
            for person in people
        ],
    }
    for source, domains in sources.items():
        scores = np.array(Parallel(2)(map(delayed(later_days), people, domains)))
        rows.append([source, *summary(scores), gain(*scores.T[:2])])
    out.value("transfer_others", rows[1][1])
    out.value("transfer_others_peer", rows[1][2])
    header = ["TransferClassifier", "pyRiemann, recentred", "recommended pipeline"]
    out.table("transfer_graz", ["source", *header, "gain over pyRiemann"], rows)

    people = physionet(data)
    vectors = [(tangents(X, X), y) for X, y, _ in people]
    tasks = (delayed(new_person)(index, people, vectors) for index in range(len(people)))
    scores = np.array(Parallel(2)(tasks))
    blind, labelled = scores[:, :2], scores[:, 2:]
    rows = [
        ["no labels, against pyRiemann recentred", *summary(blind), gain(*blind.T)],
        ["15 labels, against the pipeline on those alone", *summary(labelled), gain(*labelled.T)],
    ]
    out.table("transfer_physionet", ["the run has", "TransferClassifier", "other", "gain"], rows)
    out.value("transfer_auc", blind[:, 0].mean())
    out.value("transfer_peer_auc", blind[:, 1].mean())
