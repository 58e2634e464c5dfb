"""Wavelet transforms as exact FFT convolutions, a cache-sized block at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

_MORLET_SUPPORT = 5.0  # standard deviations kept on each side
_CAUSAL_ENERGY_LOST = 1e-4
_BLOCK_BYTES = 2**19
_SEGMENT_SAMPLES = 2**11


class Kernel(NamedTuple):
    """A sampled wavelet, whose first ``lookahead`` taps weigh samples still to come."""

    taps: NDArray
    lookahead: int


def morlet_kernel(freq: float, sfreq: float, n_cycles: float = 6.0) -> Kernel:
    """Sample the Morlet wavelet of Lee et al. (2007), with zero mean and unit energy.

    ``n_cycles`` is their w0. Their scale is the one that responds most to a sinusoid at ``freq``.
    """
    scale = sfreq * (n_cycles + np.sqrt(2 + n_cycles**2)) / (4 * np.pi * freq)
    half = int(np.ceil(_MORLET_SUPPORT * scale))
    eta = np.arange(-half, half + 1) / scale
    envelope, carrier = np.exp(-(eta**2) / 2), np.exp(1j * n_cycles * eta)
    taps = envelope * (carrier - np.average(carrier, weights=envelope))
    return Kernel(taps / np.linalg.norm(taps), half)


def pywavelets_kernels(name: str, freqs: ArrayLike, sfreq: float) -> list[Kernel]:
    """Sample a continuous wavelet of PyWavelets, scaled as in ``pywt.cwt``.

    Reading the wavelet at the sample times avoids the half-sample lag of ``pywt.cwt``, which
    differences a running integral.
    """
    import pywt

    try:
        wavelet = pywt.ContinuousWavelet(name)
    except (TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            "wavelet must be 'morlet' or a continuous wavelet of PyWavelets, such as "
            f"'cmor1.5-1.0', 'cgau4' or 'mexh'; got {name!r}."
        ) from error
    psi, grid = wavelet.wavefun(level=16)
    kernels = []
    for scale in pywt.central_frequency(wavelet, precision=16) * sfreq / np.asarray(freqs):
        half = int(scale * grid[-1])
        taps = np.interp(np.arange(half, -half - 1, -1) / scale, grid, psi).conj()
        kernels.append(Kernel(taps / np.sqrt(scale), half))
    return kernels


def make_causal(kernel: Kernel) -> tuple[Kernel, int]:
    """Cut a kernel's faint leading tail and delay the rest; also return the delay in samples."""
    energy = np.cumsum(abs(kernel.taps) ** 2)
    start = int(np.searchsorted(energy, _CAUSAL_ENERGY_LOST * energy[-1]))
    return Kernel(kernel.taps[start:], 0), kernel.lookahead - start


def morlet_transform(
    x: NDArray,
    sfreq: float,
    freqs: ArrayLike,
    *,
    n_cycles: ArrayLike = 6.0,
    decim: int = 1,
    output: str = "complex",
) -> NDArray:
    """Convolve ``x`` with Morlet wavelets; see `wavelet_transform` for shapes and options.

    ``n_cycles`` is one number or one for each frequency.
    """
    kernels = [morlet_kernel(freq, sfreq, n) for freq, n in np.broadcast(freqs, n_cycles)]
    return wavelet_transform(x, kernels, decim=decim, output=output)


