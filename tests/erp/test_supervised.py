from functools import cache

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skeeg import ERPClassifier, GaussianShrinkageLDA, TimeBinner, make_p300_pipeline
from skeeg.datasets import make_p300
from skeeg.erp import _supervised_responses as responses

SFREQ, N = 64, 90
CHANNELS = ["Fz", "Cz", "Pz", "P3", "P4", "Oz"]


@cache
def speller(**options):
    settings = {"target_fraction": 1 / 6, "flash_interval": 0.25, "snr": 1.2, **options}
    return make_p300(690, sfreq=SFREQ, ch_names=CHANNELS, random_state=0, **settings)


def fit(X, y, **options):
    return ERPClassifier(SFREQ, **{"tmin": -0.2, **options}).fit(X[:N], y[:N])


def auc(X, y, **options):
    return roc_auc_score(y[N:], fit(X, y, **options).decision_function(X[N:]))


@pytest.fixture(scope="module")
def data():
    return speller()


@pytest.fixture(scope="module")
def model(data):
    return fit(data.X, data.y)


def test_a_short_calibration_beats_binned_lda(data):
    lda = make_pipeline(TimeBinner(SFREQ), GaussianShrinkageLDA()).fit(data.X[:N], data.y[:N])
    assert auc(data.X, data.y) > roc_auc_score(data.y[N:], lda.decision_function(data.X[N:])) + 0.05


def test_the_response_is_nearer_the_truth_than_the_difference_of_means(data, model):
    X, y = data.X[:N], data.y[:N]
    errors = [
        (wave - data.template).std(axis=-1).mean()
        for wave in (np.diff(model.responses_, axis=0)[0], X[y == 1].mean(0) - X[y == 0].mean(0))
    ]
    assert errors[0] < 0.7 * errors[1]


def test_probabilities_are_calibrated_and_stay_near_the_prior_on_noise(data, model):
    odds, y = model.decision_function(data.X[N:]), data.y[N:]
    losses = [log_loss(y, stats.logistic.cdf(factor * odds)) for factor in (0.5, 1, 2)]
    assert np.argmin(losses) == 1
    blind = fit(data.X - data.clean, data.y).predict_proba((data.X - data.clean)[N:])
    assert log_loss(y, blind) < log_loss(y, np.tile(model.priors_, (len(y), 1))) + 0.01


def test_units_offsets_baseline_and_channel_order_change_nothing(data, model):
    offsets = 1e-2 * np.random.default_rng(0).standard_normal((*data.X.shape[:2], 1))
    X = ((data.X + offsets) * np.logspace(-8, 8, 6)[:, None])[:, ::-1]
    assert_allclose(fit(X, data.y).predict_proba(X), model.predict_proba(data.X), atol=1e-6)


def test_no_class_is_special(data, model):
    swapped = fit(data.X, 1 - data.y).decision_function(data.X)
    assert_allclose(swapped, -model.decision_function(data.X), atol=1e-8)


def test_three_classes():
    early, late = speller(latency=0.25, snr=3), speller(snr=3)
    third = (late.y == 1) & (np.cumsum(late.y) % 2 == 1)
    X, y = np.where(third[:, None, None], early.X, late.X), late.y + third
    scores = fit(X, y).predict_proba(X[N:])
    assert roc_auc_score(y[N:], scores, multi_class="ovo") > 0.95


def test_steep_drift_and_mains_cost_little(data):
    slopes, phases = np.random.default_rng(0).standard_normal((2, *data.X.shape[:2], 1))
    added = 50 * slopes * data.times + 5 * np.sin(2 * np.pi * 28 * data.times + 9 * phases)
    assert auc(data.X + data.X.std() * added, data.y) > auc(data.X, data.y) - 0.04


def test_an_electrode_that_comes_loose_after_calibration_spares_the_rest(data):
    X = data.X.copy()
    X[N:, 0] = 1e3 * X[N:, 0][::-1]
    assert auc(X, data.y) > auc(data.X, data.y) - 0.04


def test_huge_artifacts_in_calibration_cost_no_more_than_dropping_them(data):
    X, dropped = data.X.copy(), data.X.copy()
    dropped[:N:10] = 0
    X[:N:10] += 1e3 * data.X[-9:, :1]
    assert auc(X, data.y) > auc(dropped, data.y) - 0.01


def test_what_is_missing_is_no_evidence(data, model):
    X = data.X[N:] + 1e-2
    X[..., data.times > 0.1] = 0
    assert abs(model.predict_proba(X) - model.priors_).mean() < 0.03
    assert_allclose(model.predict_proba(np.full_like(X[:1], 0.1))[0], model.priors_)


def test_constant_epochs_are_left_out_of_the_calibration(data, model):
    X, y = np.r_[np.ones((30, 6, SFREQ)), data.X[:N]], np.r_[np.ones(30, int), data.y[:N]]
    padded = ERPClassifier(SFREQ, tmin=-0.2).fit(X, y)
    assert_allclose(padded.predict_proba(data.X), model.predict_proba(data.X))
    with pytest.raises(ValueError, match="class 1 is constant"):
        fit(data.X * (1 - data.y)[:, None, None], data.y)


def test_a_response_outside_the_window_is_still_found():
    data = speller(latency=0.25, snr=2)
    assert auc(data.X, data.y, tmin=0.4) > auc(data.X, data.y) - 0.03


def test_allowing_for_jitter_pays_where_there_is_some():
    data = speller(latency=0.2, latency_jitter=0.04, snr=2)
    assert auc(data.X, data.y, latency_jitter=0.04) > auc(data.X, data.y, latency_jitter=0) + 0.01


def test_the_likelihood_is_that_of_a_matrix_t_distribution():
    rng, dof = np.random.default_rng(0), responses._DEGREES_OF_FREEDOM
    white, expected = 5 * rng.standard_normal((4, 3, 8)), rng.standard_normal((1, 2, 3, 8))
    rest = white[:, None] - expected
    plain = -(dof + 8) / 2 * np.linalg.slogdet(dof * np.eye(3) + rest @ rest.mT)[1]
    assert_allclose(np.diff(responses.log_likelihoods(white, expected)), np.diff(plain))


def test_the_pipeline_reads_epochs_as_it_reads_arrays(data):
    X, y = data.X[:N], data.y[:N]
    epochs = mne.EpochsArray(X, data.info, tmin=data.times[0])
    scores = [
        cross_val_score(pipeline, trials, y, cv=2, scoring="neg_log_loss")
        for pipeline, trials in [
            (make_p300_pipeline(), epochs),
            (make_p300_pipeline(SFREQ, tmin=data.times[0]), X),
        ]
    ]
    assert_allclose(*scores)
    with pytest.raises(ValueError, match="starts at 0 s"):
        make_p300_pipeline(SFREQ, tmin=-0.2).fit(X, y).predict(mne.EpochsArray(X, data.info))


def test_other_units_than_in_fit_get_a_warning(data, model):
    with pytest.warns(UserWarning, match="same units"):
        model.predict(1e6 * data.X[:5])


@pytest.mark.parametrize(
    "options",
    [
        {"tmin": -200},
        {"window": (100, 600)},
        {"latency_jitter": 20},
        {"sfreq": 0.064},
        {"sfreq": 64000},
        {"window": (0, 5), "sfreq": 8},
    ],
    ids=str,
)
def test_times_in_other_units_are_refused_by_name(data, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ERPClassifier(**{"sfreq": SFREQ, **options}).fit(data.X, data.y)
