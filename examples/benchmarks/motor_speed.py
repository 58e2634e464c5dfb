"""Time and memory of the motor imagery estimators beside their peers, on simulated trials."""

from functools import partial
from pathlib import Path

import mne.decoding
import numpy as np
import pyriemann.spatialfilters
from _common import peak_bytes, seconds
from _report import Report
from pyriemann.estimation import Covariances
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

import skeeg
from skeeg.datasets import make_motor_imagery


def trials(n_epochs: int, n_channels: int) -> np.ndarray:
    """Mix sources whose power varies between trials; 500 samples each."""
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((n_epochs, n_channels, 500))
    sources *= rng.lognormal(0, 0.2, (n_epochs, n_channels, 1))
    return rng.standard_normal((n_channels, n_channels)) @ sources


def measure(data: Path, out: Report) -> None:
    eeg = make_motor_imagery(288, sfreq=250, random_state=0)
    X, y = skeeg.BandPassFilter(250).fit_transform(eeg.X), eeg.y
    dense, four = trials(48, 64), np.arange(48) % 4
    wide = np.random.default_rng(0).standard_normal((len(y), 2080))
    riemann = make_pipeline(Covariances(), pyriemann.spatialfilters.CSP(8))
    # For each job: our estimator, its peers, and their input.
    jobs = {
        "CSP": (skeeg.CSP(8), {"MNE": mne.decoding.CSP(8), "pyRiemann": riemann}, (X, y)),
        "CSP, four classes, 48 trials of 64 channels": (
            skeeg.CSP(8),
            {"MNE": mne.decoding.CSP(8), "pyRiemann": riemann},
            (dense, four),
        ),
        "TylerCovariances": (
            skeeg.TylerCovariances(),
            {"pyRiemann's per-trial Tyler": Covariances("tyl")},
            (X, y),
        ),
        "GaussianShrinkageLDA, 2,080 features": (
            skeeg.GaussianShrinkageLDA(),
            {"scikit-learn's shrinkage LDA": LinearDiscriminantAnalysis("lsqr", "auto")},
            (wide, y),
        ),
    }
    rows = []
    for name, (model, peers, given) in jobs.items():
        method = "fit" if given[0] is wide else "fit_transform"
        ours = seconds(partial(getattr(model, method), *given), 7)
        for library, peer in peers.items():
            theirs = seconds(partial(getattr(peer, method), *given), 1 if ours > 0.05 else 2)
            rows.append([name, 1e3 * ours, library, 1e3 * theirs, theirs / ours])
    out.table("csp_speed", ["estimator", "ms", "peer", "peer's ms", "times faster"], rows)
    out.value("csp_times_mne", rows[0][-1])
    out.value("csp_four_times_mne", rows[2][-1])

    floor = seconds(partial(np.matmul, X, X.mT), 9)
    many, labels = np.tile(X, (5, 1, 1)), np.tile(y, 5)
    models = {
        "CSP": skeeg.CSP(8),
        "TylerCovariances": skeeg.TylerCovariances(),
        "DivergenceCSP, penalty 0.1": skeeg.DivergenceCSP(8, penalty=0.1),
        "KurtosisUCSP": skeeg.KurtosisUCSP(),
    }
    costs = (
        [
            name,
            seconds(partial(model.fit_transform, X, y), 5) / floor,
            peak_bytes(partial(model.fit_transform, many, labels)) / many.nbytes,
        ]
        for name, model in models.items()
    )
    out.table("csp_costs", ["estimator", "time over the product", "peak memory over input"], costs)
