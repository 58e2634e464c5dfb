import numpy as np
import pytest
from pyriemann.geometry.distance import distance_riemann

from skeeg import CSP, BandPassFilter, TylerCovariances
from skeeg.datasets import make_motor_imagery, make_perturbed_covariances, make_wishart_covariances
from tests.planted import cosines, covariances, positive_definite


def test_csp_recovers_the_planted_patterns():
    data = make_motor_imagery(120, snr=1, erd=0.6, random_state=0)
    C = TylerCovariances().fit_transform(BandPassFilter(data.sfreq).fit_transform(data.X))
    csp = CSP(2).fit(C, data.y)
    assert cosines(csp.patterns_[np.argsort(csp.eigenvalues_[:2])], data.patterns).min() > 0.95


def test_truth_describes_the_data():
    params = {"n_classes": 4, "wrong_label_fraction": 0.25, "random_state": 0}
    data = make_motor_imagery(80, **params)
    assert np.sum(data.y != data.y_true) == 20
    assert [data.ch_names[i] for i in data.patterns.argmax(axis=1)] == ["C4", "C3", "Cz", "C5"]
    engaged = np.eye(4, dtype=bool)[data.y_true]
    assert data.sources[engaged].std() / data.sources[~engaged].std() == pytest.approx(0.65, 0.1)
    np.testing.assert_array_equal(make_motor_imagery(80, **params).X, data.X)


def test_more_people_and_days_leave_the_earlier_ones_as_they_were():
    options = {"ch_names": ["C3", "Cz", "C4"], "duration": 0.25, "random_state": 0}
    few = make_motor_imagery(2, n_subjects=2, **options)
    many = make_motor_imagery(2, n_subjects=3, n_sessions=2, **options)
    shared = (many.subjects < 2) & (many.sessions == 0)
    np.testing.assert_allclose(many.X[shared], few.X, atol=1e-15)
    assert many.y.reshape(6, 2).sum(axis=1).tolist() == [1] * 6


def test_people_differ_more_than_days_and_neither_without_jitter():
    options = {"n_subjects": 12, "n_sessions": 2, "duration": 0.25, "random_state": 0}
    data = make_motor_imagery(2, **options)
    for truth in (data.patterns / data.channel_gains[:, :, None], data.mu_freqs):
        assert truth.std(axis=0).mean() > 2 * truth.std(axis=1).mean() > 0
    alike = make_motor_imagery(2, subject_jitter=0, session_jitter=0, **options)
    typical = make_motor_imagery(2).patterns
    np.testing.assert_allclose(alike.patterns - typical, 0, atol=1e-6)
    assert len(np.unique(alike.X[:, 0, 0])) == len(alike.X)


def test_each_days_truth_describes_its_signals():
    data = make_motor_imagery(30, n_subjects=3, n_classes=4, snr=100, random_state=0)
    for subject, (patterns, mu) in enumerate(zip(data.patterns, data.mu_freqs, strict=True)):
        own = data.subjects == subject
        planted = data.gain[own, None] * (patterns[0].T @ data.sources[own])
        assert (data.X[own] - planted).std() < 0.1 * planted.std()
        power = np.mean(abs(np.fft.rfft(data.sources[own])) ** 2, axis=(0, 1))[:31]
        assert np.average(np.arange(31) / 2, weights=power) == pytest.approx(mu[0], abs=0.3)


def test_unknown_electrode_is_named():
    with pytest.raises(ValueError, match="Q9"):
        make_motor_imagery(ch_names=["C3", "Q9"])


def test_perturbed_covariances_lie_uniformly_far_from_their_centres():
    rng = np.random.default_rng(0)
    centres = np.array([positive_definite(rng, 4) for _ in range(2)])
    data = make_perturbed_covariances(centres, 200, n_times=3000, random_state=0)
    distances = distance_riemann(data.covariances, centres[data.y])
    np.testing.assert_allclose(np.quantile(distances, [0, 0.5, 1]), [0, 2.5, 5], atol=0.4)
    assert distance_riemann(covariances(data.X), data.covariances).max() < 0.2


def test_wishart_centres_part_in_proportion():
    near, far = (
        make_wishart_covariances(400, n_channels=4, dissimilarity=d, random_state=0)
        for d in (0.1, 1)
    )
    assert distance_riemann(*near.centres) == pytest.approx(0.1 * distance_riemann(*far.centres))
    assert distance_riemann(near.X[near.y == 1].mean(axis=0), near.centres[1]) < 0.03
