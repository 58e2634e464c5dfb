"""How near each normalization brings class covariances to the truth (Olias et al. 2019, Fig. 1)."""

import warnings

import numpy as np
from _common import print_table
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


def main() -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early is the experiment
    eeg = make_motor_imagery(random_state=0)
    centres = CSP().fit(BandPassFilter(eeg.sfreq).fit_transform(eeg.X), eeg.y).covariances_
    trace = TylerCovariances("trace", shrinkage=None)
    rows = [
        [name, error(model, centres), *[""] * (len(UPDATES) - 1)]
        for name, model in {"none": None, "trace": trace}.items()
    ]
    for kind in ("trial", "window", "sample"):
        models = [TylerCovariances(kind, shrinkage=None, max_iter=n) for n in UPDATES]
        rows.append([kind, *(error(model, centres) for model in models)])
    print_table(
        "Scale-invariant distance to the true class covariances, by updates of the scatter",
        ["normalization", *map(str, UPDATES)],
        rows,
    )


if __name__ == "__main__":
    main()
