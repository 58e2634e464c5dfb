"""
Tensor decompositions beside TensorLy, pyttb and scikit-learn
=============================================================

Time to equal fit on simulated tensors of EEG size, and on real spectra for the nonnegative models.

skeeg runs to convergence at its defaults. A peer gets 1, 2, 4... iterations until its loss is
within 0.01% of skeeg's (0.1% for nonnegative models) or a run exceeds the time budget. Its time
is that of its longest run that still fell short, so the speed-up is a lower bound. A peer that
matches skeeg in its first run is given the time of that run.
"""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyttb
import tensorly.decomposition as tl
from _common import peak_bytes, seconds
from _recordings import idiap
from _report import Report
from scipy.special import kl_div
from sklearn.decomposition import non_negative_factorization
from tensorly.parafac2_tensor import parafac2_to_tensor

from skeeg import tensor

BUDGET = 0.5  # seconds; a peer's runs end with the first that takes longer than this and skeeg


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


def erp_cases(rng: np.random.Generator) -> Iterator[Case]:
    """Trials x channels x times, with correlated components and as much noise as signal."""
    sizes = (200, 24, 500)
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

    yield Case(
        "CP, sampled",
        X,
        lambda: tensor.cp(X, 4, solver="sampled", random_state=0),
        peers[1:],
        error,
    )

    peers = [
        Peer("TensorLy", lambda n: tl.tucker(X, ranks, n_iter_max=n, tol=0, **fast)),
        Peer("pyttb", lambda n: pyttb.tucker_als(T, ranks, maxiters=n, **quiet), from_pyttb),
    ]
    yield Case("Tucker, HOOI", X, lambda: tensor.tucker(X, 4), peers, error)

    peers = [Peer("TensorLy", lambda _: tl.tensor_train(X, 4, "randomized_svd"), iterative=False)]
    yield Case("Tensor train", X, lambda: tensor.tensor_train(X, 4), peers, error)


def coupled_case(rng: np.random.Generator) -> Case:
    """Couple times x channels x frequencies with a side recording over the same times."""
    A, B, C, D = (rng.standard_normal((n, 4)) + 0.5 for n in (1000, 24, 20, 8))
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


def parafac2_case(rng: np.random.Generator) -> Case:
    """Channels x times x frequencies, with time courses shifted from channel to channel."""
    A, B, C = (
        rng.uniform(0.2, 2, (24, 4)),
        *(rng.normal(0.5, 1, (n, 4)) for n in (2000, 30)),
    )
    X = noisy(np.array([(np.roll(B, k, axis=0) * a) @ C.T for k, a in enumerate(A)]), rng)
    options = {"init": "svd", "tol": 1e-12, "random_state": 0}
    peer = Peer("TensorLy", lambda n: tl.parafac2(X, 4, n, **options), parafac2_to_tensor)
    return Case(
        "PARAFAC2", X, lambda: tensor.parafac2(X, 4, random_state=0), [peer], squared_error(X)
    )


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
    yield case("NTF, least squares", X, "frobenius", hals)
    yield case("NMF, I-divergence", M, "kl", nmf(solver="mu", beta_loss="kullback-leibler"))
    yield case("NMF, least squares", M, "frobenius", nmf(solver="cd"))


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


def tabulate(name: str, cases: Iterable[Case], out: Report) -> dict[str, float]:
    """Report each case against each peer, and give its lowest speed-up."""
    rows, lowest = [], {}
    for case in cases:
        loss, took = case.loss(case.fit().reconstruct()), seconds(case.fit, 2)
        memory, shape = peak_bytes(case.fit) / case.X.nbytes, " x ".join(map(str, case.X.shape))
        for peer in case.peers:
            theirs, left = race(case, peer, loss * (1 + case.margin), max(BUDGET, 1.5 * took))
            excess = f"{left / loss - 1:+.2%}"
            rows.append([case.name, shape, took, memory, peer.name, theirs, excess, theirs / took])
            lowest[case.name] = min(theirs / took, lowest.get(case.name, np.inf))
    header = ["model", "shape", "skeeg (s)", "extra memory / tensor", "peer", "peer (s)"]
    out.table(name, [*header, "peer's loss then, over skeeg's", "speed-up, at least"], rows)
    return lowest


def measure(data: Path, out: Report) -> None:
    rng = np.random.default_rng(0)
    cases = [*erp_cases(rng), coupled_case(rng), parafac2_case(rng)]
    cases += spectra_cases(96 * idiap(data, 2).X, rng)
    out.value("tensor_cp_speed_up", tabulate("tensor_speed", cases, out)["CP"])