def wavelet_transform(
    x: NDArray,
    kernels: Sequence[Kernel],
    *,
    decim: int = 1,
    output: str = "complex",
    offsets: ArrayLike = 0,
) -> NDArray:
    """Convolve the last axis of ``x``, taken as zero beyond its ends, with each kernel.

    Parameters
    ----------
    x : ndarray of shape (..., n_times)
        Real signals. float32 gives single-precision output.
    kernels : sequence of Kernel
        One for each frequency.
    decim : int
        Only samples ``0, decim, 2 * decim, ...`` are computed.
    output : {"complex", "amplitude", "power"}
        The coefficients, their modulus or its square.
    offsets : float or ndarray of shape (...)
        Subtracted from the signals, a block at a time.

    Returns
    -------
    ndarray of shape (..., n_freqs, ceil(n_times / decim))
    """
    n_times = x.shape[-1]
    rows, decim = x.reshape(-1, n_times), min(decim, n_times)
    real = np.dtype(np.float32 if x.dtype == np.float32 else np.float64)
    complex_ = np.result_type(real, np.complex64)
    levels = np.broadcast_to(offsets, x.shape[:-1]).reshape(-1, 1).astype(real)
    kernels = [_trim(kernel, n_times - 1) for kernel in kernels]
    reach = max(max(k.lookahead, len(k.taps) - 1 - k.lookahead) for k in kernels)
    segments = list(_segments(n_times, reach, decim))
    longest = max(read.stop - read.start for read, _, _ in segments)
    n_bins = fft.next_fast_len(-(-(longest + reach) // decim), real=True)
    responses = _responses(kernels, n_bins, decim).astype(complex_)

    shape = (len(kernels), -(-n_times // decim))
    out = np.empty((len(rows), *shape), complex_ if output == "complex" else real)
    step = max(1, _BLOCK_BYTES // (n_bins * max(len(kernels), decim) * complex_.itemsize))
    for start in range(0, len(rows), step):
        block = slice(start, start + step)
        for read, keep, write in segments:
            spectra = fft.fft(rows[block, read] - levels[block], n_bins * decim)
            coefficients = fft.ifft(_fold(spectra, responses), overwrite_x=True)
            _store(coefficients[..., keep], output, out[block, :, write])
    return out.reshape(*x.shape[:-1], *shape)


def _trim(kernel: Kernel, reach: int) -> Kernel:
    """Drop the taps further than ``reach`` from the present, which meet only padding."""
    start = max(0, kernel.lookahead - reach)
    return Kernel(kernel.taps[start : kernel.lookahead + reach + 1], kernel.lookahead - start)


def _segments(n_times: int, reach: int, decim: int) -> Iterator[tuple[slice, slice, slice]]:
    """Yield the samples to read, the results to keep and their place, for overlap-save."""
    n_out, margin = -(-n_times // decim), -(-reach // decim)
    length = max(_SEGMENT_SAMPLES // decim, 16 * margin, 1)
    for start in range(0, n_out, length):
        first, stop = max(0, start - margin), min(start + length, n_out)
        read = slice(first * decim, min((stop + margin) * decim, n_times))
        yield read, slice(start - first, stop - first), slice(start, stop)


def _responses(kernels: Sequence[Kernel], n_bins: int, decim: int) -> NDArray:
    """Return the kernels' spectra, shape (n_bins, decim, n_freqs), aliases on the middle axis."""
    wrapped = np.zeros((len(kernels), n_bins * decim), complex)
    for row, (taps, lookahead) in zip(wrapped, kernels, strict=True):
        row[np.arange(len(taps)) - lookahead] = taps
    responses = (fft.fft(wrapped) / decim).reshape(len(kernels), decim, n_bins).T
    return responses if decim == 1 else np.ascontiguousarray(responses)


def _fold(spectra: NDArray, responses: NDArray) -> NDArray:
    """Filter and decimate: keeping every d-th sample sums the d bins that alias together."""
    n_bins, decim, _ = responses.shape
    if decim == 1:
        return spectra[:, None] * responses[:, 0].T
    aliases = np.ascontiguousarray(spectra.reshape(-1, decim, n_bins).transpose(2, 0, 1))
    return (aliases @ responses).transpose(1, 2, 0)


def _store(coefficients: NDArray, output: str, out: NDArray) -> None:
    if output == "complex":
        out[...] = coefficients
        return
    np.abs(coefficients, out=out)
    if output == "power":
        np.square(out, out=out)
