import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skeeg import EpochStandardizer, TimeBinner

X = np.random.default_rng(0).standard_normal((5, 3, 100))


def as_epochs(tmin):
    return mne.EpochsArray(X, mne.create_info(3, 100, "eeg"), tmin=tmin)


@given(st.integers(-100, 100), st.floats(-1e4, 1e4))
def test_z_scores_equal_scipys_in_any_unit(exponent, offset):
    found = EpochStandardizer().fit_transform((X + offset) * 10.0**exponent)
    assert_allclose(found, stats.zscore(X, axis=-1), atol=1e-9)


def test_a_constant_channel_becomes_zero():
    assert not EpochStandardizer().fit_transform(np.full((2, 2, 7), 0.1)).any()


def test_padding_changes_no_z_score_and_stays_zero():
    padding = (0, 0), (0, 0), (5, 40)
    found = EpochStandardizer().fit_transform(np.pad(X + 1e3, padding))
    assert_allclose(found, np.pad(stats.zscore(X, axis=-1), padding), atol=1e-9)


def test_z_scores_of_epochs_cut_at_other_times_get_a_warning():
    with pytest.warns(UserWarning, match=r"starts at -0\.1 s"):
        EpochStandardizer().fit(as_epochs(-0.2)).transform(as_epochs(-0.1))


@given(st.integers(1, 60))
def test_bins_are_means_that_tile_the_window(n_bins):
    model = TimeBinner(100, n_bins, window=(0, 0.6), tmin=-0.2).fit(X)
    assert (model.edges_[0], model.edges_[-1]) == (20, 80)
    assert np.ptp(np.diff(model.edges_)) <= 1
    means = [part.mean(axis=-1) for part in np.split(X, model.edges_, axis=-1)[1:-1]]
    assert_allclose(model.transform(X), np.stack(means, axis=-1).reshape(5, -1))


def test_epochs_bring_their_times():
    model = TimeBinner(window=(0, 0.8)).fit(as_epochs(-0.2))
    assert_array_equal(model.edges_, TimeBinner(100, window=(0.2, 1)).fit(X).edges_)
    with pytest.raises(ValueError, match="starts at 0 s"):
        model.transform(as_epochs(0))


def test_a_list_of_epochs_must_share_its_times():
    with pytest.raises(ValueError, match=r"starts at -0\.1 s"):
        TimeBinner().fit([as_epochs(-0.2), as_epochs(-0.1)])


@pytest.mark.parametrize("tmin", [-200, -0.2, None])
def test_milliseconds_are_refused(tmin):
    with pytest.raises(ValueError, match="window"):
        TimeBinner(100, window=(0, 800), tmin=tmin).fit(X)


def test_bins_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="run from 0 to 1 s"):
        TimeBinner(100, window=(-0.2, 0.8)).fit(X)
    with pytest.raises(ValueError, match="10 samples"):
        TimeBinner(100, window=(0, 0.1)).fit(X)
    with pytest.raises(ValueError, match="length 100"):
        TimeBinner(100).fit(X).transform(X[..., :90])
