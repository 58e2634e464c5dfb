import mne
import numpy as np
import pytest

from skeeg import NTFFeatures, TuckerFeatures, tensor, viz
from tests.viz.test_mixed_patterns import INFO

UNITS = np.tile([1e-13, 3e-11, 4e-11], 8)[:, None]
rng = np.random.default_rng(0)
X = UNITS * np.einsum("n,c,t->nct", rng.random(6), np.repeat(np.arange(3.0, 11), 3), rng.random(9))


@pytest.mark.parametrize(
    "fit",
    [lambda: NTFFeatures(1).fit(X), lambda: TuckerFeatures(1).fit(mne.EpochsArray(X, INFO))],
)
def test_each_type_has_its_own_column_of_maps(fit):
    model = fit()
    mag, grad, _ = viz.plot_components(model, INFO).axes
    assert (mag.get_title(), grad.get_title()) == ("mag", "grad")
    np.testing.assert_allclose(mag.images[0].get_array(), grad.images[0].get_array(), atol=1e-3)
    alone, _ = viz.plot_components(model, INFO, ch_type="grad").axes
    np.testing.assert_array_equal(alone.images[0].get_array(), grad.images[0].get_array())


def test_held_out_errors_are_drawn():
    choice = tensor.choose_rank(X / UNITS, 2, cv=2, n_init=1, random_state=0)
    panel = viz.plot_rank_choice(choice).axes[1]
    assert panel.get_ylabel() == "held-out error"
    np.testing.assert_array_equal(panel.lines[-2].get_ydata(), choice.errors.mean(axis=1))
