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
