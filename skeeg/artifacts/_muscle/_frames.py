"""Short-time spectra, and the bands in which muscle is modelled."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, signal

# Narrow where the brain's rhythms are. Below them the brain is too strong to tell muscle from.
_EDGES = (11, 15, 19, 23, 29, 37, 47, 63, 91, 131, 191, 281)
OVERLAP = 3  # frames that cover each sample; the squares of their tapers then add to a constant
_FRAME = 0.5  # seconds
FAST = 29.0  # Hz, above which the brain has little that is broad
LOWEST_RATE = 80.0  # Hz, which leaves a few bins above that
_NARROWEST = 4.0  # Hz


def band_edges(sfreq: float) -> NDArray:
    """Give the edges of the bands in Hz, up to the Nyquist frequency."""
    return np.array([*(edge for edge in _EDGES if edge <= sfreq / 2 - _NARROWEST), sfreq / 2])


def hop_of(sfreq: float) -> int:
    """Give the samples from one frame to the next."""
    return fft.next_fast_len(round(_FRAME * sfreq / OVERLAP), real=True)


def bin_freqs(sfreq: float) -> NDArray:
    """Give the frequencies of a frame's spectrum."""
    return fft.rfftfreq(OVERLAP * hop_of(sfreq), 1 / sfreq)


def band_bins(sfreq: float) -> list[slice]:
    """Give each band's part of a frame's spectrum."""
    firsts = np.searchsorted(bin_freqs(sfreq), band_edges(sfreq)[:-1]).tolist()
    return [slice(a, b) for a, b in zip(firsts, [*firsts[1:], len(bin_freqs(sfreq))], strict=True)]


def _taper(hop: int) -> NDArray:
    # Offsets stay in the first two bins of a Hann taper, and drift falls away fast.
    taper = signal.windows.hann(OVERLAP * hop, sym=False)
    return taper / np.linalg.norm(taper)


def analyse(x: NDArray, sfreq: float) -> NDArray:
    """Turn (..., n_channels, n_times) into (..., n_channels, n_bins, n_frames), in the units of x.

    Frame k is centred on sample ``(k - 0.5) * hop``.
    """
    hop, n_times = hop_of(sfreq), x.shape[-1]
    margin = (OVERLAP - 1) * hop
    ends = [(0, 0)] * (x.ndim - 1) + [(margin, margin + -n_times % hop)]
    frames = sliding_window_view(np.pad(x, ends, "reflect"), OVERLAP * hop, -1)[..., ::hop, :]
    return np.ascontiguousarray(fft.rfft(frames * _taper(hop)).mT)


def synthesise(spectra: NDArray, sfreq: float, n_times: int) -> NDArray:
    """Undo `analyse`."""
    hop = hop_of(sfreq)
    frames = fft.irfft(spectra.mT, OVERLAP * hop) * (hop * _taper(hop))
    parts = frames.reshape(*frames.shape[:-1], OVERLAP, hop)
    n_hops = parts.shape[-3] - OVERLAP + 1
    total = sum(parts[..., OVERLAP - 1 - k :, k, :][..., :n_hops, :] for k in range(OVERLAP))
    return np.reshape(total, (*spectra.shape[:-2], -1))[..., :n_times]


def mix(matrix: NDArray, spectra: NDArray) -> NDArray:
    """Apply a real matrix to the channels of (..., n_channels, n_bins, n_frames)."""
    flat = spectra.reshape(*spectra.shape[:-2], -1).view(float)
    return (matrix @ flat).view(complex).reshape(*spectra.shape[:-3], -1, *spectra.shape[-2:])


def power_of(spectra: NDArray) -> NDArray:
    """Average the power over the bins; shape (..., n_channels, n_frames)."""
    return np.mean(spectra.real**2 + spectra.imag**2, axis=-2)


def covariance_of(spectra: NDArray, weights: NDArray | None = None) -> NDArray:
    """Give the covariance of (n_channels, n_bins, n_frames), with a weight for each frame."""
    scaled = spectra if weights is None else spectra * np.sqrt(weights / weights.mean())
    flat = np.ascontiguousarray(scaled).reshape(len(spectra), -1).view(float)
    return flat @ flat.T / spectra[0].size
