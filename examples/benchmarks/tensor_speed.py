"""
Tensor decompositions beside TensorLy, pyttb and scikit-learn
=============================================================

Time to equal fit on simulated tensors of EEG size, or ``--scale 10`` for ten times that.
Given the folder of recordings, the nonnegative models are fitted to real spectra instead.

skeeg runs to convergence at its defaults. A peer gets 1, 2, 4... iterations until its loss is
within 0.01% of skeeg's (0.1% for nonnegative models) or a run exceeds the time budget. Its time
is that of its longest run that still fell short, so the speed-up is a lower bound. A peer that
matches skeeg in its first run is given the time of that run.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyttb
import tensorly.decomposition as tl
from _common import peak_bytes, print_table, seconds
from scipy.special import kl_div
from sklearn.decomposition import non_negative_factorization
from tensorly.parafac2_tensor import parafac2_to_tensor

from skeeg import tensor


class Peer(NamedTuple):
    """A library's fit for a given number of iterations, and how to rebuild the data from it."""

    name: str
    fit: Callable[[int], Any]
    rebuild: Callable[[Any], Any] = lambda model: model.to_tensor()
    iterative: bool = True


class Case(NamedTuple):
    """One model on one tensor."""

    name: str
    X: np.ndarray
    fit: Callable[[], Any]
    peers: list[Peer]
    loss: Callable[[Any], float]
    margin: float = 1e-4


def squared_error(X: np.ndarray) -> Callable[[Any], float]:
    return lambda estimate: float(np.linalg.norm(X - estimate) ** 2)


def from_pyttb(output: Any) -> np.ndarray:
    return (output[0] if isinstance(output, tuple) else output).full().data


