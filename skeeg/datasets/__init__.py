"""Simulated EEG with known truth. Nothing is downloaded."""

from skeeg.datasets._artifacts import make_artifacts
from skeeg.datasets._continuous import make_continuous_tasks
from skeeg.datasets._covariances import make_perturbed_covariances, make_wishart_covariances
from skeeg.datasets._motor_imagery import make_motor_imagery
from skeeg.datasets._p300 import make_p300

__all__ = [
    "make_artifacts",
    "make_continuous_tasks",
    "make_motor_imagery",
    "make_p300",
    "make_perturbed_covariances",
    "make_wishart_covariances",
]
