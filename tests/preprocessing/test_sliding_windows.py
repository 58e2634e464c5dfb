import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skeeg.preprocessing import sliding_windows

RAMP = np.arange(1000.0) + np.array([[0], [1e4], [2e4]])


def make_raw(*notes, first_samp=0):
    info = mne.create_info(["C3", "C4", "STI"], 100, ["eeg", "eeg", "stim"])
    raw = mne.io.RawArray(RAMP.copy(), info, first_samp)
    return raw.set_annotations(mne.Annotations(*zip(*notes, strict=True))) if notes else raw


def test_windows_hold_the_right_samples_without_drift():
    windows = sliding_windows(RAMP.astype("f4"), 0.5, 0.125, sfreq=100)
    starts = np.rint(12.5 * np.arange(77)).astype(int)
    assert_array_equal(windows.X, [RAMP[:, start : start + 50] for start in starts])
    assert_allclose(windows.times, (starts + 49) / 100)
    assert windows.X.dtype == np.float32
    assert windows.y is None


@pytest.mark.parametrize(("anchor", "lag"), [("end", 99), ("center", 50)])
def test_label_is_that_of_the_anchor(anchor, lag):
    windows = sliding_windows(RAMP, sfreq=100, labels=np.arange(1000), anchor=anchor)
    assert_array_equal(windows.y, windows.X[:, 0, lag])


@pytest.mark.parametrize("first_samp", [0, 1234])
def test_annotations_label_a_raw(first_samp):
    raw = make_raw((1, 4, "a"), (3, 1, "b"), (6, 0, "marker"), (8, 2, "b"), first_samp=first_samp)
    windows = sliding_windows(raw, 1, 1)
    assert "".join(windows.y) == "aababb"
    assert (windows.ch_names, windows.sfreq) == (["C3", "C4"], 100)
    assert "".join(sliding_windows(raw, 1, 1, background="-").y) == "-aaba---bb"
    assert_array_equal(sliding_windows(raw, 1, 1, classes=["b"]).X[:, 0, 0], [300, 800, 900])


def test_bad_spans_are_avoided_and_may_hold_nan():
    raw = make_raw((0, 10, "a"), (4, 1, "BAD_blink"))
    raw[0, 450] = np.nan
    starts = sliding_windows(raw, 1, 0.5).X[:, 0, 0]
    assert set(range(0, 901, 50)) - set(starts) == {350, 400, 450}
    raw[1, 20] = np.nan
    with pytest.raises(ValueError, match=r"NaN at channel 1 \(C4\), time 20"):
        sliding_windows(raw)


def test_concatenated_raw_equals_its_list_of_runs():
    raws = [make_raw((0, 10, "a")), make_raw((0, 10, "b"))]
    apart, joined = sliding_windows(raws), sliding_windows(mne.concatenate_raws(raws))
    for key in ("X", "y", "groups"):
        assert_array_equal(joined[key], apart[key])
    assert_array_equal(apart.groups, apart.y == "b")


def test_channels_are_matched_by_name():
    first, second = make_raw(), make_raw().reorder_channels(["STI", "C4", "C3"])
    assert_array_equal(*np.split(sliding_windows([first, second]).X, 2))
    assert sliding_windows(first, ch_names=["C4", "C3"]).X[0, 0, 0] == 1e4
    second.info["bads"] = ["C3"]
    assert sliding_windows([first, second]).ch_names == ["C4"]


@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        (RAMP, {}, "sfreq is missing"),
        (RAMP.T, {"sfreq": 100}, "transpose"),
        (RAMP, {"sfreq": 100, "length": 100}, "in seconds"),
        (RAMP, {"sfreq": 100, "step": 0}, "step"),
        (RAMP, {"sfreq": 100, "labels": [1, 2]}, "each of the 1000 samples"),
        ([RAMP, RAMP], {"sfreq": 100, "labels": RAMP[0]}, "2 recordings"),
        ([RAMP, RAMP[:2]], {"sfreq": 100}, "Recording 1 has 2 channels"),
        ([RAMP, make_raw()], {"sfreq": 100}, "only Raws"),
        (make_raw(), {"sfreq": 128}, "100 Hz"),
        (make_raw(), {"ch_names": ["Cz"]}, "Cz"),
        (make_raw((1, 0, "a")), {"classes": ["a"]}, "set_durations"),
        (make_raw((1, 5, "a")), {"classes": ["b"]}, r"Choose from \['a'\]"),
        ([make_raw((1, 5, "a")), make_raw()], {}, "Recording 1 has no labels"),
        (mne.make_fixed_length_epochs(make_raw()), {}, "continuous Raw"),
    ],
)
def test_bad_input(recording, options, message):
    with pytest.raises(ValueError, match=message):
        sliding_windows(recording, **options)


@pytest.mark.parametrize(
    ("onset", "duration", "text", "n_runs"),
    [
        (4.25, 0, "EDGE boundary", 2),
        (4.245, 3, "boundary", 2),  # midway between two samples, with the length that was cut out
        (4.25, 0.01, "New Segment/", 2),
        (4.25, 0, "BAD_jump", 1),
        (4.25, 0.001, "bad", 1),
    ],
)
def test_no_window_crosses_a_break(onset, duration, text, n_runs):
    windows = sliding_windows(make_raw((0, 10, "a"), (onset, duration, text)), 1, 0.01)
    assert set(range(901)) - set(windows.X[:, 0, 0]) == set(range(326, 425))
    assert set(windows.y) == {"a"}
    assert len(set(windows.groups)) == n_runs


@pytest.mark.parametrize("options", [{}, {"background": "rest"}])
def test_markers_that_label_nothing_are_warned_of(options):
    with pytest.warns(UserWarning, match="No window got a label.*set_durations"):
        sliding_windows(make_raw((1, 0, "left"), (5, 0.01, "right")), **options)


def test_labels_are_no_longer_than_they_need_be():
    assert sliding_windows(make_raw((0, 10, "a"), (5, 0, "x" * 500))).y.dtype == "U1"


def test_short_chunk_of_many_channels():
    chunk = np.arange(64 * 50.0).reshape(64, 50)
    assert_array_equal(sliding_windows(chunk, 0.2, sfreq=250).X, [chunk])


def test_step_in_milliseconds_is_warned_of():
    with pytest.warns(UserWarning, match="step=125"):
        sliding_windows(RAMP, step=125, sfreq=100)
