"""The live speller, replayed flash by flash from no calibration: stopping when sure, or on a count.

One replay gives every fixed count, read off as the selection goes on. So those have learned from
ten repetitions of each earlier symbol, more than they would have had in use.
"""

from pathlib import Path

import numpy as np
from _recordings import spellers
from _report import Report
from scipy.special import xlogy
from sklearn.utils import Bunch

from skeeg import CoupledCPDClustering

SFREQ, PAUSE = 256, 3.0  # the seconds between selections include waiting for the last epoch
COUNTS = (2, 3, 4, 5, 7, 10)


def selections(user: Bunch) -> list[np.ndarray]:
    return [np.flatnonzero(user.groups == group) for group in np.flatnonzero(user.symbols >= 0)]


def until_sure(user: Bunch) -> np.ndarray:
    """Give whether each symbol was right, and its number of flashes."""
    stream, outcomes = CoupledCPDClustering().stream(), []
    for rows in selections(user):
        for row in rows:
            stream.update(user.X[row], user.flashed[row])
            if stream.sure:
                break
        outcomes.append((stream.next_selection() == user.wanted[row], row - rows[0] + 1))
    return np.transpose(outcomes)


def on_counts(user: Bunch) -> np.ndarray:
    """Give the same for each of the counts; shape (n_counts, 2, n_selections)."""
    stream, outcomes = CoupledCPDClustering().stream(), []
    lengths = len(np.unique(user.flashed, axis=0)) * np.array(COUNTS)
    for rows in selections(user):
        result = stream.update(user.X[rows[: lengths[-1]]], user.flashed[rows[: lengths[-1]]])
        outcomes.append((result.symbols[lengths - 1] == user.wanted[rows[0]], lengths))
        stream.next_selection()
    return np.transpose(outcomes)


def summary(user: Bunch, right: np.ndarray, flashes: np.ndarray) -> list[float]:
    """Give the share right, seconds a symbol, and bits a minute by Wolpaw's formula."""
    p, n = right.mean(), user.flashed.shape[1]
    seconds = flashes.mean() * np.median(np.diff(user.onsets)) / SFREQ + PAUSE
    nats = np.log(n) + xlogy(p, p) + xlogy(1 - p, (1 - p) / (n - 1))
    return [p, seconds, (p > 1 / n) * nats / np.log(2) * 60 / seconds]


def measure(data: Path, out: Report) -> None:
    figures = np.array(
        [
            [summary(user, *outcome) for outcome in (until_sure(user), *on_counts(user))]
            for user in spellers(data).values()
        ]
    )
    names = ["when sure", *(f"after {count} repetitions" for count in COUNTS)]
    out.table(
        "p300_live",
        ["stopping", "right", "worst user", "seconds a symbol", "bits a minute", "worst user"],
        [
            [name, f"{p.mean():.0%}", f"{p.min():.0%}", seconds.mean(), bits.mean(), bits.min()]
            for name, (p, seconds, bits) in zip(names, figures.transpose(1, 2, 0), strict=True)
        ],
    )
    out.value("p300_live_right", f"{figures[:, 0, 0].mean():.0%}")
    out.value("p300_live_bits", figures[:, 0, 2].mean())
