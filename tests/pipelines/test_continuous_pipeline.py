import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import balanced_accuracy_score

from skeeg import make_continuous_pipeline
from skeeg.datasets import make_continuous_tasks
from skeeg.preprocessing import sliding_windows


@pytest.fixture(scope="module")
def split():
    data = make_continuous_tasks(300, sfreq=100, random_state=5)
    windows = sliding_windows(data.X, step=0.5, sfreq=100, labels=data.y)
    return np.split(windows.X, [400]), np.split(windows.y, [400])


def test_decodes_better_than_frame_by_frame_and_streams(split):
    (X, X_new), (y, y_new) = split
    model = make_continuous_pipeline(100).fit(X, y)
    states, stream = model.predict(X_new), model[-1].stream()
    live = [stream.update(model[:-1].transform(x[np.newaxis]))[0] for x in X_new[:40]]
    assert_array_equal(live, states[:40])
    alone = model.set_params(viterbi__decoding="none").score(X_new, y_new)
    assert np.mean(states == y_new) > max(0.75, alone + 0.03)


def test_units_do_not_matter_under_an_average_reference(split):
    (X, _), (y, _) = split
    X, y = X[:150] - X[:150].mean(axis=1, keepdims=True), y[:150]
    found = [make_continuous_pipeline(100).fit(Z, y).predict_proba(Z) for Z in (X, 1e6 * X)]
    assert_allclose(*found, atol=1e-4)


def test_band_above_nyquist_is_refused():
    with pytest.raises(ValueError, match="Nyquist"):
        make_continuous_pipeline(50)


def test_follows_imagined_movement_in_a_real_run(data_dir):
    names = ["Fc3.", "Fc4.", "C5..", "C3..", "C1..", "C2..", "C4..", "C6..", "Cp3.", "Cp4."]
    raws = [mne.io.read_raw_edf(data_dir / f"physionet/S007R{run:02}.edf") for run in (4, 8, 12)]
    windows = sliding_windows(raws, step=0.5, ch_names=names)
    train = windows.groups < 2
    model = make_continuous_pipeline(windows.sfreq).fit(windows.X[train], windows.y[train])
    assert balanced_accuracy_score(windows.y[~train], model.predict(windows.X[~train])) > 0.45
