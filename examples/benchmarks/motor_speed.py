"""Time and memory of the motor imagery estimators beside their peers, on simulated trials."""

from collections.abc import Iterator
from functools import partial

import mne.decoding
import numpy as np
import pyriemann.spatialfilters
from _common import peak_bytes, print_table, seconds
from pyriemann.estimation import Covariances
from sklearn.decomposition import FastICA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

import skeeg
from skeeg.datasets import make_motor_imagery


def races(X: np.ndarray, y: np.ndarray) -> Iterator[list]:
    wide, samples = np.random.default_rng(0).standard_normal((len(y), 2080)), np.hstack(X).T
    csp, tyler = skeeg.CSP(8).fit_transform, skeeg.TylerCovariances().fit_transform
    riemann = make_pipeline(Covariances(), pyriemann.spatialfilters.CSP(8))
    lda, ica = LinearDiscriminantAnalysis("lsqr", "auto"), FastICA(random_state=0)
    peers = {
        "MNE's CSP": partial(mne.decoding.CSP(8).fit_transform, X, y),
        "pyRiemann's CSP": partial(riemann.fit_transform, X, y),
        "the bare product X X'": partial(np.matmul, X, X.mT),
        "pyRiemann's per-trial Tyler": partial(Covariances("tyl").fit_transform, X),
        "scikit-learn's shrinkage LDA": partial(lda.fit, wide, y),
        "scikit-learn's FastICA": partial(ica.fit, samples),
    }
    times = {name: seconds(work, 9 if "bare" in name else 2) for name, work in peers.items()}
    for name, work, peer in [
        ("CSP", partial(csp, X, y), "MNE's CSP"),
        ("CSP", partial(csp, X, y), "pyRiemann's CSP"),
        ("CSP", partial(csp, X, y), "the bare product X X'"),
        ("TylerCovariances", partial(tyler, X), "pyRiemann's per-trial Tyler"),
        (
            "GaussianShrinkageLDA, 2,080 features",
            partial(skeeg.GaussianShrinkageLDA().fit, wide, y),
            "scikit-learn's shrinkage LDA",
        ),
        ("KurtosisUCSP", partial(skeeg.KurtosisUCSP().fit, X), "scikit-learn's FastICA"),
        (
            'KurtosisUCSP, `level="sample"`',
            partial(skeeg.KurtosisUCSP(level="sample").fit, X),
            "scikit-learn's FastICA",
        ),
    ]:
        ours = seconds(work, 9 if name == "CSP" else 2)
        yield [name, 1e3 * ours, peer, 1e3 * times[peer], times[peer] / ours]


def divergence_costs(C: np.ndarray, y: np.ndarray) -> Iterator[list]:
    csp = seconds(partial(skeeg.CSP(6).fit, C, y), 30)
    for divergence in ("kl", "beta", "ab"):
        settings = ({"penalty": 0.1}, {"penalty": 0.5}, {"trialwise": True})
        models = [skeeg.DivergenceCSP(6, divergence, **params) for params in settings]
        yield [divergence, *(seconds(partial(model.fit, C, y)) / csp for model in models)]


def main() -> None:
    mne.set_log_level("ERROR")
    data = make_motor_imagery(288, sfreq=250, random_state=0)
    X, y = skeeg.BandPassFilter(250).fit_transform(data.X), data.y
    header = ["estimator", "ms", "peer", "peer's ms", "times faster"]
    print_table("288 trials of 22 channels and 500 samples", header, races(X, y))

    print_table(
        "Cost of DivergenceCSP in fits of CSP: 80 covariances of 22 channels, 6 filters",
        ["divergence", "penalty 0.1", "penalty 0.5", "trial-wise"],
        divergence_costs(skeeg.TylerCovariances().fit_transform(X[:80]), y[:80]),
    )

    X, y = np.tile(X, (10, 1, 1)), np.tile(y, 10)
    models = [skeeg.BandPassFilter(250), skeeg.TylerCovariances(), skeeg.CSP(8)]
    rows = (
        [type(m).__name__, peak_bytes(partial(m.fit_transform, X, y)) / X.nbytes] for m in models
    )
    print_table("Peak memory over input, 2,880 trials", ["estimator", "ratio"], rows)


if __name__ == "__main__":
    main()
