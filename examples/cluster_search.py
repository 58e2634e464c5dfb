"""Tune and fit a TransferClassifier on many people, on a Dask cluster.

A grid is searched on a few people, holding out whole ones. The best model is then fitted on all,
with one task for each person. With no address this starts two workers on this computer. A cluster's
workers need skeeg installed. It needs ``dask[distributed]``.
"""

import argparse
import time

import joblib
import mne
import numpy as np
from distributed import Client
from sklearn.base import clone
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold

import skeeg
from skeeg.datasets import make_motor_imagery

SFREQ, N_EPOCHS, N_UNLABELLED, N_SEARCHED, N_NEW = 128, 30, 12, 8, 4


def simulate(
    n_subjects: int, ch_names: list[str] | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give epochs, labels and subjects; single precision halves what is sent to the workers."""
    data = make_motor_imagery(
        N_EPOCHS, n_subjects=n_subjects, ch_names=ch_names, sfreq=SFREQ, snr=0.5, random_state=0
    )
    return data.X.astype(np.float32), data.y, data.subjects


def adapted_auc(model: skeeg.TransferClassifier, X: np.ndarray, y: np.ndarray) -> float:
    """Score people as they would use the model: after a few of their trials, without labels."""
    scores = []
    for first in range(0, len(X), N_EPOCHS):
        seen, rest = np.split(np.arange(first, first + N_EPOCHS), [N_UNLABELLED])
        scores.append(roc_auc_score(y[rest], model.adapt(X[seen]).decision_function(X[rest])))
    return float(np.mean(scores))


def make_search() -> GridSearchCV:
    model, grid = skeeg.TransferClassifier(SFREQ), {"band": [(8, 30), (8, 15)]}
    options = {"cv": GroupKFold(2), "scoring": adapted_auc, "refit": False, "error_score": "raise"}
    return GridSearchCV(model, grid, **options)


def connect(scheduler: str | None = None) -> Client:
    if scheduler:
        return Client(scheduler)
    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheduler", nargs="?", help="address of a running Dask scheduler")
    parser.add_argument("--people", type=int, default=100, help="how many to fit on")
    args = parser.parse_args()
    channels = mne.channels.make_standard_montage("biosemi64").ch_names
    X, y, subjects = simulate(args.people + N_NEW, channels)
    few, known = subjects < min(N_SEARCHED, args.people), subjects < args.people
    with connect(args.scheduler), joblib.parallel_config(backend="dask", n_jobs=-1):
        search = make_search().fit(X[few], y[few], groups=subjects[few], subjects=subjects[few])
        start = time.perf_counter()
        model = clone(search.estimator).set_params(**search.best_params_)
        model.fit(X[known], y[known], subjects=subjects[known])
    print(f"{args.people} people in {time.perf_counter() - start:.0f} s with {search.best_params_}")
    print(
        f"AUC on {N_NEW} new people, without labels: {adapted_auc(model, X[~known], y[~known]):.3f}"
    )


if __name__ == "__main__":
    main()
