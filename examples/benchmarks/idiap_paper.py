"""Table 3 of Lee et al. (2007), on BCI Competition III set V (Chiappa and Millán, IDIAP).

What the paper leaves unstated is chosen by holding out each training session in turn. Subject 1
lacks two training sessions in our copy, so only subjects 2 and 3 are compared.
"""

import warnings
from itertools import product
from pathlib import Path

import numpy as np
from _recordings import idiap
from _report import Report
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from skeeg import NTFFeatures, ViterbiClassifier

AS_PUBLISHED = {"covariance": "full", "shrinkage": None, "unskew": False, "temperature": 1}
# Options of NTFFeatures; the paper's mean of subjects 2 and 3, without and with Viterbi.
LAYOUTS = {
    "NMF": ({"merge_modes": True}, 39.1, 59.8),
    "3-way": ({}, 56.7, 61.4),
    "4-way": ({"class_mode": True}, 59.1, 62.55),
}
GRID = list(product((6, 10, 20), (3, 30, 100)))  # components, iterations
EIGHTH = np.s_[7::8]


def fit(X: np.ndarray, y: np.ndarray, groups: np.ndarray, layout: dict, setting: tuple) -> tuple:
    ntf = NTFFeatures(setting[0], select=0.95, max_iter=setting[1], random_state=0, **layout)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        features = ntf.fit(X, y).transform(X)
    return ntf, ViterbiClassifier(decoding="window", **AS_PUBLISHED).fit(features, y, groups)


def validate(user: Bunch, layout: dict, setting: tuple) -> float:
    scores = []
    for session in np.unique(user.groups):
        known = user.groups != session
        ntf, decoder = fit(user.X[known], user.y[known], user.groups[known], layout, setting)
        scores.append(decoder.score(ntf.transform(user.X[~known]), user.y[~known]))
    return 100 * np.mean(scores)


def test(user: Bunch, layout: dict, setting: tuple) -> dict[str, float]:
    ntf, decoder = fit(user.X, user.y, user.groups, layout, setting)
    features, truth = ntf.transform(user.X_test), user.y_test
    right = {
        name: decoder.set_params(decoding=name).predict(features) == truth
        for name in ("window", "causal", "none")
    }
    means = features[: len(features) // 8 * 8].reshape(-1, 8, features.shape[1]).mean(axis=1)
    found = {name: hits[EIGHTH] for name, hits in right.items()}
    found |= {"every": right["window"], "averaged": decoder.predict(means) == truth[EIGHTH]}
    return {name: 100 * hits.mean() for name, hits in found.items()}


def measure(data: Path, out: Report) -> None:
    users = [idiap(data, subject) for subject in (2, 3)]
    for user, name in product(users, ("X", "X_test")):
        user[name] = user[name] / user[name].sum(axis=2, keepdims=True)  # equation 10
    columns = []
    for layout, paper_alone, paper in LAYOUTS.values():
        held_out = [np.mean([validate(u, layout, setting) for u in users]) for setting in GRID]
        tested = [[test(user, layout, setting) for user in users] for setting in GRID]
        best = int(np.argmax(held_out))
        mean = {name: np.mean([s[name] for s in tested[best]]) for name in tested[best][0]}
        columns.append(
            {
                "components, iterations chosen": ", ".join(map(str, GRID[best])),
                "training sessions, worst and best setting": (
                    f"{min(held_out):.1f}, {max(held_out):.1f}"
                ),
                "**without Viterbi: paper**": paper_alone,
                "one frame": mean["none"],
                "mean of eight frames": mean["averaged"],
                "**with Viterbi: paper**": paper,
                "last 16 frames": mean["window"],
                "the same, worse subject": min(s["window"] for s in tested[best]),
                "the same, scoring every frame": mean["every"],
                "the same, each subject's setting picked on the test session": np.mean(
                    np.max([[s["window"] for s in pair] for pair in tested], axis=0)
                ),
                "path carried on from the start": mean["causal"],
            }
        )
    rows = ([name, *(column[name] for column in columns)] for name in columns[0])
    out.table("idiap_paper", ["", *LAYOUTS], rows)
