"""One channel's size does not decide the features."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skeeg import NTFFeatures, TuckerFeatures

rng = np.random.default_rng(0)
X = np.einsum("nr,cr,fr,tr->ncft", *(rng.gamma(3, size=(n, 2)) for n in (30, 6, 9, 5)))
X *= rng.gamma(100, 0.01, X.shape)
MODELS = [
    TuckerFeatures(2),
    NTFFeatures(2, random_state=0),
    NTFFeatures(2, loss="frobenius", merge_modes=True, random_state=0),
    NTFFeatures(2, time_axis="frames", select=0.8, projection="nonnegative", random_state=0),
]


def error(model, gains):
    gains = np.reshape(gains, (-1, 1, 1))
    model = clone(model).fit(X * gains)
    return np.linalg.norm(model.inverse_transform(model.transform(X * gains)) / gains - X)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(
    "gains", [[1, 1, 30, 1, 1, 1], [1e6, 1, 1, 1e-8, 1, 1], [1e-13, 1e-11] * 3]
)
def test_every_channel_is_rebuilt_as_well_as_from_clean_data(model, gains):
    assert error(model, gains) < 1.1 * error(model, 1)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_ordinary_channels_are_left_alone_and_true_scales_all(model):
    unscaled = clone(model).set_params(scale_channels=False)
    assert_allclose(clone(model).fit_transform(X), unscaled.fit_transform(X), rtol=0)
    model, gains = clone(model).set_params(scale_channels=True), 2.0 ** np.arange(6)
    plain, mixed = (model.fit_transform(Z) for Z in (X, X * gains[:, None, None]))
    assert_allclose(mixed / mixed.std(), plain / plain.std(), atol=1e-6)


def test_a_loud_column_of_a_table_is_named():
    table = X[:, :, 0, 0] * [1, 1, 1e6, 1, 1, 1]
    with pytest.warns(UserWarning, match="Column 2.*scale_channels=True"):
        TuckerFeatures(2).fit(table)
    assert TuckerFeatures(2, scale_channels=True).fit(table).channel_scales_[2] > 1e5


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (NTFFeatures(3000), "n_components"),
        (NTFFeatures(2, n_init=10**9), "n_init"),
        (TuckerFeatures(3000), "n_components"),
    ],
)
def test_absurd_requests_are_refused_by_name(model, name):
    with pytest.raises(ValueError, match=name):
        model.fit(np.ones((2, 2, 4000)))
