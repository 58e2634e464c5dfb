import pickle
from functools import cache

import numpy as np
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score, cross_validate
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC

from skeeg import ViterbiClassifier
from skeeg.classification._gaussians import correlation_time

online = st.sampled_from(["causal", "window", "none"])


def sequence(seed, n_tasks=30, length=40, overlap=1, effect=1.0):
    rng = np.random.default_rng(seed)
    y = np.repeat(np.cumsum(rng.integers(1, 3, n_tasks)) % 3, length)
    noise = signal.lfilter(np.ones(overlap), overlap**0.5, rng.standard_normal((4, len(y))))
    return effect * np.eye(3, 4)[y] + noise.T, y


X, y = sequence(0)
X_new, y_new = sequence(1)


@cache
def fitted(decoding):
    return ViterbiClassifier(decoding=decoding).fit(X, y)


def test_more_context_decodes_better():
    scores = [fitted(d).score(X_new, y_new) for d in ("none", "causal", "offline")]
    assert scores[0] + 0.2 < scores[1] < scores[2]


def test_offline_path_equals_hmmlearn():
    hmm = pytest.importorskip("hmmlearn.hmm")
    ours = ViterbiClassifier(decoding="offline", covariance="full", shrinkage=None, temperature=1)
    ours.fit(X, y)
    peer = hmm.GaussianHMM(3, "full")
    peer.startprob_, peer.transmat_ = ours.priors_, ours.transitions_
    peer.means_ = np.array([X[y == k].mean(axis=0) for k in range(3)])
    peer.covars_ = np.array([np.cov(X[y == k].T, ddof=0) for k in range(3)])
    assert_array_equal(ours.predict(X_new), peer.predict(X_new))


@pytest.mark.parametrize("decoding", ["none", "causal"])
def test_tied_gaussians_equal_lda_as_the_estimator(decoding):
    options = {"decoding": decoding, "temperature": 1, "shrinkage": None}
    models = [ViterbiClassifier(e, **options) for e in (None, LinearDiscriminantAnalysis("lsqr"))]
    assert_allclose(*(model.fit(X, y).predict_proba(X_new) for model in models), atol=1e-5)


@given(online, st.integers(1, 1199))
def test_later_frames_never_change_earlier_output(decoding, cut):
    model, altered = fitted(decoding), np.r_[X_new[:cut], 100 * X[cut:]]
    assert_array_equal(model.predict_proba(altered)[:cut], model.predict_proba(X_new)[:cut])


@given(online, st.lists(st.integers(0, 200), max_size=30))
def test_stream_equals_batch(decoding, cuts):
    model = fitted(decoding)
    stream = model.stream()
    pieces = [(stream.update(part), stream.proba) for part in np.split(X_new, sorted(cuts))]
    labels, proba = map(np.concatenate, zip(*pieces, strict=True))
    assert_array_equal(labels, model.predict(X_new))
    assert_array_equal(proba, model.predict_proba(X_new))


@pytest.mark.parametrize("decoding", ["causal", "window", "none"])
def test_stream_does_not_grow(decoding):
    stream, sizes = fitted(decoding).stream(), []
    for part in np.split(X_new, 40):
        stream.update(part)
        sizes.append(len(pickle.dumps(stream)))
    assert sizes[-1] == sizes[1]


def test_stream_survives_a_bad_frame_and_a_refit():
    model = ViterbiClassifier().fit(X, y)
    stream, expected = model.stream(), model.predict(X_new)
    stream.update(X_new[:50])
    with pytest.raises(ValueError, match="NaN"):
        stream.update(np.full((1, 4), np.nan))
    model.fit(-X, y)
    assert_array_equal(stream.update(X_new[50:]), expected[50:])


@pytest.mark.parametrize("decoding", ["causal", "window", "offline", "none"])
@pytest.mark.parametrize("estimator", [None, KNeighborsClassifier(2)])
def test_probabilities_agree_with_predictions(decoding, estimator):
    model = ViterbiClassifier(estimator, decoding=decoding, temperature=3)
    proba = model.fit(X, np.array(["c", "a", "b"])[y]).predict_proba(X_new)
    assert_allclose(proba.sum(axis=1), 1)
    assert_array_equal(model.classes_[proba.argmax(axis=1)], model.predict(X_new))


def test_no_transition_is_counted_across_runs():
    labels = np.repeat([0, 1], 10)
    model = ViterbiClassifier(smoothing=0.5)
    assert_allclose(model.fit(X[:20], labels).transitions_[0], [9.5 / 11, 1.5 / 11])
    assert_allclose(model.fit(X[:20], labels, groups=labels).transitions_[0], [0.95, 0.05])


