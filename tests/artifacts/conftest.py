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
