import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.tangentspace import TangentSpace

from skeeg import BandPassFilter, LocalTangentSpace
from skeeg.datasets import make_motor_imagery
from tests.planted import covariances, mixed_sources

C = covariances(mixed_sources(0)[0])


def test_without_locality_is_pyriemanns_tangent_space():
    found = LocalTangentSpace(0).fit_transform(C)
    np.testing.assert_allclose(found, TangentSpace().fit_transform(C), atol=1e-4)


def test_weights_fall_with_distance_on_the_scalp():
    data = make_motor_imagery(20, random_state=0)
    weights = LocalTangentSpace().fit(BandPassFilter(128).fit_transform(data.X)).weights_
    positions = np.array([channel["loc"][:3] for channel in data.info["chs"]])
    distances = np.linalg.norm(positions - positions[:, None], axis=2)
    pairs = np.triu_indices(22, 1)
    assert np.corrcoef(weights[pairs], distances[pairs])[0, 1] < -0.7
    np.testing.assert_allclose(np.diag(weights), 1)


def test_channel_order_only_reorders_the_features():
    forward, backward = (LocalTangentSpace().fit_transform(Z) for Z in (C, C[:, ::-1, ::-1]))
    np.testing.assert_allclose(np.sort(forward), np.sort(backward), atol=1e-8)


@pytest.mark.parametrize("exact", [True, False])
def test_no_channels_unit_changes_a_feature(exact):
    gains = 10.0 ** np.linspace(-13, 6, C.shape[1])
    model = LocalTangentSpace(exact=exact)
    assert_allclose(
        model.fit_transform(C * np.outer(gains, gains)), model.fit_transform(C), 0, 1e-8
    )


def test_without_locality_mixed_units_only_turn_the_features():
    gains = 10.0 ** np.linspace(-13, 6, C.shape[1])
    plain, mixed = (LocalTangentSpace(0).fit_transform(Z) for Z in (C, C * np.outer(gains, gains)))
    assert_allclose(mixed @ mixed.T, plain @ plain.T, atol=1e-8)


def overall_power(features):
    rows, columns = np.triu_indices(C.shape[1])
    return features[:, rows == columns].mean(axis=1)


def test_tempered_power_is_kept_only_as_far_as_the_classes_differ_in_it():
    y, n = np.arange(len(C)) % 2, C.shape[1]
    unit = C / np.linalg.det(1e10 * C)[:, None, None] ** (1 / n)
    unrelated = np.where(np.arange(len(C)) % 4 < 2, 1, 2)
    model = LocalTangentSpace(overall_power="tempered")
    found = overall_power(model.fit_transform(unit * (1 + y)[:, None, None], y))
    assert_allclose(found, (2 * y - 1) * np.log(2) * np.tanh(0.5) / n**0.5, atol=1e-6)
    assert model.fit(unit * unrelated[:, None, None], y).power_weight_ < 0.3 / n**0.5
    for no_classes in (None, np.linspace(0, 1, len(C)), np.eye(2)[y]):
        assert model.fit(unit, no_classes).power_weight_ == pytest.approx(n**-0.5)


def test_tempered_power_is_bounded_and_other_units_are_named():
    model = LocalTangentSpace(overall_power="tempered").fit(C)
    gains = np.geomspace(1e-4, 1e4, 41)[:, None, None]
    found = overall_power(model.transform(gains * C[0]))
    assert abs(found).max() <= model.power_reach_ * model.power_weight_
    assert abs(found[[0, -1]]).max() < 1e-3
    with pytest.warns(UserWarning, match=r"1e\+06 times.*units"):
        assert_allclose(overall_power(model.transform(1e12 * C)), 0, atol=1e-6)
