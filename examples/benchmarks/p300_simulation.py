"""Table 1 and Figures 4-7 of Zink et al. (2017), on 15 simulated data sets.

The paper does not say how much of its background the electrodes share, so there are two: that of
make_p300, and one with the same spectrum and size, half of which is independent between electrodes.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from _report import Report
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skeeg import (
    CoupledCPDClustering,
    EpochStandardizer,
    GaussianShrinkageLDA,
    TimeBinner,
    WeakEvidenceWarning,
)
from skeeg.datasets import make_p300
from skeeg.tensor import coupled_ll1

SFREQ = 50  # the epochs hold nothing shares 20 Hz, so the paper's 500 Hz would only add time
SEEDS, RANKS = range(15), range(1, 11)
LEVELS = {None: "no noise", 3.73: "SNR 3.73", 1.75: "SNR 1.75", 0.97: "SNR 0.97", 0.6: "SNR 0.6"}
BACKGROUNDS = {"shared": 0.0, "half independent": 0.5}
BLOCK_RANKS = {"CP": 1, "LL1": 3}
PAPER = {
    "rLDA": (100.0, 99.0, 91.8, 85.6, 78.9),
    "CP": (100.0, 99.6, 92.6, 85.0, 71.0),
    "LL1": (100.0, 99.3, 91.9, 73.3, 62.9),
}
PAPER_COUPLED = {"CP": (81.9, 80.3, 79.4, 78.3), "LL1": (82.9, 82.1, 75.7, 64.2)}


@cache
def simulate(snr: float | None, background: str, n_users: int | None = None) -> list[Bunch]:
    if background == "shared":
        first = 1000 * (1 + list(LEVELS).index(snr)) + 100 * (n_users or 0)
        return [
            make_p300(snr=snr, n_users=n_users, sfreq=SFREQ, random_state=first + seed)
            for seed in SEEDS
        ]
    share, rng, sets = BACKGROUNDS[background], np.random.default_rng(0), []
    for data in simulate(snr, "shared", n_users):
        noise = data.X - data.clean
        # Shuffling each electrode's epochs separately keeps all but its ties to the others.
        apart = np.stack([rng.permutation(one) for one in np.moveaxis(noise, -2, 0)], axis=-2)
        X = data.clean + np.sqrt(1 - share) * noise + np.sqrt(share) * apart
        sets.append(Bunch(X=X, y=data.y, template=data.template))
    return sets


def fit(X: np.ndarray, name: str, **options: Any) -> CoupledCPDClustering:
    if name != "default":
        options |= {"method": "plain", "n_components": 3, "block_rank": BLOCK_RANKS[name]}
    with warnings.catch_warnings(action="ignore", category=WeakEvidenceWarning):
        return CoupledCPDClustering(random_state=0, **options).fit(X)


def decompose(recordings: Any, name: str, rank: int = 3, modes: Sequence[int] = ()) -> np.ndarray:
    """Give the first recording's trial factor, without the estimator's test against chance."""
    tensors = [EpochStandardizer().fit_transform(X) for X in recordings]
    shared = [dict.fromkeys(range(len(tensors)), mode) for mode in modes]
    options = {"shared": shared, "vector_mode": 0, "tol": 1e-5, "max_iter": 1000, "random_state": 0}
    return coupled_ll1(tensors, rank, BLOCK_RANKS[name], **options)[0].loadings


@cache
def alone(name: str, snr: float | None, background: str) -> list[Any]:
    return [fit(data.X, name) for data in simulate(snr, background)]


def best_term(loadings: Sequence[np.ndarray], sets: Sequence[Bunch]) -> list[float]:
    """Score as the paper does: split each term at its median, and let the labels pick one."""
    agreements = (
        np.mean((columns > np.median(columns, axis=0)) == data.y[:, None], axis=0)
        for columns, data in zip(loadings, sets, strict=True)
    )
    return [50 + 100 * abs(agreement - 0.5).max() for agreement in agreements]


def papers_way(models: Sequence[Any], sets: Sequence[Bunch]) -> list[float]:
    return best_term([model.trial_factors_ for model in models], sets)


def label_free(models: Sequence[Any], sets: Sequence[Bunch]) -> list[float]:
    return [100 * np.mean(m.labels_ == data.y) for m, data in zip(models, sets, strict=True)]


def supervised(sets: Sequence[Bunch]) -> list[float]:
    bins = TimeBinner(SFREQ, window=(0, 0.8), tmin=-0.2)
    model = make_pipeline(EpochStandardizer(), bins, GaussianShrinkageLDA())
    return [100 * cross_val_score(model, data.X, data.y, cv=5).mean() for data in sets]


def cell(scores: Sequence[float]) -> str:
    return f"{np.mean(scores):.1f} ± {np.std(scores, ddof=1):.1f}"


def single_recordings() -> Iterator[list[Any]]:
    for name, figures in PAPER.items():
        yield [name, "paper", *(f"{figure:.1f}" for figure in figures)]
        for background in BACKGROUNDS:
            row = [name, background]
            for snr in LEVELS:
                sets = simulate(snr, background)
                if name == "rLDA":
                    row.append(cell(supervised(sets)))
                else:
                    row.append(cell(papers_way(alone(name, snr, background), sets)))
            yield row
    for name in ("CP", "default"):
        scores = (label_free(alone(name, snr, "shared"), simulate(snr, "shared")) for snr in LEVELS)
        yield [f"{name}, with no labels at all", "shared", *map(cell, scores)]


def couplings() -> Iterator[list[Any]]:
    def row(label: str, paper: Sequence[Any], solve: Any, n_users: int | None = None) -> list[Any]:
        cells = [label]
        for name, figure in zip(BLOCK_RANKS, paper, strict=True):
            cells.append(figure)
            for background in BACKGROUNDS:
                sets = simulate(0.6, background, n_users)
                loadings = [solve(sets[seed].X, name, background, seed) for seed in SEEDS]
                cells.append(np.mean(best_term(loadings, sets)))
        return cells

    def fixed(X: np.ndarray, name: str, background: str, seed: int) -> np.ndarray:
        return fit(X, name, template=alone(name, 3.73, background)[seed]).trial_factors_

    def coupled(snr: float | None, X: np.ndarray, name: str, background: str, seed: int) -> Any:
        return decompose([X, simulate(snr, background)[seed].X], name, modes=(1, 2))

    def users(count: int, X: np.ndarray, name: str, *_: Any) -> np.ndarray:
        return decompose(X.swapaxes(0, 1)[:count], name, modes=(0,))

    yield row("term fixed from SNR 3.73", ("up to 83", "up to 81"), fixed)
    for snr, *paper in zip(LEVELS, *PAPER_COUPLED.values(), strict=False):
        yield row(f"coupled with {LEVELS[snr]}", paper, partial(coupled, snr))
    yield row("3 users", ("", ""), partial(users, 3), 5)
    yield row("5 users", ("near 100", ""), partial(users, 5), 5)


def rank_sweep(out: Report) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)
    for ax, name in zip(axes, BLOCK_RANKS, strict=True):
        for snr in list(LEVELS)[1:]:
            sets = simulate(snr, "half independent")
            fits = ([decompose([data.X], name, rank) for data in sets] for rank in RANKS)
            scores = [np.mean(best_term(loadings, sets)) for loadings in fits]
            ax.plot(RANKS, scores, "o-", label=LEVELS[snr])
        ax.set(title=name, xlabel="terms", xticks=RANKS, ylim=(50, 101))
    axes[0].set_ylabel("percent correct, best term")
    axes[0].legend(ncols=2, loc="lower right")
    out.figure("p300_ranks", figure)


def measure(data: Path, out: Report) -> None:
    out.table("p300_paper_table", ["method", "background", *LEVELS.values()], single_recordings())
    sets = simulate(0.6, "shared")
    restarted = [fit(one.X, "CP", n_init=10) for one in sets]
    out.value("p300_paper_restarts", cell(papers_way(restarted, sets)))
    for name, background in zip(("shared", "independent"), BACKGROUNDS, strict=True):
        shares = []
        for one in simulate(0.6, background):
            scores = EpochStandardizer().fit_transform(one.X - one.X.mean(axis=0))
            shares.append(np.linalg.svdvals(np.hstack(scores)) ** 2 / scores.size)
        out.value(f"p300_paper_strongest_{name}", f"{np.mean(shares, axis=0)[0]:.0%}")
    rank_sweep(out)
    columns = [f"{name}, {source}" for name in BLOCK_RANKS for source in ("paper", *BACKGROUNDS)]
    out.table("p300_paper_couplings", ["SNR 0.6", *columns], couplings())
