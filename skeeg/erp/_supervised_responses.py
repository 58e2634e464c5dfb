"""Each class's response under a Gaussian prior, and the likelihood of an epoch given it.

The mean of a few dozen targets is mostly background. A true response is smooth, comes at a
plausible latency, and has few spatial patterns. The prior says the first two, and learns the third.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.special import expit, logsumexp, softmax

from skeeg.erp._supervised_background import Background

_SMOOTHNESS = 0.035  # seconds over which a response stays correlated
_RISE, _FALL = 0.03, 0.06  # seconds; the window's edges are soft, since responses fade slowly
_OUTSIDE = (
    0.05,
    1.0,
)  # sizes outside the window to weigh by evidence; the second ignores the window
_SMALLEST_WAVE = 0.03  # waves with less of the largest one's prior size are left out
_N_STEPS = 10  # of EM; stopping early keeps the patterns from fitting the background
_PRIOR_WAVES = 1 / 8  # for each source: the weight, in waves, of the belief that all are alike
# The background is estimated from the same epochs as the means, which makes it look too small.
_CAUTION = 1.5
_DEGREES_OF_FREEDOM = 150  # of the matrix t distribution; fewer discount large sources sooner
_LATENCIES = np.linspace(-2, 2, 7)  # in standard deviations of the jitter


def estimate_responses(
    deviations: NDArray,
    counts: NDArray,
    background: Background,
    times: NDArray,
    window: tuple[float, float],
) -> NDArray:
    """Give the posterior mean of each class's response; shape (n_classes, n_sources, n_times).

    ``deviations`` (n_classes, n_channels, n_times) are the means of ``counts`` epochs, less the
    grand mean.
    """
    precisions = np.sqrt(counts / _CAUTION)[:, None]
    observed = precisions * background.whiten(deviations).reshape(len(counts), -1)
    n_sources, evidences, responses = len(background.spatial), [], []
    for outside in _OUTSIDE:
        waves = _prior_waves(times, window, outside)
        joint = background.joint.reshape(len(background.joint), n_sources, -1)
        design = (joint @ (background.temporal.T @ waves)).reshape(len(joint), -1)
        evidence, loadings = _fit_loadings(design, observed, n_sources)
        evidences.append(evidence)
        responses.append((loadings / precisions[..., None]) @ waves.T)
    # The remaining share goes to there being no response at all.
    return np.tensordot(softmax([0, *evidences])[1:], responses, 1)


def _prior_waves(times: NDArray, window: tuple[float, float], outside: float) -> NDArray:
    """Give waves (n_times, n_waves) that, with standard normal weights, make a likely response."""
    inside = expit((times - window[0]) / _RISE) * expit((window[1] - times) / _FALL)
    centres = np.arange(times[0] - _SMOOTHNESS, times[-1] + _SMOOTHNESS, _SMOOTHNESS / 2)
    bumps = np.exp(-(((times[:, None] - centres) / _SMOOTHNESS) ** 2))
    envelope = outside + (1 - outside) * inside
    waves, sizes, _ = np.linalg.svd(envelope[:, None] * bumps, full_matrices=False)
    return (waves * sizes)[:, sizes > _SMALLEST_WAVE * sizes[0]]


def _fit_loadings(design: NDArray, observed: NDArray, n_sources: int) -> tuple[float, NDArray]:
    """Solve ``observed = loadings @ design.T + white noise``, learning the sources' covariance.

    Returns the log evidence against noise alone, and the loadings (n_classes, n_sources, n_waves).
    """
    gram, projections = design.T @ design, observed @ design
    n_waves = len(gram) // n_sources
    n_contrasts = len(observed) - 1  # the deviations sum to zero
    belief = _PRIOR_WAVES * n_sources
    # Start with responses as large as what was observed, were it all signal.
    spread = np.eye(n_sources) * max(np.sum(observed**2) / n_contrasts, 1) / np.trace(gram)
    # The large products all go through SciPy: NumPy has a BLAS of its own, and their threads fight.
    for _ in range(_N_STEPS):
        prior = spread
        root = linalg.cholesky(gram + np.kron(np.linalg.inv(prior), np.eye(n_waves)))
        inverse_root = linalg.lapack.dtrtri(root)[0]
        scores = linalg.blas.dgemm(1, projections, inverse_root)
        loadings = linalg.blas.dgemm(1, scores, inverse_root, trans_b=True)
        loadings = loadings.reshape(-1, n_sources, n_waves)
        doubt = inverse_root.reshape(n_sources, -1).T
        moments = np.einsum("kaw,kbw->ab", loadings, loadings) / n_contrasts
        moments += linalg.blas.dgemm(1, doubt, doubt, trans_a=True)
        alike = np.eye(n_sources) * np.trace(moments) / (n_sources * n_waves)
        spread = (moments + belief * alike) / (n_waves + belief)
    volume = np.log(np.diag(root)).sum() + n_waves * np.linalg.slogdet(prior)[1] / 2
    return float(np.sum(scores**2) / 2 - n_contrasts * volume), loadings


def jittered(responses: NDArray, jitter: float) -> NDArray:
    """Move responses (..., n_times) by multiples of ``jitter`` samples, along a new first axis."""
    last = responses.shape[-1] - 1
    delays = jitter * _LATENCIES if jitter else np.zeros(1)
    places = np.clip(np.arange(last + 1) - delays[:, None], 0, last)
    before = np.minimum(places.astype(int), last - 1)
    share = places - before
    moved = (1 - share) * responses[..., before] + share * responses[..., before + 1]
    return np.moveaxis(moved, -2, 0)


def log_likelihoods(white: NDArray, expected: NDArray) -> NDArray:
    """Score whitened epochs against ``expected`` (n_latencies, n_classes, n_sources, n_samples).

    Every epoch's spatial covariance is unknown, and is integrated out. So a blink or a loose
    electrode silences its own direction, in that epoch alone. Returns (n_epochs, n_classes), up to
    a constant for each epoch.
    """
    n_sources, n_samples = white.shape[1:]
    # Factoring [root(dof) I, epoch] and not its square keeps precision under huge artifacts.
    ridge = np.sqrt(_DEGREES_OF_FREEDOM) * np.eye(n_sources)
    padded = np.concatenate([white, np.broadcast_to(ridge, (len(white), *ridge.shape))], axis=-1)
    rescale = np.linalg.inv(np.linalg.qr(padded.mT, mode="r")).mT
    calmed, volumes = rescale @ white, np.empty((*expected.shape[:2], len(white)))
    for index in np.ndindex(expected.shape[:2]):
        response = rescale @ expected[index]
        change = (response / 2 - calmed) @ response.mT
        volumes[index] = np.linalg.slogdet(np.eye(n_sources) + change + change.mT)[1]
    chances = -(_LATENCIES**2) / 2 if len(expected) > 1 else np.zeros(1)
    exponent = (_DEGREES_OF_FREEDOM + n_samples) / 2
    return logsumexp(chances[:, None, None] - exponent * volumes, axis=0).T