@pytest.mark.parametrize("decoding", ["causal", "window", "offline"])
def test_runs_are_decoded_apart(decoding):
    model = fitted(decoding)
    expected = np.concatenate([model.predict(part) for part in np.split(X_new, 120)])
    assert_array_equal(model.predict(X_new, groups=np.arange(1200) // 10 % 2), expected)


def test_cross_validation_needs_no_groups():
    assert cross_val_score(ViterbiClassifier(), X, y).min() > 0.75


def test_groups_are_routed_unasked():
    runs = np.arange(1200) // 40
    with sklearn.config_context(enable_metadata_routing=True):
        result = cross_validate(
            make_pipeline(FunctionTransformer(), ViterbiClassifier(temperature=1)),
            X,
            y,
            cv=LeaveOneGroupOut(),
            params={"groups": runs % 2},
            return_estimator=True,
        )
        direct = make_pipeline(ViterbiClassifier(temperature=1)).fit(X, y, groups=runs)
    assert result["test_score"].min() > 0.7
    assert np.ptp(direct[0].transitions_[0, 1:]) == 0


def test_temperature_follows_the_overlap():
    train, test = (sequence(seed, 40, 200, overlap=16, effect=0.8) for seed in (0, 1))
    tempered = ViterbiClassifier().fit(*train)
    assert fitted("causal").temperature_ < 2 < tempered.temperature_ <= 16
    assert tempered.score(*test) > ViterbiClassifier(temperature=1).fit(*train).score(*test) + 0.05


def test_an_absurd_frame_does_not_poison_later_ones():
    model = ViterbiClassifier(covariance="full").fit(X, y)
    assert_array_equal(model.predict(np.r_[1e200 * X[:1], X_new])[40:], model.predict(X_new)[39:])


def test_lone_frames_are_not_tempered():
    hot = ViterbiClassifier(decoding="none", temperature=50).fit(X, y)
    assert_array_equal(hot.predict_proba(X_new), fitted("none").predict_proba(X_new))


def test_weak_evidence_does_not_freeze_the_decoder():
    model = ViterbiClassifier().fit(*sequence(0, 40, 200, overlap=16, effect=0.2))
    assert model.temperature_ <= 16


@pytest.mark.parametrize("overlap", [1, 4, 16])
def test_correlation_time_of_a_moving_average(overlap):
    noise, _ = sequence(0, 100, 200, overlap, effect=0)
    assert correlation_time(noise) == pytest.approx(overlap, rel=0.2)


def test_only_skewed_features_are_compressed():
    power, new_power = np.exp(1.5 * X), np.exp(1.5 * X_new)
    plain, unskewed = (ViterbiClassifier(decoding="none", unskew=u) for u in (False, True))
    scores = [model.fit(power, y).score(new_power, y_new) for model in (plain, unskewed)]
    assert scores[1] > scores[0] + 0.03
    expected = unskewed.predict_proba(new_power)
    assert_allclose(unskewed.fit(1e-26 * power, y).predict_proba(1e-26 * new_power), expected)
    mixed = np.c_[power[:, 0], X[:, 1], -power[:, 2], 50 * (y == 0) + X[:, 3]]
    assert_array_equal(unskewed.fit(mixed, y).knees_ > 0, [True, False, False, False])


def test_shuffled_labels_warn_but_a_fixed_cycle_does_not():
    order = np.random.default_rng(0).permutation(1200)
    with pytest.warns(UserWarning, match="shuffled"):
        ViterbiClassifier().fit(X[order], y[order])
    ViterbiClassifier(decoding="none").fit(X[order], y[order])
    ViterbiClassifier().fit(X, np.arange(1200) % 3)


@pytest.mark.parametrize("covariance", ["tied", "full"])
def test_each_feature_may_have_its_own_unit_or_be_useless(covariance):
    model = ViterbiClassifier(covariance=covariance)
    expected = model.fit(X, y).predict_proba(X)
    odd = np.c_[X * [1e-15, 1, 1e9, 1] + [0, 1e3, 0, 0], np.full(1200, 0.1)]
    assert_allclose(model.fit(odd, y).predict_proba(odd), expected, atol=1e-5)


@pytest.mark.parametrize("covariance", ["tied", "full"])
def test_degenerate_classes(covariance):
    labels = np.repeat([0, 1, 2], [20, 20, 1])
    model = ViterbiClassifier(covariance=covariance, shrinkage=None)
    assert model.fit(labels[:, None], labels).score(labels[:, None], labels) == 1
    assert np.isfinite(model.fit(np.zeros((41, 2)), labels).predict_proba(X[:, :2])).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted("offline").stream(), "cannot stream"),
        (lambda: fitted("causal").predict(X, groups=[0, 1]), "1200 frames"),
        (lambda: fitted("causal").predict(X, groups=y * np.nan), "NaN at frame 0"),
        (lambda: ViterbiClassifier(LinearSVC()).fit(X, y), "predict_proba"),
        (lambda: ViterbiClassifier(temperature=0).fit(X, y), "temperature"),
        (lambda: ViterbiClassifier().fit(X[..., None], y), "n_frames, n_features"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("covariance", ["tied", "full"])
def test_relevance_finds_the_few_features_that_matter(covariance):
    def among_noise(seed):
        frames, labels = sequence(seed, 12, 60, overlap=8, effect=1.5)
        noise = [sequence(seed + k, 12, 60, overlap=8, effect=0)[0] for k in range(2, 30, 2)]
        return np.hstack([frames, *noise]), labels

    (known, labels), new = among_noise(0), among_noise(1)
    model = ViterbiClassifier(decoding="none", covariance=covariance, shrinkage=0.9, temperature=1)
    plain = model.fit(known, labels).score(*new)
    proba = model.set_params(relevance=2).fit(known, labels).predict_proba(new[0])
    assert model.score(*new) > plain + 0.05
    units = np.geomspace(1e-9, 1e3, 60)
    assert_allclose(
        model.fit(known * units, labels).predict_proba(new[0] * units), proba, atol=1e-6
    )
