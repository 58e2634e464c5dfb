import numpy as np
import pytest
from hypothesis import given
from pyriemann.estimation import Covariances
from scipy import signal

from skeeg import CSP, LocalTangentSpace, Recentering, TylerCovariances
from skeeg.datasets import make_motor_imagery
from skeeg.metrics import scale_invariant_distance
from tests.planted import covariances, invertible, mixed_sources, seeds

X = mixed_sources(0)[0]


def plain(normalization="sample", **params):
    return TylerCovariances(normalization, shrinkage=None, tol=1e-10, **params)


def test_one_trial_is_pyriemanns_tyler():
    theirs = Covariances("tyl", assume_centered=True, tol=1e-12, n_iter_max=500).transform(X[:1])
    assert scale_invariant_distance(plain().fit_transform(X[:1]), theirs) < 1e-6


@given(seeds)
def test_scale_of_each_sample_is_ignored(seed):
    scaled = X * 10 ** np.random.default_rng(seed).uniform(-3, 3, (30, 1, 120))
    model = plain().fit(X)
    np.testing.assert_allclose(model.transform(scaled), model.transform(X), atol=1e-10)
    refitted = plain().fit_transform(scaled)
    assert scale_invariant_distance(refitted, model.transform(X)).max() < 1e-7


@pytest.mark.parametrize("normalization", ["sample", "window", "trial"])
@given(seeds)
def test_follows_a_remixing_of_channels(normalization, seed):
    A, model = invertible(np.random.default_rng(seed), 5), plain(normalization)
    np.testing.assert_allclose(
        model.fit_transform(A @ X), A @ model.fit_transform(X) @ A.T, atol=1e-7
    )


def test_scatter_is_the_mean_of_the_output_and_serves_new_trials():
    model = plain().fit(X[:20])
    np.testing.assert_allclose(model.transform(X[:20]).mean(axis=0), model.scatter_, atol=1e-8)
    power = np.einsum("ct,ct->t", X[25], np.linalg.solve(model.scatter_, X[25])) / 5
    np.testing.assert_allclose(model.power(X[25:26])[0], power)
    np.testing.assert_allclose(model.transform(X[25:26])[0], X[25] / power @ X[25].T / 120)


def test_windows_run_from_samples_to_trials():
    by_trial = plain("trial").fit_transform(X)
    np.testing.assert_allclose(plain("window", window=1).fit_transform(X), plain().fit_transform(X))
    np.testing.assert_allclose(plain("window", window=999).fit_transform(X), by_trial, atol=1e-8)
    np.testing.assert_allclose(plain("trial").fit_transform(covariances(X)), by_trial)


def test_trace_normalization():
    C = covariances(X)
    expected = 5 * C / np.trace(C, axis1=1, axis2=2)[:, None, None]
    np.testing.assert_allclose(plain("trace").fit_transform(1e-14 * X), expected)


def test_samples_need_epochs():
    with pytest.raises(ValueError, match=r"needs epochs.*'trial'"):
        TylerCovariances().fit(covariances(X))


def test_zero_padding_changes_nothing():
    padded = np.pad(X, [(0, 0), (0, 0), (7, 30)])
    np.testing.assert_allclose(
        TylerCovariances().fit_transform(padded), TylerCovariances().fit_transform(X)
    )


def test_automatic_shrinkage_counts_independent_samples():
    white = np.random.default_rng(0).standard_normal((30, 16, 400))
    narrow = signal.sosfilt(signal.butter(8, 0.25, output="sos"), white)
    assert TylerCovariances().fit(white).shrinkage_ == pytest.approx(16 / 12000, rel=0.15)
    assert TylerCovariances().fit(narrow).shrinkage_ == pytest.approx(16 / 3000, rel=0.2)


def test_fewer_samples_than_channels():
    short = np.random.default_rng(0).standard_normal((10, 32, 8))
    for model in (TylerCovariances(), TylerCovariances(shrinkage=None)):
        assert np.linalg.eigvalsh(model.fit_transform(short)).min() > 0