def compose(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    return (A[:, None] * B) @ C.T


def noisy(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return signal + signal.std() * rng.standard_normal(signal.shape)


def erp_cases(scale: int, rng: np.random.Generator) -> Iterator[Case]:
    """Trials x channels x times, with correlated components and as much noise as signal."""
    sizes = (200 * scale, 24, 500)
    factors = [rng.standard_normal((n, 4)) + rng.standard_normal((n, 1)) for n in sizes]
    X = noisy(compose(*factors), rng)
    T, error, ranks = pyttb.tensor(X), squared_error(X), [4, 4, 4]
    fast = {"svd": "randomized_svd", "random_state": 0}  # TensorLy's default SVD is far slower.
    quiet = {"init": "nvecs", "stoptol": 0, "printitn": 0}

    peers = [
        Peer("TensorLy", lambda n: tl.parafac(X, 4, n, tol=0, **fast)),
        Peer("pyttb", lambda n: pyttb.cp_als(T, 4, maxiters=n, **quiet), from_pyttb),
    ]
    yield Case("CP", X, lambda: tensor.cp(X, 4, random_state=0), peers, error)

    options = {"tol": 0, "max_stagnation": 0, "random_state": 0}
    peers = [Peer("TensorLy", lambda n: tl.randomised_parafac(X, 4, 200, 8 * n, **options))]
    yield Case(
        "CP, sampled", X, lambda: tensor.cp(X, 4, solver="sampled", random_state=0), peers, error
    )

    peers = [
        Peer("TensorLy", lambda n: tl.tucker(X, ranks, n_iter_max=n, tol=0, **fast)),
        Peer("pyttb", lambda n: pyttb.tucker_als(T, ranks, maxiters=n, **quiet), from_pyttb),
    ]
    yield Case("Tucker, HOOI", X, lambda: tensor.tucker(X, 4), peers, error)

    direct = {"verbosity": 0, "sequential": False, "ranks": ranks}
    peers = [Peer("pyttb", lambda _: pyttb.hosvd(T, 0, **direct), from_pyttb, iterative=False)]
    yield Case("Tucker, HOSVD", X, lambda: tensor.tucker(X, 4, solver="hosvd"), peers, error)

    peers = [Peer("TensorLy", lambda _: tl.tucker(X, ranks, n_iter_max=0, **fast), iterative=False)]
    yield Case(
        "Tucker, randomized",
        X,
        lambda: tensor.tucker(X, 4, solver="randomized", random_state=0),
        peers,
        error,
    )

    peers = [Peer("TensorLy", lambda _: tl.tensor_train(X, 4, "randomized_svd"), iterative=False)]
    yield Case("Tensor train", X, lambda: tensor.tensor_train(X, 4), peers, error)


def coupled_case(scale: int, rng: np.random.Generator) -> Case:
    """Couple times x channels x frequencies with a side recording over the same times."""
    A, B, C, D = (rng.standard_normal((n, 4)) + 0.5 for n in (1000 * scale, 24, 20, 8))
    X, Y = noisy(compose(A, B, C), rng), noisy(A @ D.T, rng)
    weights = [np.sum(X**2), np.sum(Y**2)]
    peer = Peer(
        "TensorLy",
        lambda n: tl.coupled_matrix_tensor_3d_factorization(X, Y, 4, "random", n, tol=0),
        lambda output: [model.to_tensor() for model in output[:2]],
    )
    return Case(
        "CMTF",
        X,
        lambda: tensor.coupled_cp([X, Y], 4, shared=[0], weights=weights, random_state=0),
        [peer],
        lambda pair: squared_error(X)(pair[0]) + squared_error(Y)(pair[1]),
    )


def parafac2_case(scale: int, rng: np.random.Generator) -> Case:
    """Channels x times x frequencies, with time courses shifted from channel to channel."""
    A, B, C = (
        rng.uniform(0.2, 2, (24, 4)),
        *(rng.normal(0.5, 1, (n, 4)) for n in (2000 * scale, 30)),
    )
    X = noisy(np.array([(np.roll(B, k, axis=0) * a) @ C.T for k, a in enumerate(A)]), rng)
    options = {"init": "svd", "tol": 1e-12, "random_state": 0}
    peer = Peer("TensorLy", lambda n: tl.parafac2(X, 4, n, **options), parafac2_to_tensor)
    return Case(
        "PARAFAC2", X, lambda: tensor.parafac2(X, 4, random_state=0), [peer], squared_error(X)
    )


def simulate_spectra(scale: int, rng: np.random.Generator) -> np.ndarray:
    """Frames x channels x frequencies, with the multiplicative noise of a Welch spectrum."""
    factors = [rng.gamma(1.0, size=(n, 6)) for n in (10000 * scale, 8, 12)]
    X = compose(*factors)
    return X * rng.gamma(8, 1 / 8, X.shape)


def load_spectra(folder: Path) -> np.ndarray:
    """Read subject 2's training spectra of BCI Competition III, set V (Chiappa and Millán)."""
    files = sorted(folder.glob("idiap/train_subject2_*.csv.gz"))
    rows = np.vstack([np.loadtxt(file, delimiter=",", usecols=range(96)) for file in files])
    return 96 * rows.reshape(-1, 8, 12)


def spectra_cases(X: np.ndarray, rng: np.random.Generator) -> Iterator[Case]:
    """Fit six nonnegative components to the spectra, as a tensor and as a matrix."""
    M, T = X.reshape(len(X), -1), pyttb.tensor(X)

    def case(name: str, data: np.ndarray, loss: str, *peers: Peer) -> Case:
        return Case(
            name,
            data,
            lambda: tensor.nonnegative_cp(data, 6, loss=loss, random_state=0),
            list(peers),
            (lambda model: kl_div(data, model).sum()) if loss == "kl" else squared_error(data),
            1e-3,
        )

    def nmf(**options: str) -> Peer:
        return Peer(
            "scikit-learn",
            lambda n: non_negative_factorization(
                M, n_components=6, max_iter=n, tol=0, random_state=0, **options
            ),
            lambda output: output[0] @ output[1],
        )

    start = pyttb.ktensor([rng.random((n, 6)) for n in X.shape])
    apr = Peer(
        "pyttb", lambda n: pyttb.cp_apr(T, 6, init=start, maxiters=n, printitn=0), from_pyttb
    )
    yield case("NTF, I-divergence", X, "kl", apr)
    options = {"init": "random", "tol": 0, "random_state": 0}
    hals = Peer("TensorLy, HALS", lambda n: tl.non_negative_parafac_hals(X, 6, n, **options))
    mu = Peer("TensorLy, MU", lambda n: tl.non_negative_parafac(X, 6, n, **options))
    yield case("NTF, least squares", X, "frobenius", hals, mu)
    yield case("NMF, I-divergence", M, "kl", nmf(solver="mu", beta_loss="kullback-leibler"))
    yield case("NMF, least squares", M, "frobenius", nmf(solver="cd"))


def all_cases(scale: int, folder: Path | None) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    yield from erp_cases(scale, rng)
    yield coupled_case(scale, rng)
    yield parafac2_case(scale, rng)
    yield from spectra_cases(load_spectra(folder) if folder else simulate_spectra(scale, rng), rng)


def race(case: Case, peer: Peer, target: float, budget: float) -> tuple[float, float]:
    """Return a lower bound on a peer's time to reach the target, and its loss in that time."""
    n_iter, short = 1, None
    while True:
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"), redirect_stdout(StringIO()):
            model = peer.fit(n_iter)
        run = time.perf_counter() - start, case.loss(peer.rebuild(model))
        if run[1] <= target:
            return short or run
        if run[0] > budget or not peer.iterative:
            return run
        n_iter, short = 2 * n_iter, run


def rows(cases: Iterator[Case], budget: float) -> Iterator[list[object]]:
    for case in cases:
        loss = case.loss(case.fit().reconstruct())
        took = seconds(case.fit, 2 if case.X.size < 5e6 else 1)
        memory, shape = peak_bytes(case.fit) / case.X.nbytes, " x ".join(map(str, case.X.shape))
        for peer in case.peers:
            theirs, left = race(case, peer, loss * (1 + case.margin), max(budget, 1.5 * took))
            excess = f"{left / loss - 1:+.3%}"
            yield [case.name, shape, took, memory, peer.name, theirs, excess, theirs / took]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time tensor decompositions beside their peers.")
    parser.add_argument("data", nargs="?", type=Path, help="folder of recordings, for real spectra")
    parser.add_argument("--scale", type=int, default=1, help="multiple of the EEG sizes")
    parser.add_argument("--budget", type=float, default=2.0, help="seconds that end a peer's runs")
    parser.add_argument("--only", default="", help="run the models whose name has this text")
    arguments = parser.parse_args()
    header = ["model", "shape", "skeeg (s)", "extra memory / tensor", "peer", "peer (s)"]
    header += ["peer's loss then, over skeeg's", "speed-up, at least"]
    cases = (c for c in all_cases(arguments.scale, arguments.data) if arguments.only in c.name)
    print_table("Time to equal fit", header, rows(cases, arguments.budget))
