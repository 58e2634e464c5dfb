import numpy as np
import pytest
import pywt
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skeeg._signal._wavelets import (
    make_causal,
    morlet_kernel,
    pywavelets_kernels,
    wavelet_transform,
)

FREQS = [4, 11.5, 30]
lengths, decims, seeds = st.integers(1, 400), st.integers(1, 40), st.integers(0, 999)


def morlet_transform(x, sfreq, freqs, **options):
    return wavelet_transform(x, [morlet_kernel(freq, sfreq) for freq in freqs], **options)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


@given(lengths, decims, seeds)
@example(9001, 1, 0)  # several overlap-save segments
@example(9001, 7, 0)
@example(1, 5, 0)
def test_equals_direct_convolution(n_times, decim, seed):
    x = noise(seed, 2, n_times)
    kernels = [morlet_kernel(4, 100), make_causal(morlet_kernel(9, 100))[0]]
    kernels += pywavelets_kernels("gaus1", [1.7])
    expected = [
        [np.convolve(row, taps)[ahead : ahead + n_times : decim] for taps, ahead in kernels]
        for row in x
    ]
    assert_allclose(wavelet_transform(x, kernels, decim=decim), expected, atol=1e-12)


@given(lengths, st.floats(-5, 5), seeds)
def test_is_linear(n_times, gain, seed):
    a, b = noise(seed, 2, n_times)
    first, second, mixed = morlet_transform(np.array([a, b, a + gain * b]), 100, FREQS)
    assert_allclose(mixed, first + gain * second, atol=1e-12)


@given(lengths, decims, seeds, st.sampled_from(["complex", "amplitude", "power"]))
def test_decimation_keeps_the_values(n_times, decim, seed, output):
    x = noise(seed, 2, 3, n_times)
    full = morlet_transform(x, 100, FREQS)
    expected = {"complex": full, "amplitude": abs(full), "power": abs(full) ** 2}[output]
    found = morlet_transform(x, 100, FREQS, decim=decim, output=output)
    assert_allclose(found, expected[..., ::decim], atol=1e-11)


def test_threads_do_not_change_the_result(monkeypatch):
    results = []
    for n_threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", n_threads)
        results.append(morlet_transform(noise(0, 400, 500), 100, FREQS))
    np.testing.assert_array_equal(*results)


def test_morlet_is_the_formula_of_the_paper():
    taps, half = morlet_kernel(10, 128)
    scale = 128 * (6 + np.sqrt(38)) / (4 * np.pi * 10)
    eta = np.arange(-half, half + 1) / scale
    assert_allclose(taps, np.pi**-0.25 * np.exp(6j * eta - eta**2 / 2) / scale**0.5, atol=1e-7)


def test_few_cycles_still_ignore_a_constant():
    assert abs(morlet_kernel(10, 128, 2).taps.sum()) < 1e-14


@pytest.mark.parametrize("name", ["cmor1.5-1.0", "mexh", "cgau3", "gaus1"])
def test_agrees_with_pywavelets_less_its_half_sample_lag(name):
    times = np.arange(4000) / 1000
    scale = pywt.frequency2scale(name, 10 / 1000, precision=16)
    expected = pywt.cwt(np.sin(20 * np.pi * (times + 0.0005)), scale, name, precision=16)[0]
    found = wavelet_transform(np.sin(20 * np.pi * times), pywavelets_kernels(name, [scale]))
    middle = np.s_[0, 1500:2500]
    # Ignoring the lag would leave an error of 3%.
    assert_allclose(found[middle], expected[middle], atol=0.005 * abs(expected).max())
