import pytest

from skeeg import TensorArtifactRemover
from skeeg.datasets import make_artifacts


@pytest.fixture(scope="session")
def simulated():
    return make_artifacts(sfreq=128, random_state=0)


@pytest.fixture(scope="session")
def fitted(simulated):
    """Shared between tests: copy it before changing it."""
    return TensorArtifactRemover(128, random_state=0).fit(simulated.X)


@pytest.fixture(scope="session")
def tense():
    return make_artifacts(
        30, muscle_amplitude=40e-6, tension_amplitude=25e-6, sfreq=128, random_state=0
    )


@pytest.fixture(scope="session")
def relaxer(tense):
    return TensorArtifactRemover(128, muscle=True, random_state=0).fit(tense.X)
