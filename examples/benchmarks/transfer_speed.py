"""How TransferClassifier's time grows with the number of people, at 64 channels."""

import pickle
from functools import partial
from pathlib import Path

import mne
import numpy as np
from _common import seconds
from _report import Report
from _transfer_peers import tangents
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import skeeg
from skeeg.datasets import make_motor_imagery

N_EPOCHS, N_SEEN, N_NEW, SIZES = 20, 10, 10, (10, 30, 100)


def fit_peer(X: np.ndarray, y: np.ndarray) -> LogisticRegression:
    X = skeeg.BandPassFilter(128, causal=True).fit_transform(X)
    vectors = [tangents(person, person) for person in np.split(X, len(X) // N_EPOCHS)]
    return LogisticRegression(max_iter=1000).fit(np.vstack(vectors), y)


def measure(data: Path, out: Report) -> None:
    channels = mne.channels.make_standard_montage("biosemi64").ch_names
    study = make_motor_imagery(
        N_EPOCHS, n_subjects=SIZES[-1] + N_NEW, ch_names=channels, random_state=0
    )
    people, labels = (
        study.X.reshape(-1, N_EPOCHS, *study.X.shape[1:]),
        study.y.reshape(-1, N_EPOCHS),
    )
    model, rows = skeeg.TransferClassifier(study.sfreq, n_jobs=2), []
    model.fit(
        study.X[: 2 * N_EPOCHS], study.y[: 2 * N_EPOCHS], study.subjects[: 2 * N_EPOCHS]
    )  # starts the workers
    for size in SIZES:
        X, y, subjects = (part[: size * N_EPOCHS] for part in (study.X, study.y, study.subjects))
        ours = seconds(partial(model.fit, X, y, subjects), 1)
        aucs = [
            roc_auc_score(y[N_SEEN:], model.adapt(X[:N_SEEN]).decision_function(X[N_SEEN:]))
            for X, y in zip(people[-N_NEW:], labels[-N_NEW:], strict=True)
        ]
        rows.append([size, ours, 1000 * ours / size, len(pickle.dumps(model)) / 1e6, np.mean(aucs)])
    header = ["people", "fit, s", "ms a person", "pickle, MB", "AUC of new people"]
    out.table("transfer_scale", header, rows)
    X, y = study.X[: SIZES[0] * N_EPOCHS], study.y[: SIZES[0] * N_EPOCHS]
    out.value("transfer_peer_ms", 1000 * seconds(partial(fit_peer, X, y), 1) / SIZES[0])
    X, y = people[-1], labels[-1]
    out.value("transfer_adapt_ms", 1000 * seconds(partial(model.adapt, X)))
    out.value("transfer_adapt_labelled_ms", 1000 * seconds(partial(model.adapt, X, y)))
    out.value("transfer_predict_ms", 1000 * seconds(partial(model.predict, X[:1])))
