import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from skeeg import SpectralTensorizer, WaveletTensorizer

X = np.random.default_rng(0).standard_normal((3, 2, 256))


@pytest.mark.parametrize("wavelet", ["morlet", "cmor1.5-1.0"])
def test_burst_is_found_at_its_time_and_frequency(wavelet):
    times = np.arange(512) / 128 - 2
    burst = (np.exp(-(times**2)) * np.cos(2 * np.pi * 12 * times))[None, None]
    model = WaveletTensorizer(128, wavelet=wavelet)
    amplitude = model.fit_transform(burst)[0, 0]
    freq, time = np.unravel_index(amplitude.argmax(), amplitude.shape)
    assert (model.freqs_[freq], time) == (12, 256)


@given(st.integers(1, 255), st.integers(1, 9), st.sampled_from(["morlet", "mexh"]))
def test_causal_wavelets_never_look_ahead(cut, decim, wavelet):
    model = WaveletTensorizer(128, [5, 20], decim, wavelet=wavelet, causal=True).fit(X)
    early = model.transform(X[..., :cut])
    assert_allclose(early, model.transform(X)[..., : early.shape[-1]], atol=1e-12)


def test_stated_delay_is_the_lag_of_an_impulse():
    impulse = np.eye(1, 512, 100)[None]
    model = WaveletTensorizer(128, [4, 10, 30], causal=True)
    peaks = model.fit_transform(impulse)[0, 0].argmax(axis=1)
    assert_allclose((peaks - 100) / 128, model.delays_)
    assert_allclose(model.delays_, 0.43 * 6 / model.freqs_, atol=2 / 128)


@pytest.mark.parametrize(
    "model", [WaveletTensorizer(128), WaveletTensorizer(128, causal=True), SpectralTensorizer(128)]
)
def test_offsets_leave_no_trace(model):
    assert_allclose(model.fit_transform(X + 1e4), model.fit_transform(X), atol=1e-9)


def test_cycles_may_differ_by_frequency():
    both = WaveletTensorizer(128, [6, 20], n_cycles=[3, 8]).fit_transform(X)
    assert_allclose(both[:, :, 1:], WaveletTensorizer(128, [20], n_cycles=8).fit_transform(X))


def test_working_memory_is_a_block(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    large = np.zeros((100, 20, 1000))
    model = WaveletTensorizer(250, decim=50).fit(large)
    tracemalloc.start()
    size = model.transform(large).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - size < large.nbytes / 4


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (WaveletTensorizer(50), "Nyquist"),
        (SpectralTensorizer(50), "Nyquist"),
        (WaveletTensorizer(128, wavelet="db4"), "continuous wavelet"),
        (WaveletTensorizer(128, wavelet=None), "continuous wavelet"),
        (WaveletTensorizer(128, n_cycles=[3, 4]), "each of the 27"),
        (WaveletTensorizer(128, [1e-12]), "GiB.*freqs"),
    ],
)
def test_bad_parameters(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X)


def test_output_too_large_is_refused():
    model = WaveletTensorizer(128, np.linspace(20, 30, 3000)).fit(X)
    with pytest.raises(ValueError, match=r"GiB.*decim"):
        model.transform(np.broadcast_to(0.0, (1000, 2, 50_000)))


@given(st.integers(16, 128), st.integers(128, 256))
def test_spectra_equal_scipy(n_segment, n_times):
    x = X[..., :n_times]
    skipped = (n_times - n_segment) % (n_segment - n_segment // 2)
    freqs, expected = signal.welch(x[..., skipped:], 128, nperseg=n_segment)
    found = SpectralTensorizer(128, freqs[1:-1], resolution=128 / n_segment).fit_transform(x)
    assert_allclose(found, expected[..., 1:-1], rtol=1e-8)


def test_normalized_spectra_sum_to_one_unless_flat():
    x = X.copy()
    x[:, 1] = 0.3
    spectra = SpectralTensorizer(128, normalize=True, output="amplitude").fit_transform(x)
    assert_allclose(spectra.sum(axis=2), [[1, 0]] * 3)


def test_segment_is_set_in_fit():
    assert SpectralTensorizer(128).fit(X[..., :40]).n_segment_ == 40
    with pytest.raises(ValueError, match="segment needs 64"):
        SpectralTensorizer(128).fit(X).transform(X[..., :40])
