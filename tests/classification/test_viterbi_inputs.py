import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skeeg import CSP, BandPassFilter, GaussianShrinkageLDA, ViterbiClassifier
from skeeg.classification._online import extend, no_past

y = np.repeat([0, 1, 0, 1], 10)
SIGNALS = np.random.default_rng(0).standard_normal((40, 3, 100)) * (1 + np.eye(2, 3)[y, :, None])
POWER = SIGNALS[..., :8].var(axis=2)


def as_epochs(sfreq=100, tmin=0):
    trigger = np.broadcast_to(y[:, None, None], (40, 1, 100))
    info = mne.create_info(["C3", "Cz", "C4", "STI"], sfreq, ["eeg"] * 3 + ["stim"])
    return mne.EpochsArray(np.hstack([SIGNALS, trigger]), info, tmin=tmin)


def ours(sfreq=None):
    return make_pipeline(BandPassFilter(sfreq), CSP(2), GaussianShrinkageLDA())


def searched(sfreq=None):
    return GridSearchCV(ours(sfreq), {"csp__n_components": [2]}, cv=2)


def theirs(sfreq=None):
    return make_pipeline(FunctionTransformer(np.var, kw_args={"axis": 2}), LogisticRegression())


@pytest.mark.parametrize("inner", [ours, searched, theirs])
def test_epochs_give_what_their_array_gives(inner):
    expected = ViterbiClassifier(inner(100)).fit(SIGNALS, y).predict_proba(SIGNALS)
    epochs = as_epochs()
    model = ViterbiClassifier(inner()).fit([epochs[:13], epochs[13:]], y)
    swapped = epochs.copy().reorder_channels(["STI", "C4", "C3", "Cz"])
    assert_allclose(model.predict_proba(swapped), expected)
    assert_array_equal(model.stream().update(swapped), expected.argmax(axis=1))
    with pytest.raises(ValueError, match="200 Hz"):
        model.predict(as_epochs(200))
    with pytest.warns(UserWarning, match="tmin"):
        model.predict(as_epochs(tmin=-0.2))


def test_the_inner_steps_learn_the_names():
    model = ViterbiClassifier(ours()).fit(as_epochs(), y)
    assert model.emissions_[0].ch_names_ == ["C3", "Cz", "C4"]


def test_dead_frames_hold_no_evidence():
    dead = np.isin(np.arange(40), [4, 5, 15, 16, 17])
    holed = POWER * ~dead[:, None]
    model = ViterbiClassifier(decoding="none").fit(holed, y)
    without = ViterbiClassifier().fit(POWER[~dead], y[~dead])
    assert_allclose(model.emissions_.means, without.emissions_.means)
    assert_allclose(model.predict_proba(holed)[dead], 0.5)


@pytest.mark.parametrize("decoding", ["causal", "window", "none"])
def test_stream_resets_and_pickles(decoding):
    model = ViterbiClassifier(decoding=decoding, window=4).fit(POWER, y)
    stream = model.stream()
    stream.update(POWER[::-1])
    stream.reset()
    stream.update(POWER[:17])
    stream = pickle.loads(pickle.dumps(stream))
    assert stream.update([]).shape == (0,)
    stream.update(POWER[17:])
    assert_array_equal(stream.proba, model.predict_proba(POWER)[17:])


def test_an_oversized_window_is_causal_and_keeps_little():
    model = ViterbiClassifier(window=10**30).fit(POWER, y)
    frames = np.tile(POWER, (100, 1))
    expected = model.predict_proba(frames)
    assert_array_equal(model.set_params(decoding="window").predict_proba(frames), expected)
    chain, (emissions,) = model._log_chain(), model._emissions_by_run(frames, None)
    _, (_, still_open, _) = extend(no_past(chain[0]), emissions, *chain, model.window)
    assert still_open.shape[1] < 40


def test_absurd_requests_are_refused_by_name():
    with pytest.raises(ValueError, match="2000 different labels"):
        ViterbiClassifier().fit(np.ones((2000, 1)), np.arange(2000))
    with pytest.raises(ValueError, match="temperature"):
        ViterbiClassifier(temperature=1e12).fit(POWER, y)
