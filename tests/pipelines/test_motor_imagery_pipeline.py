import mne
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from skeeg import BandPassFilter, make_motor_imagery_pipeline
from skeeg.datasets import make_motor_imagery


def test_beats_the_plain_tangent_space_on_four_simulated_classes():
    data = make_motor_imagery(200, n_classes=4, artifact_fraction=0.1, random_state=7)
    epochs = mne.EpochsArray(data.X, data.info)
    ours = make_motor_imagery_pipeline(data.sfreq).fit(epochs[:60], data.y[:60])
    peer = make_pipeline(
        BandPassFilter(128), Covariances("oas"), TangentSpace(), LogisticRegression()
    )
    peer.fit(data.X[:60], data.y[:60])
    assert ours.score(epochs[60:], data.y[60:]) > peer.score(data.X[60:], data.y[60:]) + 0.1


def test_band_beyond_nyquist_is_refused_at_once():
    with pytest.raises(ValueError, match="Nyquist"):
        make_motor_imagery_pipeline(50)
