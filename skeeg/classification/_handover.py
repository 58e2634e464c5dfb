"""Decide whether an inner estimator gets Epochs, with their rate and names, or their array."""

from typing import Any

from numpy.typing import NDArray
from sklearn.calibration import CalibratedClassifierCV
from sklearn.pipeline import FeatureUnion, Pipeline


def reads_epochs(estimator: Any) -> bool:
    """Tell whether every step that would see the input is one of skeeg's.

    Others would fail on Epochs, or take a trigger channel for a feature.
    """
    if isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
        return bool(steps) and reads_epochs(steps[0])
    if isinstance(estimator, FeatureUnion):
        return all(step == "drop" or reads_epochs(step) for _, step in estimator.transformer_list)
    if hasattr(estimator, "voting"):
        return all(step == "drop" or reads_epochs(step) for _, step in estimator.estimators)
    if isinstance(estimator, CalibratedClassifierCV) or hasattr(estimator, "refit"):
        return reads_epochs(estimator.estimator)
    return any(kind.__module__.partition(".")[0] == "skeeg" for kind in type(estimator).__mro__)


def one_by_one(X: Any) -> Any:
    """Make a list of Epochs hold one epoch an item, since scikit-learn counts its items."""
    if not isinstance(X, list | tuple):
        return X
    return [part if len(part) == 1 else part[index] for part in X for index in range(len(part))]


def rows_of(X: Any, rows: NDArray) -> Any:
    """Select from an array, from Epochs or from a list."""
    return [X[row] for row in rows] if isinstance(X, list) else X[rows]
