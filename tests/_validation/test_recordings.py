import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skeeg._validation import baseline_samples, read_recording

TYPES = ["eeg"] * 5 + ["mag"] * 3 + ["eog"]
SCALES = np.where(np.equal(TYPES, "mag"), 1e-13, 1e-5)[:, None]


def make_raw(first_samp=0):
    data = SCALES * np.random.default_rng(0).standard_normal((9, 1000))
    return mne.io.RawArray(data, mne.create_info(9, 100, TYPES), first_samp)


spans = st.tuples(st.integers(0, 900), st.integers(2, 99), st.sampled_from([0, 0.3, 0.7]))


@given(st.lists(spans, max_size=4), st.sampled_from([0, 1234]))
def test_segments_are_the_samples_that_no_bad_span_touches(marks, first_samp):
    raw, good = make_raw(first_samp), np.ones(1000, bool)
    onsets = [(start + part) / 100 for start, _, part in marks]
    raw.set_annotations(mne.Annotations(onsets, [length / 100 for _, length, _ in marks], "BAD"))
    for start, length, part in marks:
        good[start : start + length + (part > 0)] = False
    found = [t for start, stop in read_recording(raw).segments for t in range(start, stop)]
    assert_array_equal(found, np.flatnonzero(good))


@pytest.mark.parametrize("names", [None, ["3", "1"], ["5", "6", "8"]])
def test_pending_projectors_are_applied_as_by_epochs(names):
    raw = make_raw().set_eeg_reference(projection=True)
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, n_mag=1, n_grad=0))
    raw.info["bads"] = ["2"]
    recording = read_recording(raw, ch_names=names)
    expected = mne.make_fixed_length_epochs(raw, 10).get_data(recording.ch_names)[0]
    scales = SCALES[list(map(int, recording.ch_names))]
    assert_allclose(recording.read(0, 1000) / scales, expected / scales, atol=1e-6)
    assert not raw.proj


def test_raw_on_disk_is_not_loaded(tmp_path):
    make_raw().save(tmp_path / "a_raw.fif", fmt="double")
    raw = mne.io.read_raw_fif(tmp_path / "a_raw.fif")
    assert_array_equal(read_recording(raw).read(10, 20), make_raw().get_data("eeg", 10, 20))
    assert not raw.preload


def test_unmarked_nan_is_placed_in_the_whole_recording():
    raw = make_raw()
    raw[3, 520] = np.nan
    with pytest.raises(ValueError, match=r"channel 3 \(3\), time 520.*annotate_nan"):
        read_recording(raw).read(500, 600)


def test_baseline_is_where_the_mean_is_zero():
    epochs = mne.Epochs(make_raw(), [[300, 0, 1]], baseline=(-0.155, 0), preload=True)
    assert_allclose(epochs.get_data("eeg")[..., baseline_samples(epochs)].mean(-1), 0, atol=1e-18)
    assert baseline_samples(epochs.crop(-0.05)) is None
