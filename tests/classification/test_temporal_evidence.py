import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from skeeg import TemporalEvidenceClassifier

y = np.arange(300) % 3
X = np.random.default_rng(0).standard_normal((300, 4, 20))
X[..., 5:10] += np.eye(3, 4)[y, :, None]
MODEL = TemporalEvidenceClassifier().fit(X[:150], y[:150])


def test_evidence_grows_and_outlasts_the_signal():
    accuracy = (MODEL.predict_over_time(X[150:]) == y[150:, None]).mean(axis=0)
    assert accuracy[4] < 0.45 < accuracy[5] < 0.75 < accuracy[9] < accuracy[-1] + 0.03


def test_is_a_weighted_mean_of_one_lda_a_time():
    model = TemporalEvidenceClassifier(shrinkage=None).fit(X, y)
    each = [
        LinearDiscriminantAnalysis("lsqr").fit(x, y).predict_proba(x) for x in X.transpose(2, 0, 1)
    ]
    assert_allclose(model.predict_proba(X), np.average(each, 0, model.weights_), atol=1e-6)


@pytest.mark.parametrize("share", [0.5, 0.2])
def test_weights_are_one_less_the_bhattacharyya_coefficient(share):
    labels, gaps = np.arange(20000) < 20000 * share, np.array([0, 1, 2, 8])
    data = np.random.default_rng(0).standard_normal((20000, 1, 4)) + labels[:, None, None] * gaps
    weights = TemporalEvidenceClassifier().fit(data, labels).weights_
    assert_allclose(weights, 1 - np.exp(-(gaps**2) / 8), atol=0.015)


@given(st.integers(1, 20))
def test_a_trial_cut_short_gives_the_decision_of_that_time(n_times):
    assert_array_equal(MODEL.predict(X[..., :n_times]), MODEL.predict_over_time(X)[:, n_times - 1])


def test_full_covariances_see_a_change_of_variance():
    labels = y == 0
    data = X * (1 + labels[:, None, None])
    model = TemporalEvidenceClassifier(covariance="full").fit(data[:150], labels[:150])
    assert model.score(data[150:], labels[150:]) > 0.95


def test_longer_trials_are_refused():
    with pytest.raises(ValueError, match=r"40 times.*only 20"):
        MODEL.predict(np.tile(X, 2))


@pytest.mark.parametrize(("n_classes", "covariance"), [(2, "tied"), (3, "tied"), (2, "full")])
def test_times_of_pure_noise_get_little_weight(n_classes, covariance):
    labels = np.arange(30 * n_classes) % n_classes
    data = np.random.default_rng(0).standard_normal((len(labels), 12, 40))
    data[..., 35:] += 1.3 * np.eye(n_classes, 12)[labels, :, None]
    weights = TemporalEvidenceClassifier(covariance=covariance).fit(data, labels).weights_
    assert weights[:35].sum() < 0.25 * weights.sum()


def test_times_that_are_all_weak_are_weighed_alike():
    labels = np.arange(60) % 2
    data = np.random.default_rng(0).standard_normal((60, 1, 60)) + 0.5 * labels[:, None, None]
    weights = TemporalEvidenceClassifier().fit(data, labels).weights_
    assert weights.sum() ** 2 / (weights @ weights) > 45


def test_zero_padding_holds_no_evidence():
    power, lengths = 10 + X, np.arange(300) % 14 + 7
    padded = power * (np.arange(20) < lengths[:, None, None])
    clean = TemporalEvidenceClassifier().fit(power[:150], y[:150])
    cut_short = clean.predict_proba_over_time(power)[np.arange(300), :, lengths - 1]
    assert_allclose(clean.predict_proba(padded), cut_short)
    assert_allclose(clean.predict_proba(0 * power[:1]), [clean.priors_])
    model = TemporalEvidenceClassifier().fit(padded[:150], y[:150])
    assert model.score(power[150:], y[150:]) > clean.score(power[150:], y[150:]) - 0.03


def test_zero_counts_are_evidence():
    counts = np.random.default_rng(0).poisson(0.1 + 2 * (y == 1)[:, None, None], (300, 1, 6))
    assert TemporalEvidenceClassifier().fit(counts, y == 1).score(counts, y == 1) > 0.95


def test_each_feature_may_have_its_own_unit():
    odd = X * np.c_[[1e-15, 1, 1e9, 1]] + np.c_[[0, 1e3, 0, 0]]
    model = TemporalEvidenceClassifier().fit(odd[:150], y[:150])
    assert_allclose(model.predict_proba(odd), MODEL.predict_proba(X), atol=1e-6)


def test_epochs_may_end_early_but_not_start_late_or_change_rate():
    epochs = mne.EpochsArray(X, mne.create_info(4, 10, "eeg"), tmin=-0.2)
    model = TemporalEvidenceClassifier().fit(epochs[:150], y[:150])
    assert_array_equal(model.predict(epochs.copy().crop(tmax=0.7)), MODEL.predict(X[..., :10]))
    with pytest.raises(ValueError, match="tmin"):
        model.predict(epochs.copy().crop(tmin=0))
    with pytest.raises(ValueError, match="20 Hz"):
        model.predict(mne.EpochsArray(X, mne.create_info(4, 20, "eeg"), tmin=-0.2))


def test_a_class_may_have_one_trial():
    labels = np.r_[3, y[1:150]]
    assert TemporalEvidenceClassifier().fit(X[:150], labels).score(X[150:], y[150:]) > 0.8
