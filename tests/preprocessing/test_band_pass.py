import numpy as np
import pytest
from scipy import signal

from skeeg import BandPassFilter

X = np.random.default_rng(0).standard_normal((3, 2, 400))


def test_default_is_eight_poles_forward_and_backward():
    sos = signal.butter(4, [8, 30], "bandpass", fs=160, output="sos")
    np.testing.assert_allclose(BandPassFilter(160).fit_transform(X), signal.sosfiltfilt(sos, X))


def test_causal_ignores_the_future_and_an_offset():
    model = BandPassFilter(160, causal=True).fit(X)
    np.testing.assert_array_equal(model.transform(X[..., :100]), model.transform(X)[..., :100])
    np.testing.assert_allclose(model.transform(X + 1e4), model.transform(X), atol=1e-8)


@pytest.mark.parametrize(("band", "kept"), [((None, 20), 0), ((20, None), 1)])
def test_open_edge(band, kept):
    waves = np.sin(2 * np.pi * np.outer([5, 50], np.arange(800) / 160))
    found = BandPassFilter(160, band).fit_transform(waves.sum(axis=0)[None, None])
    np.testing.assert_allclose(found[0, 0, 100:-100], waves[kept, 100:-100], atol=1e-3)


@pytest.mark.parametrize("n_times", [1, 2, 20])
def test_epochs_shorter_than_the_padding(n_times):
    assert np.isfinite(BandPassFilter(160).fit_transform(X[..., :n_times])).all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"band": (8, 80)}, "Nyquist"),
        ({"band": (30, 8)}, "lower edge first"),
        ({"band": (None, None)}, "band"),
        ({"order": 5}, "even"),
    ],
)
def test_bad_design(params, message):
    with pytest.raises(ValueError, match=message):
        BandPassFilter(160, **params).fit(X)
