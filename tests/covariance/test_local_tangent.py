import numpy as np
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