def test_power_points_to_artifacts():
    data = make_motor_imagery(40, artifact_fraction=0.2, random_state=0)
    peaks = TylerCovariances().fit(data.X).power(data.X).max(axis=1)
    assert peaks[data.has_artifact].min() > peaks[~data.has_artifact].max()


@pytest.mark.parametrize("normalization", ["sample", "window", "trial", "trace"])
def test_kept_power_follows_the_trial_by_its_exponent(normalization):
    model = TylerCovariances(normalization, keep_power=0.5).fit(X)
    np.testing.assert_allclose(model.transform(3 * X), 3 * model.transform(X))
    np.testing.assert_allclose(model.transform(0 * X[:1])[0], model.scatter_)


@pytest.mark.parametrize("n_channels", [1, 5])
def test_kept_power_is_the_plain_one_but_for_bursts(n_channels):
    rng = np.random.default_rng(0)
    clean = rng.standard_normal((40, n_channels, 400)) * rng.uniform(1, 2, (40, 1, 1))
    model, burst = TylerCovariances(keep_power=1).fit(clean), clean.copy()
    burst[..., :8] *= 100
    kept, spoiled = (np.log(np.einsum("nii->n", model.transform(Z))) for Z in (clean, burst))
    assert np.corrcoef(kept, np.log(np.mean(clean**2, axis=(1, 2))))[0, 1] > 0.99
    assert np.mean(spoiled - kept) < 0.3  # the plain power would rise by 5.3


@pytest.mark.parametrize("normalization", ["sample", "window"])
def test_subsample_gives_nearly_the_covariances_of_all(normalization):
    few, every = (TylerCovariances(normalization, max_samples=n) for n in (900, None))
    distances = scale_invariant_distance(few.fit_transform(X), every.fit_transform(X))
    assert 0 < distances.max() < 0.05


def test_trigger_left_in_the_array_leaves_the_other_channels_alone():
    trigger = np.zeros((30, 1, 120))
    trigger[::3, 0, 5] = 1e6
    found = TylerCovariances().fit_transform(np.hstack([X, trigger]))[:, :5, :5]
    assert scale_invariant_distance(found, TylerCovariances().fit_transform(X)).max() < 0.1


def test_trace_warns_of_channels_in_other_units():
    with pytest.warns(UserWarning, match="scale of channel 2"):
        TylerCovariances("trace").fit(X * np.array([1, 1, 1e3, 1, 1])[:, None])


def test_channel_that_changed_its_unit_since_fit_is_named():
    with pytest.warns(UserWarning, match="Channel 3.*unit"):
        TylerCovariances().fit(X).transform(X * np.array([1, 1, 1, 1e3, 1])[:, None])


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("model", [TylerCovariances("trial"), LocalTangentSpace(), CSP(2)])
def test_noise_as_large_as_the_signal_is_named_where_channels_are_alike(model, squared):
    rng = np.random.default_rng(0)
    epochs = (np.eye(8) + 1) @ rng.standard_normal((40, 8, 100))  # as neighbours on a scalp are
    epochs[20:, 5] += 2 * epochs.std() * rng.standard_normal((20, 100))
    data = epochs @ epochs.mT if squared else epochs
    model.fit(data[:10], np.arange(10) % 2).transform(data[10:20])
    with pytest.warns(UserWarning, match="Channel 5 is"):
        model.transform(data[20:])


@pytest.mark.parametrize("model", [TylerCovariances(), LocalTangentSpace(), CSP(2), Recentering()])
def test_a_corrupt_sample_is_refused_after_fit_too(model):
    corrupt = X.astype(float)
    corrupt[3, 1, 7] = 1e200
    with pytest.raises(ValueError, match="too large to square"):
        model.fit(X, np.arange(len(X)) % 2).transform(corrupt)
