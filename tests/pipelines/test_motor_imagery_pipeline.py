import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skeeg import BandPassFilter, make_continuous_pipeline, make_motor_imagery_pipeline
from skeeg.datasets import make_motor_imagery


def test_beats_the_plain_tangent_space_on_four_simulated_classes():
    data = make_motor_imagery(200, n_classes=4, artifact_fraction=0.1, random_state=7)
    epochs = mne.EpochsArray(data.X, data.info)
    ours = make_motor_imagery_pipeline(data.sfreq).fit(epochs[:60], data.y[:60])
    peer = make_pipeline(
        BandPassFilter(128), Covariances("oas"), TangentSpace(), LogisticRegression()
    )
    peer.fit(data.X[:60], data.y[:60])
    assert ours.score(epochs[60:], data.y[60:]) > peer.score(data.X[60:], data.y[60:]) + 0.1


def test_band_beyond_nyquist_is_refused_at_once():
    with pytest.raises(ValueError, match="Nyquist"):
        make_motor_imagery_pipeline(50)


both = pytest.mark.parametrize("make", [make_motor_imagery_pipeline, make_continuous_pipeline])
Y = np.arange(120) // 10 % 2


def rhythm(band, seed, n_channels=1):
    noise = np.random.default_rng(seed).standard_normal((120, n_channels, 256))
    return BandPassFilter(128, band).fit_transform(noise)


def held_out(model, X):
    return model.fit(X[:60], Y[:60]).score(X[60:], Y[60:])


def lateral():
    X = rhythm((2, 50), 0, 4) + 4 * rhythm((9, 13), 1, 4) * (1 - 0.7 * np.eye(2, 4)[Y])[..., None]
    return 1e-5 * (np.eye(4) + 0.2) @ X


@both
@pytest.mark.parametrize("n_channels", [1, 2, 12])
def test_overall_power_tells_rest_from_imagery(make, n_channels):
    X = rhythm((2, 50), 0, n_channels) * (1 - Y / 2)[:, None, None]
    X[[3, 15], :, 100:110] *= 100
    assert held_out(make(128), X) > 0.9


@both
def test_loud_trials_and_a_new_gain_do_not_hurt_left_against_right(make):
    X = lateral()
    clean = held_out(make(128), X)
    X[::7] *= 100
    X[60:] *= 3
    assert held_out(make(128), X) >= clean - 0.05 > 0.85


@both
def test_no_channels_unit_changes_a_probability(make):
    X, units = lateral(), np.array([[1e6], [1], [1e-8], [1e3]])
    plain, mixed = (make(128).fit(Z[:60], Y[:60]).predict_proba(Z[60:]) for Z in (X, X * units))
    assert_allclose(mixed, plain, atol=1e-6)


@both
def test_padding_flat_channels_and_dead_epochs_score_as_clean_data(make):
    X = lateral()
    clean = held_out(make(128), X)
    X = np.pad(X + 1e-2, [(0, 0), (0, 1), (30, 128)])
    X[4], X[14] = 0, 1e-2
    assert held_out(make(128), X) >= clean - 0.02


# A covariance in single precision can't hold so wide a range of variances.
@pytest.mark.parametrize(("dtype", "volts"), [("f8", 1e-2), ("f4", 1e-3)])
def test_a_loose_electrode_in_some_trials_does_not_drown_the_others(dtype, volts):
    data = make_motor_imagery(120, erd=0.5, snr=0.4, random_state=3)
    X, y = data.X.astype(dtype), data.y
    rng = np.random.default_rng(0)
    loose = rng.permutation(120) < 20
    X[loose, 2] = volts * rng.standard_normal((20, 256))
    model = make_motor_imagery_pipeline(128).fit(X[:60], y[:60])
    assert np.mean((model.predict(X[60:]) == y[60:])[loose[60:]]) >= 0.9


def test_a_constant_epoch_favours_no_class():
    model = make_motor_imagery_pipeline(128).fit(lateral(), Y)
    zero, constant = model.predict_proba(np.array([0, 0.01])[:, None, None] * np.ones((4, 256)))
    assert_allclose(constant, zero)
    assert_allclose(zero, 0.5, atol=0.15)


def test_reads_what_a_covariance_cannot():
    source = rhythm((8, 30), 1)
    early = np.where(np.arange(256) < 128, 2, 1)
    timed = source * np.where(Y[:, None, None], early, early[::-1])
    middle, edges = rhythm((16, 20), 2), (rhythm((8, 11), 3) + rhythm((26, 30), 4)) * 0.8
    for X in (timed, source / 2 + np.where(Y[:, None, None], middle, edges)):
        model = make_motor_imagery_pipeline(128)
        assert held_out(model, X) > 0.95
        assert held_out(model.set_params(views__contrasts="drop"), X) < 0.8


def test_steps_can_be_tuned_cached_and_sliced(tmp_path):
    X = lateral()[:40]
    grid = {"views__flat__tangent__locality": [0, 1], "classifier__C": [0.01, 10]}
    plain, cached = (
        GridSearchCV(model, grid, cv=2, scoring="neg_log_loss").fit(X, Y[:40])
        for model in (
            make_motor_imagery_pipeline(128).set_params(memory=memory)
            for memory in (None, str(tmp_path))
        )
    )
    scores = plain.cv_results_["mean_test_score"]
    assert_allclose(cached.cv_results_["mean_test_score"], scores)
    assert len(set(scores)) == 4
    model = cached.best_estimator_
    assert_allclose(model[-1].predict_proba(model[:-1].transform(X)), model.predict_proba(X))
    assert_allclose(model[1:].predict_proba(model[0].transform(X)), model.predict_proba(X))
