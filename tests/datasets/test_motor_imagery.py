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
