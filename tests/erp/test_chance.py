"""Without codes: the test against chance, and a flash's own response against its neighbours'."""

import warnings

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from skeeg.erp import CoupledCPDClustering, WeakEvidenceWarning
from skeeg.erp._neighbours import flash_interval
from skeeg.erp._whitening import Timing, cosine_coefficients, fit_whitener, whiten_trials
from tests.erp.test_clustering import fit, simulate


@pytest.mark.parametrize("setting", ["mixture", "plain", "template", "references"])
def test_a_recording_with_no_targets_gets_the_warning(setting):
    data, clean = simulate(300, 2.5, target_fraction=0.2), simulate(60, 3.73, seed=9)
    parameters = {"template": {"template": clean.template}, "references": {"references": clean.X}}
    parameters = parameters.get(setting, {"method": setting}) | {"target_fraction": 0.2}
    assert fit(data.X, **parameters).evidence_ > 3
    with pytest.warns(WeakEvidenceWarning, match="no better than chance"):
        assert fit(data.X[data.y == 0], **parameters).evidence_ < 3


@pytest.mark.parametrize("interval", [0.175, 0.25])
def test_an_early_response_is_not_given_to_the_flash_before(interval):
    data = simulate(500, 2.5, target_fraction=1 / 6, flash_interval=interval, latency=0.2)
    assert roc_auc_score(data.y, fit(data.X, target_fraction=1 / 6).trial_factors_[:, 0]) > 0.9


def test_flashes_too_fast_to_tell_apart_get_the_warning():
    data = simulate(1200, 4, target_fraction=1 / 12, flash_interval=0.11, latency=0.28)
    with pytest.warns(WeakEvidenceWarning, match="neighbouring flash"):
        assert fit(data.X, target_fraction=1 / 12).neighbour_probability_ > 0.4


@pytest.mark.parametrize("snr", [1, 4])
def test_one_target_in_36_works_or_warns(snr):
    data = simulate(720, snr, target_fraction=1 / 36, flash_interval=0.3, latency=0.3)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = CoupledCPDClustering(3, target_fraction=1 / 36, random_state=0).fit(data.X)
    warned = WeakEvidenceWarning in [warning.category for warning in caught]
    assert warned != (roc_auc_score(data.y, model.trial_factors_[:, 0]) > 0.9)


@pytest.mark.parametrize(("interval", "expected"), [(0.08, 0.08), (0.3, 0.3), (1.0, None)])
def test_the_flash_interval_is_found_in_any_order(interval, expected):
    X = np.random.default_rng(0).permutation(simulate(200, 1, flash_interval=interval).X)
    coefficients = cosine_coefficients(X, Timing(-0.2, 0.8, (0.15, 0.6)))
    found = flash_interval(whiten_trials(fit_whitener(coefficients), coefficients))
    assert found == pytest.approx(expected, abs=0.01)
