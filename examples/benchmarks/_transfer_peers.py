"""pyRiemann's ways to use other people's trials, for the transfer benchmarks."""

import warnings
from collections.abc import Sequence

import numpy as np
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from pyriemann.transfer import MDWM, TLCenter, TLClassifier, TLRotate, TLScale, encode_domains
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import skeeg

Domain = tuple[np.ndarray, np.ndarray]  # the trials and labels of one person or day


def fit_ours(domains: Sequence[Domain], sfreq: float) -> skeeg.TransferClassifier:
    X, y = map(np.concatenate, zip(*domains, strict=True))
    subjects = np.repeat(range(len(domains)), [len(labels) for _, labels in domains])
    return skeeg.TransferClassifier(sfreq).fit(X, y, subjects)


def tangents(X: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Give the tangent vectors of X, at the mean of other epochs of the same recording."""
    return make_pipeline(Covariances("oas"), TangentSpace()).fit(seen).transform(X)


def recentred(X: np.ndarray, n_seen: int | None = None) -> np.ndarray:
    """Give the covariances of one recording, centred by TLCenter on its first trials."""
    C = Covariances("oas").transform(X)
    seen = C[:n_seen]
    return (
        TLCenter("one")
        .fit(*encode_domains(seen, [0] * len(seen), ["one"] * len(seen)))
        .transform(C)
    )


def peer_scores(source: Sequence[Domain], labelled: Domain, C: np.ndarray) -> dict[str, np.ndarray]:
    """Score C by each method that the labels allow; all covariances have been recentred."""
    domains = [*source, labelled]
    names = np.repeat([*map(str, range(len(source))), "new"], [len(y) for _, y in domains])
    train, y = map(np.concatenate, zip(*domains, strict=True))
    pooled = make_pipeline(TangentSpace(), LogisticRegression(max_iter=1000)).fit(train, y)
    scores = {"TLCenter, tangent space": pooled.decision_function(C)}
    if len(labelled[1]):
        models = {
            "TLCenter, TLScale, TLRotate, MDM": make_pipeline(
                TLScale("new", centered_data=True),
                # Further steps take minutes, and hardly change the scores.
                TLRotate("new", maxiter=50),
                TLClassifier("new", MDM()),
            ),
            "TLCenter, MDWM": MDWM(0.5, "new"),
        }
        for name, model in models.items():
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Convergence not reached")
                model.fit(*encode_domains(train.copy(), y, names))
            scores[name] = model.predict_proba(C)[:, 1]
    return scores
