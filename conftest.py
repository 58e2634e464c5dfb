"""Settings and fixtures for every test, doctests included."""

import os
import sys
from pathlib import Path

import mne
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

os.environ.setdefault("MPLBACKEND", "Agg")
mne.set_log_level("WARNING")

untimed = settings(deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.register_profile("quick", untimed, max_examples=15, derandomize=True)
settings.register_profile("thorough", untimed, max_examples=300, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """The tests are small and run side by side, where more BLAS threads only compete."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public recordings; docs/measurements.md gives its layout."""
    if not os.environ.get("SKEEG_DATA"):
        pytest.skip("set SKEEG_DATA to the folder of recordings")
    return Path(os.environ["SKEEG_DATA"])
