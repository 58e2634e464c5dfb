"""Follow each line's frequency, amplitude and phase, and take only what exceeds its flanks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from skeeg.artifacts._bands import low_pass_gain, smooth
from skeeg.artifacts._components import Component

Plan = list[tuple[float, NDArray, NDArray]]  # each line's frequency, patterns and filters

_REACH = 3.0  # Hz to either side that are followed
_FLANKS = (0.6, 1.0)  # of that reach, where the brain's level is read
_RESOLUTION = 0.1  # Hz over which power is averaged, in at least
_FEWEST_BINS = 5
_STEADY = 3.0  # seconds over which the mains frequency is taken as constant
_CLEAR = 4.0  # a line's power over that of its fluctuations, from which its phase is followed


def prepare(components: Sequence[Component], sfreq: float) -> Plan:
    """Give each line filters that have unit gain for its patterns."""
    return [
        (
            float(c.freqs[c.spectrum.argmax()]),
            c.subspace,
            _unit_gain(c.band_filters, c.subspace),
        )
        for c in components
    ]


def _unit_gain(filters: NDArray, patterns: NDArray) -> NDArray:
    # At unit noise, so that the sources' units have no say in what counts as singular.
    sizes = np.linalg.norm(filters * abs(patterns).max(axis=0), axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    return np.linalg.pinv(filters / sizes @ patterns.T * sizes.T, 1e-3) @ (filters / sizes) * sizes


def estimate(plan: Plan, x: NDArray, sfreq: float) -> NDArray:
    """Estimate the lines' part of (..., n_channels, n_times)."""
    found = np.zeros(x.shape)
    for freq, patterns, filters in plan:
        # The harmonics are far apart, but in a short epoch a strong one reaches the next.
        found += patterns.T @ track_line(filters @ x - filters @ found, sfreq, freq)
    return found


def track_line(sources: NDArray, sfreq: float, freq: float) -> NDArray:
    """Estimate a narrow line in (..., n_sources, n_times), the strongest source first.

    This is local least squares, so unlike a notch filter it does not ring at the ends.
    """
    n_times, room = sources.shape[-1], min(freq, sfreq / 2 - freq)
    if n_times < 3 + 2 * sfreq / room:
        return np.zeros_like(sources)
    reach, step = min(_REACH, room), 2 * np.pi * freq / sfreq
    offsets = np.arange(n_times) * sfreq / (2 * n_times)
    gain = low_pass_gain(n_times, sfreq, reach)
    # Differences are free of offset and drift.
    changes = np.diff(sources)
    phase = step * np.arange(n_times)
    strongest = _envelope(changes[..., :1, :], np.exp(1j * phase), gain)
    steps = step + _wander(strongest, sfreq, reach)
    carrier = np.exp(1j * np.cumsum(steps, axis=-1))
    spectrum = fft.dct(_envelope(changes, carrier, gain))
    kept = np.searchsorted(offsets, 2 * reach) + 1
    spectrum[..., :kept] *= _excess(spectrum[..., :kept] / gain[:kept], offsets[:kept], reach)
    return (fft.idct(spectrum) * (carrier / np.expm1(1j * steps))).real


def _envelope(changes: NDArray, carrier: NDArray, gain: NDArray) -> NDArray:
    """Give the complex amplitude of a carrier, low-passed by ``gain``."""

    def low_pass(products: NDArray) -> NDArray:
        return fft.idct(fft.dct(np.concatenate([products, products[..., -1:]], axis=-1)) * gain)

    turned = carrier[..., :-1].conj()
    mean, image = low_pass(changes * turned), low_pass(turned**2)
    return 2 * (mean - image * mean.conj()) / (1 - abs(image) ** 2)


def _wander(envelope: NDArray, sfreq: float, reach: float) -> NDArray:
    """Give how far the line turns ahead of the carrier at each sample, where that is clear."""
    lag = min(round(sfreq / (2 * reach)), envelope.shape[-1] // 2)
    later, earlier = envelope[..., lag:], envelope[..., :-lag]
    turn = smooth(later * earlier.conj(), _STEADY * sfreq)
    power = smooth(abs(later) ** 2 + abs(earlier) ** 2, _STEADY * sfreq) / 2
    coherence = abs(turn) / np.where(power > 0, power, np.inf)
    # The weight rises from 0 for noise to 1 for a line that is _CLEAR.
    weight = np.clip(2 * coherence * (1 + 1 / _CLEAR) - 1, 0, 1)
    ends = [(0, 0)] * (envelope.ndim - 1) + [(lag // 2, lag - lag // 2)]
    return np.pad(weight * np.angle(turn) / lag, ends, mode="edge")


def _excess(spectrum: NDArray, offsets: NDArray, reach: float) -> NDArray:
    """Give the gains that leave as much power as the flanks have, and so no dip."""
    power = spectrum.real**2 + spectrum.imag**2
    flanks = (offsets >= _FLANKS[0] * reach) & (offsets <= _FLANKS[1] * reach)
    if not flanks.any():  # a very short epoch
        return np.ones(len(offsets))
    # The median is taken over time, so that one loud moment does not set the level for all.
    course = fft.idct(spectrum * flanks, norm="ortho")
    floor = np.median(abs(course) ** 2, axis=-1, keepdims=True) / np.log(2) / flanks.mean()
    size = max(_FEWEST_BINS, round(_RESOLUTION / offsets[1])) | 1
    # Not a running sum, whose rounding error beside a line would exceed the brain.
    local = np.maximum(ndimage.correlate1d(power, np.full(size, 1 / size)), floor)
    return 1 - np.sqrt(floor / np.where(local > 0, local, 1))
