"""How near each normalization brings class covariances to the truth (Olias et al. 2019, Fig. 1)."""

import warnings
from pathlib import Path

import numpy as np
from _report import Report
from sklearn.exceptions import ConvergenceWarning

from skeeg import CSP, BandPassFilter, TylerCovariances
from skeeg.datasets import make_motor_imagery, make_perturbed_covariances
from skeeg.metrics import scale_invariant_distance

UPDATES = (1, 2, 3, 10)


def error(model: TylerCovariances | None, centres: np.ndarray) -> float:
    distances = []
    for seed in range(10):
        data = make_perturbed_covariances(centres, 50, random_state=seed)
        X = data.X if model is None else model.fit_transform(data.X)
        distances.append(scale_invariant_distance(CSP().fit(X, data.y).covariances_, centres))
    return float(np.mean(distances))


def measure(data: Path, out: Report) -> None:
    eeg = make_motor_imagery(random_state=0)
    centres = CSP().fit(BandPassFilter(eeg.sfreq).fit_transform(eeg.X), eeg.y).covariances_
    trace = TylerCovariances("trace", shrinkage=None)
    rows = [
        [name, error(model, centres), *[""] * (len(UPDATES) - 1)]
        for name, model in {"none": None, "trace": trace}.items()
    ]
    for kind in ("trial", "window", "sample"):
        models = [TylerCovariances(kind, shrinkage=None, max_iter=n) for n in UPDATES]
        # Stopping early is the experiment.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            rows.append([kind, *(error(model, centres) for model in models)])
    out.table("motor_normalization", ["normalization", *map(str, UPDATES)], rows)
