"""What TransferClassifier asks of its source and its target, beyond the common gate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import column_or_1d

from skeeg._linalg import SILENT
from skeeg._validation import (
    check_input,
    check_memory,
    epochs_span,
    holds_covariances,
    info_of,
    is_epochs,
    signal_channels,
)

_LEAST_PER_CLASS = 2  # so that a class can be held out and still be learned


def has_signal(X: NDArray) -> NDArray:
    """Tell which epochs of one recording vary by more than rounding error, on any channel."""
    ranges = np.ptp(X, axis=2)
    return (ranges > np.sqrt(SILENT) * ranges.max(axis=0)).any(axis=1)


def check_signals(X: NDArray) -> None:
    """Refuse covariances, which would be filtered as if they were signals."""
    if holds_covariances(X, "auto") and X.any():
        raise ValueError(
            "X holds covariances, but TransferClassifier splits epochs into bands. Pass epochs, "
            "or put skeeg.Recentering before a classifier of covariances."
        )


def check_source(
    X: NDArray, codes: NDArray, classes: NDArray, subjects: dict[Any, NDArray]
) -> list[NDArray]:
    """Give each subject's rows that hold any signal, if there is something to learn from them."""
    check_signals(X)
    # Two copies of each trial's features, and a few dozen decoders for each class.
    check_memory(
        (2 * len(X) + 40 * len(classes), 3 * X.shape[1], X.shape[1]),
        float,
        "Check that X is (n_epochs, n_channels, n_times), or pick fewer channels.",
    )
    groups = [rows[has_signal(X[rows])] for rows in subjects.values()]
    if not any(map(len, groups)):
        raise ValueError("X is constant in every epoch. Check how it was loaded, picked and cut.")
    for name, rows in zip(subjects, groups, strict=True):
        if len(rows) < 2:
            raise ValueError(
                f"Subject {name!r} has {len(rows)} trials with any signal, too few to find a "
                "centre. subjects should name each trial's person or day; drop one with so few."
            )
    _check_every_class(codes[np.concatenate(groups)], classes, "y")
    if not any(np.ptp(codes[rows]) for rows in groups):
        raise ValueError(
            "Every subject has a single class, so recentring would remove all that tells them "
            "apart. subjects should name people or days that each did several tasks."
        )
    return groups


def check_target(model: Any, X: Any, y: Any, X_unlabeled: Any) -> tuple[NDArray, NDArray]:
    """Give the target's trials that hold any signal, and the class indices of the first of them.

    The model takes on the times of Epochs, and their channel names if it had none.
    """
    if isinstance(X_unlabeled, np.ndarray) and X_unlabeled.shape[:1] == (0,) and X is not None:
        X_unlabeled = None  # the slice that is left when every trial has a label
    parts = []
    for part in (part for part in (X, X_unlabeled) if part is not None):
        parts.append(check_input(model, part, reset=False, keeps_time=True))
        if is_epochs(part):
            model.time_span_ = epochs_span(part)
            model.ch_names_ = getattr(model, "ch_names_", None) or signal_channels(info_of(part))
    if not parts or parts[0].shape[2] != parts[-1].shape[2]:
        raise ValueError(
            "The target's trials, labelled or not, must be epochs of one length; got shapes "
            f"{[part.shape for part in parts]}. Crop them alike."
        )
    trials = np.concatenate(parts)
    check_signals(trials)
    live = has_signal(trials)
    if (count := live.sum()) < (least := _LEAST_PER_CLASS * len(model.classes_)):
        raise ValueError(
            f"Too few trials to adapt on: {count} hold any signal, and {len(model.classes_)} "
            f"classes need at least {least}. Record more; 15 or more are advisable."
        )
    if y is None:
        return trials[live], np.empty(0, int)
    labels = column_or_1d(y, warn=True).tolist()
    if len(labels) != len(parts[0]):
        raise ValueError(
            f"The target has {len(parts[0])} trials but {len(labels)} labels. Pass one for each."
        )
    index = {label: code for code, label in enumerate(model.classes_.tolist())}
    if unknown := [label for label in dict.fromkeys(labels) if label not in index]:
        raise ValueError(
            f"The target has the labels {unknown[:5]}, but the source's classes are {list(index)}. "
            "Name the classes as in fit."
        )
    codes = np.array([index[label] for label in labels])[live[: len(labels)]]
    _check_every_class(codes, model.classes_, "The target", ", or adapt without labels")
    return trials[live], codes


def _check_every_class(codes: NDArray, classes: NDArray, name: str, alternative: str = "") -> None:
    if missing := classes[np.bincount(codes, minlength=len(classes)) == 0].tolist():
        raise ValueError(
            f"{name} has too few labelled trials: none with any signal is of the classes "
            f"{missing}. Record some of every class{alternative}."
        )
