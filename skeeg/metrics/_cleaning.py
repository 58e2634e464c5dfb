"""How well a recording was cleaned: against a known truth, or by its spectrum."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal, special

from skeeg._validation import (
    EPOCHS,
    as_float_array,
    check_band,
    check_bool,
    check_finite,
    check_real,
    check_recording,
    is_epochs,
    is_raw,
    resolve_sfreq,
    signal_channels,
)

Band = tuple[float | None, float | None] | None
_SEGMENT_SECONDS = 2


def relative_error(reference: Any, estimate: Any, *, by_channel: bool = False) -> Any:
    """Compute the norm of the error over the norm of the reference.

    Its square is the "RMSE" of Manocha (2019). Offsets count as error.

    Parameters
    ----------
    reference, estimate : Raw, Epochs or array-like
        The true signal and its estimate, both of shape (n_channels, n_times) or (n_epochs,
        n_channels, n_times). Of MNE objects, the reference's good EEG channels are compared.
    by_channel : bool, default=False
        Give a value for each channel.

    Returns
    -------
    float or ndarray of shape (n_channels,)
        0 is perfect. Where the reference is zero throughout, any error is infinite.

    Examples
    --------
    >>> from skeeg.metrics import relative_error
    >>> relative_error([[3, 4, 0], [0, 1, 0]], [[3, 4, 1], [0, 2, 0]], by_channel=True)
    array([0.2, 1. ])
    """
    truth, guess, _ = _read_pair(reference, estimate, ("reference", "estimate"))
    axes = (0, 2) if check_bool("by_channel", by_channel) else None
    error, size = np.sum((guess - truth) ** 2, axis=axes), np.sum(truth**2, axis=axes)
    ratio = np.sqrt(_ratio(error, size, both_zero=0))
    return ratio if by_channel else float(ratio)


def channel_correlation(reference: Any, estimate: Any) -> NDArray:
    """Compute Pearson's correlation in each channel, after taking out each epoch's mean.

    Parameters
    ----------
    reference, estimate : Raw, Epochs or array-like
        As in :func:`relative_error`.

    Returns
    -------
    ndarray of shape (n_channels,)
        From -1 to 1; 0 where either signal is flat.

    Examples
    --------
    >>> from skeeg.metrics import channel_correlation
    >>> channel_correlation([[1, 2, 3], [1, 2, 3]], [[2, 4, 6], [1, 0, -1]])
    array([ 1., -1.])
    """
    truth, guess = map(_centred, _read_pair(reference, estimate, ("reference", "estimate"))[:2])
    norms = np.linalg.norm(truth, axis=(0, 2)) * np.linalg.norm(guess, axis=(0, 2))
    return np.clip(np.sum(truth * guess, axis=(0, 2)) / np.where(norms > 0, norms, 1), -1, 1)


def power_change(
    before: Any, after: Any, sfreq: float | None = None, *, band: Band = None
) -> NDArray:
    """Compute each channel's change in power, in dB. It needs no ground truth.

    Parameters
    ----------
    before, after : Raw, Epochs or array-like
        A recording and its cleaned version, shaped as in :func:`relative_error`.
    sfreq : float, optional
        The sampling rate in Hz, needed with ``band``. MNE objects bring their own.
    band : (float or None, float or None), optional
        Count only these frequencies in Hz, in Welch's spectrum of two-second segments. By
        default the power is the variance.

    Returns
    -------
    ndarray of shape (n_channels,)
        Negative where power was removed; 0 where both signals are flat.

    Examples
    --------
    >>> from skeeg.metrics import power_change
    >>> power_change([[10, -10, 10]], [[1, -1, 1]]).round(6)
    array([-20.])
    """
    *pair, recorded = _read_pair(before, after, ("before", "after"))
    if band is None:
        old, new = (np.sum(_centred(X) ** 2, axis=(0, 2)) for X in pair)
    else:
        old, new = (_spectra(X, resolve_sfreq(sfreq, recorded), band).sum(axis=1) for X in pair)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(_ratio(new, old, both_zero=1))


def spectral_entropy(
    X: Any, sfreq: float | None = None, *, order: float = 1.0, band: Band = None
) -> NDArray:
    """Compute the Shannon or Rényi entropy of each channel's power spectrum.

    Blinks and line noise gather power at few frequencies, so removing them raises it.

    Parameters
    ----------
    X : Raw, Epochs or array-like
        Of shape (n_channels, n_times) or (n_epochs, n_channels, n_times).
    sfreq : float, optional
        The sampling rate in Hz. MNE objects bring their own.
    order : float, default=1.0
        Rényi's order, above 0. At 1 the entropy is Shannon's; higher orders stress the peaks.
    band : (float or None, float or None), optional
        Count only these frequencies in Hz, in Welch's spectrum of two-second segments.

    Returns
    -------
    ndarray of shape (n_channels,)
        The entropy over that of a level spectrum, so from 0 to 1; 0 for a flat channel.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.metrics import spectral_entropy
    >>> noise, tone = np.random.default_rng(0).standard_normal(5000), np.sin(np.arange(5000))
    >>> spectral_entropy([noise, tone], 100, order=2).round(1)
    array([1. , 0.2])
    """
    order = check_real("order", order, 0, ends="()")
    data, recorded = _read(X, "X", _channels(X))
    power = _spectra(data, resolve_sfreq(sfreq, recorded), band)
    if power.shape[1] < 2:
        raise ValueError("An entropy needs two frequencies. Widen band, or pass longer signals.")
    power[~power.any(axis=1), 0] = 1
    shares = power / power.sum(axis=1, keepdims=True)
    if abs(order - 1) < 1e-8:
        entropy = special.entr(shares).sum(axis=1)
    else:
        with np.errstate(divide="ignore"):
            entropy = special.logsumexp(order * np.log(shares), axis=1) / (1 - order)
    return abs(entropy) / np.log(shares.shape[1])


def _channels(X: Any) -> list[str] | None:
    return signal_channels(X.info) if _is_mne(X) else None


def _is_mne(X: Any) -> bool:
    return not isinstance(X, list | tuple) and (is_raw(X) or is_epochs(X))


def _read(X: Any, name: str, channels: list[str] | None) -> tuple[NDArray, float | None]:
    """Give epochs in double precision, and the rate if X has one."""
    sfreq = None
    if _is_mne(X):
        channels = channels or signal_channels(X.info)
        if missing := [channel for channel in channels if channel not in X.ch_names]:
            raise ValueError(f"{name} lacks the channels {missing}. Pick the same ones in both.")
        X, sfreq = X.get_data([X.ch_names.index(channel) for channel in channels]), X.info["sfreq"]
    data = as_float_array(X, name)
    if data.ndim == 3 and data.size:
        check_finite(data, EPOCHS, channels, name)
    else:
        data = check_recording(data, name)[None]
    return data.astype(float, copy=False), sfreq


def _read_pair(
    first: Any, second: Any, names: tuple[str, str]
) -> tuple[NDArray, NDArray, float | None]:
    channels = _channels(first)
    (A, rate), (B, other_rate) = _read(first, names[0], channels), _read(second, names[1], channels)
    if A.shape != B.shape:
        raise ValueError(
            f"{names[0]} has (n_epochs, n_channels, n_times) = {A.shape}, but {names[1]} has "
            f"{B.shape}. Pick and crop them alike."
        )
    return A, B, other_rate if rate is None else resolve_sfreq(rate, other_rate)


def _centred(X: NDArray) -> NDArray:
    shifted = X - X[..., :1]  # so that a flat channel becomes exactly zero
    return shifted - shifted.mean(axis=-1, keepdims=True)


def _ratio(top: NDArray, bottom: NDArray, both_zero: float) -> NDArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((top == 0) & (bottom == 0), both_zero, top / bottom)


def _spectra(X: NDArray, sfreq: float, band: Band) -> NDArray:
    """Give the mean spectrum over epochs, without 0 Hz; shape (n_channels, n_freqs)."""
    low, high = (None, None) if band is None else check_band("band", band, sfreq)
    size = min(X.shape[-1], max(2, round(_SEGMENT_SECONDS * sfreq)))
    freqs, power = signal.welch(_centred(X), sfreq, nperseg=size)
    inside = (freqs > 0) & (freqs >= (low or 0)) & (freqs <= (high or np.inf))
    if not inside.any():
        raise ValueError(
            f"band={band} holds no frequency of a spectrum in steps of {sfreq / size:g} Hz. "
            "Widen band, or pass longer signals."
        )
    return power[..., inside].mean(axis=0)
