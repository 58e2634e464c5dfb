import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skeeg.datasets import make_continuous_tasks
from skeeg.preprocessing import sliding_windows


@pytest.fixture(scope="module")
def data():
    return make_continuous_tasks(300, n_runs=2, n_classes=4, snr=1, random_state=0)


def test_each_task_weakens_its_own_rhythm_only(data):
    for index, source in enumerate(data.sources):
        during = data.y == data.classes[index]
        assert source[during].std() / source[~during].std() == pytest.approx(0.6, abs=0.05)
        peak = np.fft.rfftfreq(len(source), 1 / 128)[abs(np.fft.rfft(source)).argmax()]
        assert data.bands[index, 0] <= peak <= data.bands[index, 1]


def test_hands_are_contralateral(data):
    assert [data.ch_names[i] for i in data.patterns[:2].argmax(axis=1)] == ["C4", "C3"]


def test_snr_compares_idle_rhythms_with_the_rest():
    data = make_continuous_tasks(60, erd=0, snr=0.5, random_state=1)
    rhythms = data.patterns.T @ data.sources
    assert_allclose(rhythms.std() / (data.X - rhythms).std(), 0.5, rtol=0.035)


def test_tasks_last_about_task_duration(data):
    lengths = np.diff(np.flatnonzero(data.y[1:38400] != data.y[:38399])) / 128
    assert 7.5 <= lengths.min() < lengths.max() <= 22.5


def test_annotations_say_what_y_and_groups_say(data):
    raw = mne.io.RawArray(data.X, data.info).set_annotations(data.annotations)
    windows = sliding_windows(raw, step=1)
    assert_array_equal(windows.y, data.y[127::128])
    assert_array_equal(windows.groups, data.groups[::128])


def test_seed_repeats():
    assert_array_equal(*(make_continuous_tasks(2, random_state=3).X for _ in range(2)))


@pytest.mark.parametrize(
    "options", [{"n_classes": 5}, {"sfreq": 40}, {"duration": 1e12}, {"ch_names": ["X1"]}]
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make_continuous_tasks(**options)
