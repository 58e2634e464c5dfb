"""Continuous tasks beside the winner of BCI Competition III, set V (Chiappa and Millán, IDIAP).

Every setting was chosen on sessions 1-3. The test is session 4, scored every half second.
"""

from copy import deepcopy
from pathlib import Path

import numpy as np
from _lags import median_lag
from _recordings import idiap
from _report import Report
from matplotlib.figure import Figure
from scipy import signal
from sklearn.utils import Bunch

from skeeg import NTFFeatures, ViterbiClassifier

RATE, EVERY = 16, 8  # frames in a second, and between decisions
WINNER = 79.60, 70.31, 56.02  # from Table 3 of Lee et al. (2007)
SPECTRA = {"relevance": 2, "shrinkage": 0.9}
HALFLIFE, TRAINING_WEIGHT = 1000, 1000  # in frames


def adapting(model: ViterbiClassifier, known: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Decode a window at a time, while the class means follow the frames so far, without labels.

    All means share the drift of the running mean. Each also moves towards the frames that the
    causal path gives to its class.
    """
    bent = model.knees_ > 0
    known, new = (
        np.where(bent, np.arcsinh(X / np.where(bent, model.knees_, 1)), X) for X in (known, new)
    )
    memory = 0.5 ** (1 / HALFLIFE)
    new = new - signal.lfilter([1 - memory], [1, -memory], new - known.mean(axis=0), axis=0)
    model = deepcopy(model).set_params(decoding="window")
    model.knees_, model.skips_zeros_ = 0 * model.knees_, False
    means, weights = model.emissions_.means, np.full(len(model.classes_), float(TRAINING_WEIGHT))
    teacher, states = deepcopy(model).set_params(decoding="causal"), []
    for stop in range(EVERY, len(new) + 1, EVERY):
        states.append(model.predict(new[max(stop - model.window, 0) : stop])[-1])
        belief = EVERY * teacher.predict_proba(new[max(stop - 10 * RATE, 0) : stop])[-1]
        weights += belief
        means += (belief / weights)[:, None] * (new[stop - EVERY : stop].mean(axis=0) - means)
        teacher.emissions_.means[:] = means
    return np.array(states)


def decisions(user: Bunch) -> dict[str, np.ndarray]:
    ntf = NTFFeatures(20, random_state=0).fit(user.X, user.y)
    inputs = {
        "NTF, defaults": ({}, ntf.transform(user.X), ntf.transform(user.X_test)),
        "spectra": (SPECTRA, *(X.reshape(len(X), -1) for X in (user.X, user.X_test))),
    }
    found = {}
    for name, (options, known, new) in inputs.items():
        model = ViterbiClassifier(window=RATE, **options).fit(known, user.y, user.groups)
        for decoding, memory in (("window", "last second"), ("causal", "all the past")):
            states = model.set_params(decoding=decoding).predict(new)
            found[name, memory] = states[EVERY - 1 :: EVERY]
    found["spectra, adapting", "last second"] = adapting(model, known, new)
    return dict(sorted(found.items(), key=lambda item: item[0][1], reverse=True))


def measure(data: Path, out: Report) -> None:
    users = [idiap(data, subject) for subject in (1, 2, 3)]
    truths, found = [u.y_test[EVERY - 1 :: EVERY] for u in users], list(map(decisions, users))
    rows = [["competition's winner", "last second", *WINNER, np.mean(WINNER[1:]), "-"]]
    for key in found[0]:
        pairs = [(truth, own[key]) for truth, own in zip(truths, found, strict=True)]
        scores = [100 * np.mean(truth == states) for truth, states in pairs]
        rows.append([*key, *scores, np.mean(scores[1:]), median_lag(pairs[1:], EVERY / RATE)])
    header = ["decoder", "decides from", "subject 1", "2", "3", "mean of 2, 3", "their lag (s)"]
    out.table("idiap", header, rows)
    means = {tuple(row[:2]): row[5] for row in rows}
    out.value("idiap_last_second", means["spectra", "last second"])
    out.value("idiap_causal", means["spectra", "all the past"])
    worst = {tuple(row[:2]): min(row[3:5]) for row in rows}
    out.value("idiap_last_second_worst", worst["spectra", "last second"])
    figure = Figure((7, 3), layout="constrained")
    ax, names = figure.subplots(), [f"{row[0]}, {row[1]}" for row in rows]
    for subject in (2, 3):
        ax.plot([row[1 + subject] for row in rows], names, "o", label=f"subject {subject}")
    ax.set(xlabel="accuracy (%)", xlim=(33.3, 100), ylim=(len(rows) - 0.5, -0.5))
    ax.grid(axis="y")
    ax.legend()
    out.figure("idiap_accuracy", figure)
