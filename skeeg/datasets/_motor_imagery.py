"""Simulated motor imagery."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch, check_random_state

from skeeg._validation import Seed, check_frequencies, check_int, check_memory, check_real
from skeeg.datasets._head import (
    BRAIN_RADIUS,
    electrode_positions,
    lead_field,
    make_info,
    random_dipoles,
    shaped_noise,
)

# The montage of BCI Competition IV, set 2a.
_CHANNELS = (
    *("Fz", "FC3", "FC1", "FCz", "FC2", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6"),
    *("CP3", "CP1", "CPz", "CP2", "CP4", "P1", "Pz", "P2", "POz"),
)
# The electrode over the patch of cortex that each task engages.
_TASKS = {"left_hand": "C4", "right_hand": "C3", "feet": "Cz", "tongue": "C5"}
_MU, _BETA = (9, 13), (18, 26)
_N_BACKGROUND = 60
_BACKGROUND_VOLTS = 1e-5


def make_motor_imagery(
    n_epochs: int = 80,
    *,
    n_classes: int = 2,
    ch_names: Sequence[str] | None = None,
    sfreq: float = 128.0,
    duration: float = 2.0,
    erd: float = 0.35,
    snr: float = 0.25,
    power_spread: float = 0.4,
    artifact_fraction: float = 0.0,
    wrong_label_fraction: float = 0.0,
    random_state: Seed = None,
) -> Bunch:
    """Simulate broadband epochs in which each task weakens one sensorimotor rhythm.

    Four radial dipoles carry mu and beta rhythms through a four-shell head. Sixty random dipoles
    add 1/f activity, a fifth of them alpha too, and the sensors add white noise.

    Parameters
    ----------
    n_epochs : int, default=80
        Number of trials, shared evenly among the classes and shuffled.
    n_classes : int, default=2
        From 2 to 4: left hand, right hand, feet, tongue.
    ch_names : sequence of str, optional
        Electrodes of the 10-05 system; by default, 22 over the motor cortex.
    sfreq : float, default=128
        Sampling rate in Hz.
    duration : float, default=2
        Length of a trial in seconds.
    erd : float, default=0.35
        Share of its amplitude that the task's rhythm loses.
    snr : float, default=0.25
        Amplitude of a rhythm at its nearest electrode, over that of the background.
    power_spread : float, default=0.4
        Standard deviation of the log-gain of the whole signal, both between trials and within.
    artifact_fraction : float, default=0
        Share of trials with a burst of muscle-like noise on a few channels.
    wrong_label_fraction : float, default=0
        Share of trials whose label is changed to another class.
    random_state : int, RandomState or None, default=None
        Seeds the head's background sources and the signals.

    Returns
    -------
    Bunch
        ``X`` (n_epochs, n_channels, n_times) in volts, ``y``, ``class_names``, ``sfreq``,
        ``ch_names`` and ``info``; and the truth: ``y_true``, each class's scalp ``patterns``
        (n_classes, n_channels) and ``sources`` (n_epochs, n_classes, n_times), the ``gain``
        (n_epochs, n_times), and the mask ``has_artifact`` (n_epochs,).

    Examples
    --------
    >>> from skeeg.datasets import make_motor_imagery
    >>> data = make_motor_imagery(40, random_state=0)
    >>> data.X.shape, data.class_names[0], data.ch_names[data.patterns[0].argmax()]
    ((40, 22, 256), 'left_hand', 'C4')
    """
    check_int("n_classes", n_classes, 2, len(_TASKS))
    check_int("n_epochs", n_epochs, n_classes)
    check_frequencies("the beta rhythm", _BETA, check_real("sfreq", sfreq, 0, ends="()"))
    n_times = round(check_real("duration", duration, 0.25) * sfreq)
    check_real("erd", erd, 0, 1)
    check_real("snr", snr, 0)
    check_real("power_spread", power_spread, 0)
    check_real("artifact_fraction", artifact_fraction, 0, 1)
    check_real("wrong_label_fraction", wrong_label_fraction, 0, 1)
    check_memory((n_epochs, _N_BACKGROUND, n_times), complex, "Lower n_epochs or duration.")
    rng = check_random_state(random_state)
    info = make_info(_CHANNELS if ch_names is None else ch_names, sfreq)

    y_true = rng.permutation(np.arange(n_epochs) % n_classes)
    shape = (n_epochs, len(_TASKS), n_times)
    sources = 0.8 * shaped_noise(shape, sfreq, rng, _MU) + 0.6 * shaped_noise(
        shape, sfreq, rng, _BETA
    )
    sources *= np.exp(0.1 * rng.standard_normal((*shape[:2], 1)))
    sources[np.arange(n_epochs), y_true] *= 1 - erd
    sources *= snr * _BACKGROUND_VOLTS
    above = electrode_positions(make_info(list(_TASKS.values()), sfreq))
    above /= np.linalg.norm(above, axis=1, keepdims=True)
    patterns = lead_field(info, 0.9 * BRAIN_RADIUS * above, above)
    patterns /= abs(patterns).max()

    drift = shaped_noise((n_epochs, n_times), sfreq, rng, (-2, 2))
    gain = np.exp(power_spread * (rng.standard_normal((n_epochs, 1)) + drift))
    X = gain[:, None] * (patterns.T @ sources + _background(info, n_epochs, n_times, rng))
    has_artifact = rng.permutation(n_epochs) < round(artifact_fraction * n_epochs)
    for trial in np.flatnonzero(has_artifact):
        _add_burst(X[trial], rng)
    wrong = rng.permutation(n_epochs) < round(wrong_label_fraction * n_epochs)
    return Bunch(
        X=X,
        y=(y_true + wrong * rng.randint(1, n_classes, n_epochs)) % n_classes,
        class_names=list(_TASKS)[:n_classes],
        sfreq=float(sfreq),
        ch_names=info["ch_names"],
        info=info,
        y_true=y_true,
        patterns=patterns[:n_classes],
        sources=sources[:, :n_classes],
        gain=gain,
        has_artifact=has_artifact,
    )


def _background(info: dict, n_epochs: int, n_times: int, rng: np.random.RandomState) -> NDArray:
    patterns = lead_field(info, *random_dipoles(_N_BACKGROUND, rng))
    sources = shaped_noise((n_epochs, _N_BACKGROUND, n_times), info["sfreq"], rng)
    with_alpha = sources[:, : _N_BACKGROUND // 5]
    with_alpha += shaped_noise(with_alpha.shape, info["sfreq"], rng, (8, 12))
    sources *= np.exp(0.2 * rng.standard_normal((n_epochs, _N_BACKGROUND, 1)))
    brain = patterns.T @ sources
    return _BACKGROUND_VOLTS * (brain / brain.std() + 0.1 * rng.standard_normal(brain.shape))


def _add_burst(epoch: NDArray, rng: np.random.RandomState) -> None:
    n_channels, n_times = epoch.shape
    length = n_times // 4
    start, channels = rng.randint(n_times - length), rng.permutation(n_channels)[:3]
    burst = np.hanning(length) * rng.standard_normal((len(channels), length))
    epoch[channels, start : start + length] += 20 * _BACKGROUND_VOLTS * burst
