"""
The rank of components planted in real EEG
==========================================

Three brief components are added to 40 trials of a person's EEG, which is as strong as they are.
Each rule of ``choose_rank`` is asked for their number, up to six.
"""

from pathlib import Path

import numpy as np
from _recordings import physionet, physionet_subjects
from _report import Report

from skeeg import tensor, viz

RULES = {
    "core consistency and white noise (default)": {},
    "single entries held out (`cv=5, along=None`)": {"cv": 5, "along": None},
    "fibres and stretches held out (`cv=5`)": {"cv": 5},
}


def planted_in(epochs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    background = epochs[:40, ::6, :240:4]
    background = background - background.mean(axis=2, keepdims=True)
    trials, channels = (rng.standard_normal((n, 3)) for n in background.shape[:2])
    times = np.linspace(0, 1, background.shape[2])[:, None]
    courses = np.exp(-(((times - [0.25, 0.45, 0.7]) / 0.1) ** 2))
    signal = np.einsum("ir,jr,kr->ijk", trials, channels, courses)
    return signal / signal.std() + background / background.std()


def measure(data: Path, out: Report) -> None:
    rng, subjects = np.random.default_rng(0), physionet_subjects(data)[1:5]
    tensors = [planted_in(one.X, rng) for one in physionet(data, band=(1, 20), subjects=subjects)]
    options = {"n_init": 1, "tol": 1e-4, "random_state": 0}
    rows = []
    for name, rule in RULES.items():
        choices = [tensor.choose_rank(X, 6, **rule, **options) for X in tensors]
        rows.append([name, *(choice.rank for choice in choices)])
    out.table("tensor_rank", ["rule", *(f"person {subject}" for subject in subjects)], rows)
    out.figure("tensor_rank", viz.plot_rank_choice(choices[-1]))
