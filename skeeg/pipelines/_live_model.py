"""Read a fitted classifier: what it expects of a window, and which part of it keeps a state."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from skeeg._validation import holds_covariances, often_loud
from skeeg.classification import ViterbiClassifier


def steps_of(model: Any) -> list[Any]:
    """List the fitted steps of a model, through nested pipelines and parameter searches."""
    if model is None or isinstance(model, str):  # "passthrough" or "drop"
        return []
    if isinstance(model, Pipeline):
        return [inner for _, step in model.steps for inner in steps_of(step)]
    if isinstance(model, FrozenEstimator):
        return steps_of(model.estimator)
    return steps_of(model.best_estimator_) if hasattr(model, "best_estimator_") else [model]


def check_model(model: Any) -> list[Any]:
    """Accept a fitted classifier of windows, and list its steps."""
    steps = steps_of(model)
    if not steps or not hasattr(steps[-1], "predict"):
        raise ValueError(f"model must be a fitted classifier, with predict; got {model!r}.")
    check_is_fitted(steps[-1])
    shape = expected(steps, "sample_shape_")
    if shape is not None and len(shape) != 2:
        raise ValueError(
            f"model was fitted on samples of shape {shape}, and not on windows (n_channels, "
            "n_times). Put the steps that make its features before it, in one Pipeline."
        )
    last = steps[-1]
    for part in last.get_params().values() if hasattr(last, "get_params") else ():
        if isinstance(part, ViterbiClassifier) and part.decoding != "none":
            raise ValueError(
                f"A ViterbiClassifier inside {type(last).__name__} would forget every window "
                "before the next. Make it the last step, with the rest as its estimator."
            )
    return steps


def routes(steps: list[Any]) -> Iterator[list[Any]]:
    """Yield each chain of steps that a window goes through, into unions and emission models."""
    for index, step in enumerate(steps):
        if isinstance(step, FeatureUnion):
            inner = [steps_of(branch) for _, branch in step.transformer_list]
        elif isinstance(step, ViterbiClassifier) and step.estimator is not None:
            inner = [steps_of(step.emissions_)]
        else:
            continue
        yield from (steps[:index] + route for branch in inner for route in routes(branch))
        return
    yield steps


def expected(steps: list[Any], attribute: str) -> Any:
    """Give a fitted attribute of the steps that see the window itself, or None."""
    firsts = [steps[0], *(route[0] for route in routes(steps) if route)]
    return next((getattr(step, attribute) for step in firsts if hasattr(step, attribute)), None)


def through(steps: list[Any], X: NDArray) -> Any:
    """Apply transformers in turn."""
    for step in steps:
        X = step.transform(X)
    return X


def loud_channels(steps: list[Any], X: NDArray) -> NDArray:
    """Mark a window's loud channels, as judged by the first step that has ceilings; if any has."""
    for route in routes(steps):
        for index, step in enumerate(route):
            if hasattr(step, "ceilings_"):
                own = [step.band_pass_] if hasattr(step, "band_pass_") else []
                seen = np.asarray(through(route[:index] + own, X))
                squared = holds_covariances(seen, getattr(step, "input_type", "epochs"))
                return often_loud(step, seen, 1, squared=squared)
    return np.zeros(0, bool)
