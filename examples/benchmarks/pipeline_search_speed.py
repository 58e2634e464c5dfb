"""A grid search over each ready pipeline: serial, on two processes, and with a cache."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from _common import seconds
from _report import Report
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import skeeg
from skeeg.datasets import make_continuous_tasks, make_motor_imagery, make_p300
from skeeg.preprocessing import sliding_windows


def search(
    model: Any, grid: dict, X: np.ndarray, y: np.ndarray, n_jobs: int | None = None
) -> float:
    work = GridSearchCV(model, grid, cv=3, n_jobs=n_jobs, refit=False, error_score="raise")
    return seconds(lambda: work.fit(X, y), 1)


def measure(data: Path, out: Report) -> None:
    motor, erp = make_motor_imagery(144, random_state=0), make_p300(300, sfreq=100, random_state=0)
    erp.X = erp.X[:, ::3]  # eight channels, as in most spellers
    tasks = make_continuous_tasks(300, random_state=0)
    windows = sliding_windows(tasks.X, step=0.5, sfreq=tasks.sfreq, labels=tasks.y)
    searches = {
        "motor imagery": (
            skeeg.make_motor_imagery_pipeline(motor.sfreq),
            {"classifier__C": np.geomspace(0.1, 300, 8)},
            motor,
        ),
        "continuous": (
            skeeg.make_continuous_pipeline(tasks.sfreq),
            {"viterbi__estimator__shrinkage": 1 - np.geomspace(0.003, 0.9, 8)},
            windows,
        ),
        "P300": (
            skeeg.make_p300_pipeline(erp.info["sfreq"], tmin=-0.2),
            {"classifier__latency_jitter": np.linspace(0.005, 0.04, 4)},
            erp,
        ),
    }
    # The workers start once in a session, and import their libraries.
    model, grid, _ = searches["motor imagery"]
    out.value(
        "pipeline_worker_start", f"{search(model, grid, motor.X[:24, :2], motor.y[:24], 2):.1f}"
    )
    rows = []
    for name, (model, grid, trials) in searches.items():
        X, y = trials.X, trials.y
        with tempfile.TemporaryDirectory() as folder:
            cached = clone(model).set_params(memory=folder)
            times = (
                search(model, grid, X, y),
                search(model, grid, X, y, 2),
                search(cached, grid, X, y),
            )
        rows.append([name, " x ".join(map(str, X.shape)), *times])
    header = ["pipeline", "data", "serial, s", "`n_jobs=2`, s", "`memory`, s"]
    out.table("pipeline_search", header, rows)
