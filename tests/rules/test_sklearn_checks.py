"""Rules 1 and 2: scikit-learn's own checks, run in full.

They only make tables, so estimators of larger arrays get an adapter that grows each table entry
into a signal. Whatever is not a table reaches the estimator as it came.
"""

from functools import wraps

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator
from sklearn.utils.metaestimators import available_if

from tests.rules.case import all_cases

METHODS = [
    "fit",
    "partial_fit",
    "fit_transform",
    "fit_predict",
    "transform",
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
    "score",
]
TAILS = {"epochs": (200,), "spectra": (7,), "time_frequency": (5, 8), "features_over_time": (8,)}


def grow(X, data):
    if sparse.issparse(X) or np.asarray(X).ndim != 2 or not np.asarray(X).size:
        return X
    table, tail = np.asarray(X), TAILS[data]
    carrier = np.random.default_rng(0).standard_normal((table.shape[1], *tail))
    if data != "epochs":
        carrier = np.exp(0.2 * carrier)
    table = table.reshape(*table.shape, *[1] * len(tail))
    try:
        dtype = table.dtype if table.dtype.kind in "fc" else float
        return table.astype(dtype) * carrier.astype(dtype)
    except (TypeError, ValueError):
        return np.broadcast_to(table, (len(table), *carrier.shape))


def adapt(case):
    base = type(case.estimator)

    def growing(name):
        @wraps(getattr(base, name))
        def method(self, X, *args, **kwargs):
            return getattr(base, name)(self, grow(X, case.data), *args, **kwargs)

        return available_if(lambda self: hasattr(case.estimator, name))(method)

    def tags(self):
        found = base.__sklearn_tags__(self)
        found.input_tags.two_d_array = True
        return found

    members = {name: growing(name) for name in METHODS if hasattr(case.estimator, name)}
    members |= {"__sklearn_tags__": tags, "__module__": __name__}
    adapter = type(base.__name__, (base,), members)
    globals()[base.__name__] = adapter  # where pickle looks for it
    return adapter(**case.estimator.get_params(deep=False))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", all_cases(), ids=str)
def test_estimator_checks(case):
    estimator = clone(case.estimator if case.data == "features" else adapt(case))
    results = check_estimator(
        estimator.set_params(**case.check_params),
        expected_failed_checks=case.expected_failures,
        on_fail=None,
    )
    failed = [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]
    assert not failed, "\n".join(f"{name}: {str(error)[:500]}" for name, error in failed)
    assert sum(r["status"] == "passed" for r in results) >= 35
