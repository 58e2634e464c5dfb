"""Store this release's fitted models, their outputs, and its names: python -m tests.stored.make"""

import pickle
import warnings
from pathlib import Path

import skeeg
from skeeg import datasets
from skeeg.preprocessing import sliding_windows
from tests.rules.case import all_cases
from tests.stored.surface import describe

CHANNELS = ["FC3", "FC4", "C3", "Cz", "C4", "Pz"]


def estimators():
    for case in all_cases():
        X, y = case.sample()
        with warnings.catch_warnings(action="ignore", category=skeeg.WeakEvidenceWarning):
            model = case.fit(X, y)
        if b"sklearn." not in pickle.dumps(model):  # scikit-learn makes no promise for its own
            yield str(case), model, case.method, X[:2]


def pipelines():
    motor = datasets.make_motor_imagery(40, ch_names=CHANNELS, random_state=0)
    model = skeeg.make_motor_imagery_pipeline(motor.sfreq).fit(motor.X, motor.y)
    yield "motor imagery", model, "decision_function", motor.X[:2]
    tasks = datasets.make_continuous_tasks(120, random_state=0)
    windows = sliding_windows(tasks.X, step=0.5, sfreq=tasks.sfreq, labels=tasks.y)
    model = skeeg.make_continuous_pipeline(tasks.sfreq).fit(windows.X, windows.y)
    yield "continuous", model, "predict_proba", windows.X[:3]
    p300 = datasets.make_p300(100, sfreq=50, ch_names=CHANNELS, snr=1.5, random_state=0)
    model = skeeg.make_p300_pipeline(p300.sfreq, tmin=-0.2).fit(p300.X, p300.y)
    yield "P300", model, "decision_function", p300.X[:2]
    dirty = datasets.make_artifacts(40, muscle_amplitude=40e-6, random_state=0)
    X = dirty.X[::2]
    model = skeeg.TensorArtifactRemover(dirty.sfreq, muscle=True, random_state=0).fit(X)
    yield "remover with eyes, muscle and mains", model, "transform", X[:, :1500].astype("f4")


if __name__ == "__main__":
    stem = Path(__file__).parent / skeeg.__version__
    records = {
        name: (model, method, X, getattr(model, method)(X))
        for name, model, method, X in [*estimators(), *pipelines()]
    }
    # Exclusive, since a release's files must never change.
    with open(f"{stem}.pickle", "xb") as stored, open(f"{stem}.json", "x") as names:
        pickle.dump(records, stored, protocol=4)  # 5 writes arrays that an older NumPy cannot read
        names.write(describe())
