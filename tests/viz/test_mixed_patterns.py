import mne
import numpy as np
import pytest
from matplotlib import pyplot

from skeeg import viz
from skeeg.datasets import make_motor_imagery

PLACES = [channel["loc"][:3] for channel in make_motor_imagery(2, random_state=0).info["chs"]][:8]
INFO = mne.create_info(24, 100, ["mag", "grad", "grad"] * 8)
for index, channel in enumerate(INFO["chs"]):
    channel["loc"][:3] = PLACES[index // 3]


def picture(pattern, **options):
    figure = viz.plot_patterns(pattern, INFO, **options)
    pyplot.close(figure)
    return [ax.get_title() for ax in figure.axes], [ax.images[0].get_array() for ax in figure.axes]


def test_each_type_has_its_own_map_and_scale_and_pairs_are_joined():
    sizes = np.arange(1.0, 9)
    titles, (mag, grad) = picture(np.outer(sizes, [1e-13, 3e-12, -4e-12]).ravel())
    assert titles == ["component 0, mag", "component 0, grad"]
    np.testing.assert_allclose(mag, grad, atol=1e-5)


def test_one_type_can_be_chosen():
    pattern = np.random.default_rng(0).standard_normal(24)
    np.testing.assert_array_equal(picture(pattern, ch_type="grad")[1][0], picture(pattern)[1][1])
    with pytest.raises(ValueError, match="'mag', 'grad'"):
        picture(pattern, ch_type="eeg")
