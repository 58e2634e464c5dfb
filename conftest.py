"""Settings and fixtures for every test, doctests included."""

import os
from pathlib import Path

import mne
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
mne.set_log_level("WARNING")

untimed = settings(deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.register_profile("quick", untimed, max_examples=15, derandomize=True)
settings.register_profile("thorough", untimed, max_examples=300, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public recordings; docs/measurements.md gives its layout."""
    if not os.environ.get("SKEEG_DATA"):
        pytest.skip("set SKEEG_DATA to the folder of recordings")
    return Path(os.environ["SKEEG_DATA"])
