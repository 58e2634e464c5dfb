import numpy as np
import pytest
from scipy import signal

from skeeg.datasets import make_artifacts

PARTS = ("clean", "blinks", "eye_movements", "line_noise", "drift")


@pytest.fixture(scope="module")
def data():
    return make_artifacts(drift_amplitude=1e-4, line_freq=60, random_state=0)


def test_the_truth_adds_up(data):
    np.testing.assert_allclose(sum(data[part] for part in PARTS), data.X)
    assert data.clean.std() == pytest.approx(10e-6, rel=0.02)
    assert data.drift.std(axis=1) == pytest.approx(1e-4)


def test_blinks_are_frontal_and_where_they_are_said_to_be(data):
    peaks, _ = signal.find_peaks(data.blinks[0], height=50e-6)
    np.testing.assert_allclose(peaks / data.sfreq, data.blink_times, atol=0.01)
    assert 11 <= len(peaks) <= 19
    assert set(data.y[peaks]) == {"blink"}
    assert {data.ch_names[i] for i in data.patterns[0].argsort()[-2:]} == {"Fp1", "Fp2"}
    assert np.corrcoef(data.eog[0], data.blinks[0])[0, 1] > 0.8


def test_sideways_gaze_is_opposite_at_the_temples(data):
    left, right = (data.patterns[1, data.ch_names.index(name)] for name in ("F7", "F8"))
    assert (left, right) == pytest.approx((-1, 1), abs=0.01)


def test_line_noise_is_at_the_mains_frequency_and_its_harmonic(data):
    freqs, power = signal.welch(data.line_noise[0], data.sfreq, nperseg=250)
    assert freqs[signal.find_peaks(power, height=power.max() / 1000)[0]].tolist() == [60, 120]


def test_leaving_one_artifact_out_changes_no_other(data):
    other = make_artifacts(drift_amplitude=1e-4, line_freq=60, blink_amplitude=0, random_state=0)
    assert not other.blinks.any()
    assert "blink" not in other.y
    np.testing.assert_allclose(other.X, data.X - data.blinks, atol=1e-15)


@pytest.mark.parametrize(
    "bad", [{"duration": 0}, {"blink_rate": -1}, {"line_freq": 200}, {"ch_names": ["Xx"]}]
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_artifacts(**bad)
