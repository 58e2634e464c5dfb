"""Search a grid over many subjects on a Dask cluster, holding out whole subjects.

With no argument this starts two workers on this computer. Give a scheduler's address to use a
cluster whose workers have skeeg installed. It needs ``dask[distributed]``.
"""

import argparse

import joblib
import numpy as np
from distributed import Client
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

import skeeg
from skeeg.datasets import make_motor_imagery

N_EPOCHS = 30


def simulate(n_subjects: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each subject's covariances, which are far smaller to send to workers than epochs."""
    covariances, labels = [], []
    for subject in range(n_subjects):
        data = make_motor_imagery(N_EPOCHS, snr=0.5, random_state=subject)
        # Neither step reads labels, and each sees one subject only.
        prepare = make_pipeline(skeeg.BandPassFilter(data.sfreq), skeeg.TylerCovariances())
        covariances.append(prepare.fit_transform(data.X))
        labels.append(data.y)
    return np.vstack(covariances), np.hstack(labels), np.repeat(range(n_subjects), N_EPOCHS)


def make_search() -> GridSearchCV:
    model = make_pipeline(skeeg.CSP(), skeeg.GaussianShrinkageLDA())
    grid = {"csp__n_components": [2, 4, 8], "csp__reg": [None, 0.1]}
    return GridSearchCV(model, grid, cv=GroupKFold(4), scoring="roc_auc", error_score="raise")


def connect(scheduler: str | None = None) -> Client:
    if scheduler:
        return Client(scheduler)
    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheduler", nargs="?", help="address of a running Dask scheduler")
    scheduler = parser.parse_args().scheduler
    X, y, subjects = simulate(20)
    with connect(scheduler), joblib.parallel_config(backend="dask", n_jobs=-1):
        search = make_search().fit(X, y, groups=subjects)
    print(f"AUC on new subjects {search.best_score_:.3f} with {search.best_params_}")


if __name__ == "__main__":
    main()
