"""What the rules need to know about an estimator, and the data that they try it on."""

import importlib
import pkgutil
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
from scipy import signal
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

import skeeg

SFREQ = 100.0


@dataclass
class Case:
    """One configured estimator. Files named cases_*.py list these in CASES."""

    estimator: BaseEstimator
    # "epochs" (24, 6, 200) at SFREQ, "spectra" (24, 6, 7) and "time_frequency" (24, 6, 5, 8), both
    # positive, "features" (24, 6), or "features_over_time" (24, 6, 8). Labels come in two runs.
    data: str = "epochs"
    # The method whose continuous output is compared.
    method: str = "transform"
    # Input times c gives output times c**degree; "log" gives output plus a constant.
    degree: float | str = 0
    # How closely outputs agree, as a share of their largest value.
    rtol: float = 1e-5
    # True where the order of the samples is the point.
    ordered: bool = False
    # Parameters that suit scikit-learn's tiny data, and its checks that cannot hold, with reasons.
    check_params: dict = field(default_factory=dict)
    expected_failures: dict = field(default_factory=dict)
    # Tells apart several cases of one class.
    label: str = ""

    def __str__(self):
        return "-".join(filter(None, [type(self.estimator).__name__, self.label]))

    def fit(self, X, y):
        return clone(self.estimator).fit(X, y)

    def output(self, model, X):
        return getattr(model, self.method)(X)

    def run(self, X, y):
        return self.output(self.fit(X, y), X)

    def assert_same(self, found, expected):
        if isinstance(found, mne.BaseEpochs):
            found = found.get_data(picks=channel_names(6))
        np.testing.assert_allclose(found, expected, rtol=0, atol=self.rtol * abs(expected).max())

    def sample(self, repeats=1):
        rng = np.random.default_rng(0)
        y = np.tile(np.repeat([0, 1], 12), repeats)
        n = len(y)
        gain = (1 + np.eye(2, 6)[y]) * rng.uniform(0.8, 1.2, (n, 6))
        if self.data == "epochs":
            sources = signal.lfilter([1], [1, -0.5], rng.standard_normal((n, 6, 200)))
            mixing = np.eye(6) + 0.3 * rng.standard_normal((6, 6))
            return 1e-5 * mixing @ (gain[..., None] * sources), y
        shape = {"spectra": (7,), "time_frequency": (5, 8), "features_over_time": (8,)}
        shape = shape.get(self.data, ())
        return gain.reshape(n, 6, *[1] * len(shape)) * rng.gamma(8, size=(n, 6, *shape)), y


def changed(X, where, value):
    X = X.copy()
    X[where] = value
    return X


def channel_names(n):
    return [f"E{i}" for i in range(n)]


def as_epochs(X, types="eeg", sfreq=SFREQ):
    return mne.EpochsArray(X.copy(), mne.create_info(channel_names(X.shape[1]), sfreq, types))


def all_cases():
    files = sorted(Path(__file__).parent.glob("cases_*.py"))
    return [case for f in files for case in importlib.import_module(f"tests.rules.{f.stem}").CASES]


def public_estimators():
    """Every estimator class that a public package exports, but for containers of others."""
    packages = [m.name for m in pkgutil.iter_modules(skeeg.__path__) if m.name[0] != "_"]
    modules = [importlib.import_module(f"skeeg.{name}") for name in packages]
    members = [member for module in modules for member in vars(module).values()]
    classes = {m for m in members if isinstance(m, type) and issubclass(m, BaseEstimator)}
    return {kind for kind in classes if not issubclass(kind, Pipeline)}
