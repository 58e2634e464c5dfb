"""Units, flat channels, offsets and padding change nothing that the CSP family gives."""

import numpy as np
import pytest
from hypothesis import given
from scipy import signal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skeeg import CSP, DivergenceCSP, KurtosisUCSP, LpCSP, TylerCovariances
from tests.planted import mixed_sources, seeds

X, y, _ = mixed_sources(0)
OFFSETS = 1e4 * np.arange(-2.5, 2)[:, None]
every_model = pytest.mark.parametrize(
    "model",
    [
        CSP(2),
        CSP(2, reg="ledoit_wolf", tikhonov=0.1, norm_trace=True, standardize=True),
        DivergenceCSP(2, penalty=0.1, reg=0.1),
        LpCSP(2),
        KurtosisUCSP(2),
        make_pipeline(TylerCovariances(keep_power=1), CSP(2)),
        make_pipeline(TylerCovariances("window", window=10, shrinkage=None), CSP(2)),
    ],
    ids=["CSP", "regularized", "divergence", "Lp", "kurtosis", "Tyler", "windows"],
)


def features(model, train, test=None):
    found = clone(model).fit(train, y).transform(train if test is None else test)
    return found - found[1:].mean(axis=0)


@every_model
@pytest.mark.parametrize("referenced", [False, True])
def test_each_channel_may_have_its_own_unit(model, referenced):
    Z = X - referenced * X.mean(axis=1, keepdims=True)
    gains = np.array([1e6, 1e-6, 1, 1e6, 1e-3])[:, None]
    np.testing.assert_allclose(features(model, gains * Z), features(model, Z), atol=1e-5)


@given(seeds)
def test_several_classes_in_any_units(seed):
    X, y, _ = mixed_sources(seed, n_classes=4)
    gains = 10 ** np.random.default_rng(seed).uniform(-6, 6, (5, 1))
    model = CSP(transform_into="covariances")
    np.testing.assert_allclose(
        model.fit_transform(gains * X, y), model.fit_transform(X, y), atol=1e-7
    )


def test_tesla_is_not_taken_for_rounding_noise_beside_microvolts():
    mixed = X * np.array([1e-14, 10, 10, 10, 10])[:, None]
    np.testing.assert_allclose(features(CSP(), mixed), features(CSP(), X), atol=1e-8)


@every_model
def test_channel_of_rounding_noise_is_ignored_even_when_it_comes_alive(model):
    noise = np.random.default_rng(1).standard_normal((30, 1, 120))
    train, test = (np.hstack([X, size * noise]) for size in (1e-15, 1))
    np.testing.assert_allclose(features(model, train, test), features(model, X), atol=1e-4)


@every_model
def test_offsets_leave_what_removing_the_means_would(model):
    centred = X - X.mean(axis=2, keepdims=True)
    expected = features(model, centred)
    np.testing.assert_allclose(features(model, X + OFFSETS), expected, atol=1e-5)
    np.testing.assert_allclose(features(model, centred, X + OFFSETS), expected, atol=1e-5)


@every_model
@pytest.mark.parametrize("offsets", [0, 1])
def test_padding_of_any_length_changes_nothing(model, offsets):
    Z = X + offsets * OFFSETS
    pads = [(10 * (i % 4), 200 - 10 * (i % 4)) for i in range(30)]
    padded = np.array([np.pad(x, [(0, 0), pad]) for x, pad in zip(Z, pads, strict=True)])
    np.testing.assert_allclose(features(model, padded), features(model, Z), atol=1e-5)


@every_model
def test_stuck_and_rounding_noise_epochs_are_as_zeros(model):
    zero, stuck, noise = (
        np.concatenate([x[None], X[1:]]) for x in (0 * X[0], 0 * X[0] + OFFSETS, 1e-14 * X[0])
    )
    for flawed in (stuck, noise):
        np.testing.assert_allclose(features(model, flawed), features(model, zero), atol=1e-5)


def test_ringing_into_padding_is_not_raised_to_full_weight():
    sos = signal.butter(2, [0.16, 0.6], "bandpass", output="sos")
    model = make_pipeline(TylerCovariances(), CSP(2))
    clean, padded = (signal.sosfilt(sos, np.pad(X, [(0, 0), (0, 0), (0, n)])) for n in (0, 240))
    assert abs(features(model, padded) - features(model, clean)).mean() < 0.1
