"""Label-free clustering beside supervised classifiers, on five users of a visual speller.

The recordings are g.tec's (Guger et al. 2009): 8 channels at 250 Hz, a flash every 176 ms, 150
targets in 1200 flashes. Supervised methods get five-fold cross-validation.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from _common import print_table
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy import io, signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline

from skeeg import CoupledCPDClustering, TimeBinner

Trials = tuple[np.ndarray, np.ndarray]
Scorer = Callable[[np.ndarray, np.ndarray], np.ndarray]
HEADER = ["", "S1", "S2", "S3", "S4", "S5", "mean"]
DRAWS = range(20, 23)


def load(path: Path) -> Trials:
    recording = io.loadmat(path, squeeze_me=True)
    sos = signal.butter(4, (0.5, 20), "bandpass", fs=250, output="sos")
    onsets = recording["trig"].nonzero()[0]
    X = signal.sosfiltfilt(sos, recording["y"].T)[:, onsets[:, None] + np.arange(-50, 200)]
    X -= X[..., :50].mean(axis=-1, keepdims=True)
    return X.swapaxes(0, 1), (recording["trig"][onsets] > 0).astype(int)


def draw_balanced(X: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Trials:
    """Draw 100 trials of each class, alternating, so that users line up by label."""
    rows = np.column_stack([rng.permutation(np.flatnonzero(y == k))[:100] for k in (0, 1)]).ravel()
    return X[rows], y[rows]


def supervised(*steps: Any) -> Scorer:
    model = make_pipeline(*steps)
    return lambda X, y: cross_val_predict(model, X, y, cv=5, method="decision_function")


def label_free(**parameters: Any) -> Scorer:
    def score(X: np.ndarray, y: np.ndarray) -> np.ndarray:
        # The share of targets is known from the speller's layout.
        given = {"target_fraction": y.mean(), "random_state": 0} | parameters
        return CoupledCPDClustering(**given).fit(X).decision_function(X)

    return score


METHODS = {
    "shrinkage LDA, supervised": supervised(
        TimeBinner(250, window=(0, 0.8), tmin=-0.2), LinearDiscriminantAnalysis("lsqr", "auto")
    ),
    "Xdawn and tangent space, supervised": supervised(
        XdawnCovariances(3, estimator="oas"), TangentSpace(), LogisticRegression()
    ),
    "plain CP": label_free(method="plain", n_components=3),
    "default": label_free(),
    "default, LL1 terms": label_free(block_rank=3),
    "default, share of targets estimated": label_free(target_fraction="auto"),
}


def accuracy(score: Scorer, X: np.ndarray, y: np.ndarray) -> float:
    return float(np.mean((score(X, y) > 0) == y))


def row(name: str, values: Any) -> list[Any]:
    return [name, *values, np.mean(values)]


def rare(users: list[Trials]) -> Iterator[list[Any]]:
    for name, score in METHODS.items():
        yield row(name, [roc_auc_score(y, score(X, y)) for X, y in users])
    parts = {
        "first 480 flashes": np.s_[:480, :],
        "first 240 flashes": np.s_[:240, :],
        "channels 1, 3, 5, 7": np.s_[:, ::2],
        "channels 2, 4, 6, 8": np.s_[:, 1::2],
    }
    for name, part in parts.items():
        cut = [(X[part], y[part[0]]) for X, y in users]
        yield row(f"default, {name}", [roc_auc_score(y, label_free()(X, y)) for X, y in cut])
    held_out = []
    for X, y in users:
        model = CoupledCPDClustering(target_fraction=1 / 8, random_state=0).fit(X[:720])
        held_out.append(roc_auc_score(y[720:], model.decision_function(X[720:])))
    yield row("default, fitted on 720, scored on the other 480", held_out)


def balanced(draws: list[list[Trials]]) -> Iterator[list[Any]]:
    for name, score in METHODS.items():
        yield row(name, np.mean([[accuracy(score, *user) for user in d] for d in draws], axis=0))


def coupled(draws: list[list[Trials]]) -> Iterator[list[Any]]:
    for name in ("plain CP", "default"):
        joined = [(np.stack([X for X, _ in draw], axis=1), draw[0][1]) for draw in draws]
        scores = [[accuracy(METHODS[name], X[:, :n], y) for n in range(1, 6)] for X, y in joined]
        yield [name, *np.mean(scores, axis=0)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder that holds p300/S1.mat to S5.mat")
    folder = parser.parse_args().data / "p300"
    users = [load(folder / f"S{number}.mat") for number in range(1, 6)]
    draws = [[draw_balanced(*u, rng) for u in users] for rng in map(np.random.default_rng, DRAWS)]
    print_table("Rare targets: AUC", HEADER, rare(users))
    print_table("100 targets and 100 non-targets: accuracy", HEADER, balanced(draws))
    print_table(
        "Separately recorded users, aligned by label and coupled: accuracy",
        ["users", *"12345"],
        coupled(draws),
    )


if __name__ == "__main__":
    main()
