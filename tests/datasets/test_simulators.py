"""What holds for every simulator."""

from functools import partial

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skeeg import datasets
from skeeg.datasets._head import HEAD_RADIUS, lead_field, make_info, random_dipoles

perturbed = partial(datasets.make_perturbed_covariances, [np.eye(3)])


def test_the_lead_field_is_mnes():
    info = make_info(["Cz", "T7", "Oz", "TP9", "Fp1"], 100)
    positions, orientations = random_dipoles(9, np.random.RandomState(0))
    orientations /= np.linalg.norm(orientations, axis=1, keepdims=True)
    sources = mne.setup_volume_source_space(pos={"rr": positions, "nn": orientations})
    sphere = mne.make_sphere_model((0, 0, 0), HEAD_RADIUS)
    gain = mne.make_forward_solution(info, None, sources, sphere, meg=False)["sol"]["data"]
    expected = np.einsum("cdk,dk->dc", gain.reshape(5, 9, 3), orientations)
    # MNE's fit of the three dipoles varies a little with SciPy's version.
    assert_allclose(lead_field(info, positions, orientations), expected, atol=0.01 * expected.max())


def test_simulators_are_silent_and_leave_the_log_level_alone(capsys, monkeypatch):
    with mne.use_log_level("info"), monkeypatch.context() as patch:
        patch.setattr(mne.utils.logger, "setLevel", pytest.fail)
        datasets.make_motor_imagery(2, duration=0.25)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("simulator", "name", "value"),
    [
        (datasets.make_artifacts, "duration", 1e9),
        (datasets.make_artifacts, "sfreq", 1e9),
        (datasets.make_artifacts, "muscle_amplitude", 40),
        (datasets.make_continuous_tasks, "task_duration", 15000),
        (datasets.make_continuous_tasks, "n_runs", 10**9),
        (datasets.make_continuous_tasks, "ch_names", ["Cz", "Cz"]),
        (datasets.make_motor_imagery, "duration", 500),
        (datasets.make_motor_imagery, "n_subjects", 10**9),
        (datasets.make_motor_imagery, "n_sessions", 10**9),
        (datasets.make_motor_imagery, "power_spread", 400),
        (datasets.make_motor_imagery, "ch_names", []),
        (datasets.make_p300, "n_users", 10**9),
        (datasets.make_p300, "sfreq", 1e12),
        (datasets.make_wishart_covariances, "n_channels", 10**6),
        (datasets.make_wishart_covariances, "n_epochs", 10**12),
        (perturbed, "n_times", 10**12),
        (perturbed, "spread", 1e3),
    ],
)
def test_absurd_requests_are_refused_by_name(simulator, name, value):
    with pytest.raises(ValueError, match=name):
        simulator(**{name: value})


@pytest.mark.parametrize(
    ("simulator", "checksum"),
    [
        (datasets.make_p300, -1.5025626e-03),
        (datasets.make_motor_imagery, -1.5203898e-05),
        (datasets.make_artifacts, 2.0133025e-02),
        (datasets.make_continuous_tasks, -1.2193536e-03),
    ],
)
def test_a_seed_gives_what_it_gave_in_the_first_release(simulator, checksum):
    X = simulator(4, random_state=0).X.ravel()
    assert np.sin(np.sqrt(np.arange(len(X)))) @ X == pytest.approx(checksum, rel=1e-5)
