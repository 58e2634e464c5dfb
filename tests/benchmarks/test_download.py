"""MNE's and MOABB's own readers, on stand-ins for the files that they would download."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

pytestmark = pytest.mark.filterwarnings("ignore:Montage name:FutureWarning")  # inside MOABB


@pytest.fixture(autouse=True)
def _offline(monkeypatch):
    for name in ("socket.getaddrinfo", "socket.socket.connect"):
        monkeypatch.setattr(name, lambda *_, **__: pytest.fail("The network was asked for."))


@pytest.fixture
def serve(monkeypatch, tmp_path):
    """Answer MOABB's requests from MAT files, given by name."""

    def install(files):
        for name, content in files.items():
            savemat(tmp_path / name, content)
        for name in ("MNE_DATA", "MNE_DATASETS_BNCI_PATH", "_MNE_FAKE_HOME_DIR"):
            monkeypatch.setenv(name, str(tmp_path))
        monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")  # or it asks a mirror first
        monkeypatch.setattr(
            "moabb.datasets.download.data_dl", lambda url, *_: str(tmp_path / url.split("/")[-1])
        )

    return install


def test_physionet(benchmarks, monkeypatch, tmp_path):
    asked = []

    def load_data(subjects, runs, *, update_path):
        asked.append(runs)
        file = tmp_path / "cached.edf"
        file.write_text(f"{subjects} {runs}")
        return [file]

    monkeypatch.setattr(mne.datasets.eegbci, "load_data", load_data)
    for _ in range(2):
        benchmarks("_download").fetch_physionet(tmp_path / "data", [2])
    assert sorted(asked) == [3, 4, 7, 8, 11, 12]
    assert (tmp_path / "data/physionet/S002R07.edf").read_text() == "2 7"
    assert benchmarks("_recordings").physionet_subjects(tmp_path / "data") == [2]


def test_2b(benchmarks, serve, tmp_path):
    x, labels, starts = np.zeros((9000, 6)), [1, 2, 2, 1], 1 + 2100 * np.arange(4)
    for start, label in zip(starts, labels, strict=True):  # the cue comes 3 s into a trial
        x[start + 749 : start + 1749, 2 * label - 2] = 10 * np.sin(np.arange(1000) * 0.3)
    x[-100:] = np.nan
    run = {"X": x, "trial": starts, "y": labels, "fs": 250, "artifacts": np.zeros(4)}
    run |= {"classes": np.array(["left hand", "right hand"], object), "age": 25, "gender": "female"}
    serve({"B01T.mat": {"data": np.array([run] * 3)}, "B01E.mat": {"data": np.array([run] * 2)}})
    benchmarks("_download").fetch_2b(tmp_path / "data", [1])
    X, y, sessions = benchmarks("_recordings").bci4_2b(tmp_path / "data")[1]
    assert X.shape == (20, 3, 500)
    np.testing.assert_array_equal(sessions, np.repeat([1, 2, 3, 4, 5], 4))
    np.testing.assert_allclose(X.std(axis=2), 7.07 * np.eye(3)[2 * y], atol=0.2)


def test_spellers(benchmarks, serve, tmp_path):
    rng, wanted = np.random.default_rng(0), np.array([8, 33])
    codes = np.concatenate([1 + rng.permutation(12) for _ in range(30)])
    row, column = np.divmod(np.repeat(wanted, 180), 6)
    targets, onsets = (codes == 1 + column) | (codes == 7 + row), 300 + 20 * np.arange(360)
    run = np.vstack([rng.standard_normal((9, 8000)), np.zeros((2, 8000))])
    for lag in range(4):  # a flash stays on for some samples
        run[9, onsets + lag], run[10, onsets + lag] = codes, targets
    serve({"s3.mat": {"s3": {"train": run, "test": run}}})
    benchmarks("_download").fetch_spellers(tmp_path / "data", [3])
    user = benchmarks("_recordings").spellers(tmp_path / "data")["grid3"]
    assert user.X.shape == (360, 8, 256)
    for found, expected in (user.symbols, wanted), (user.y, targets), (user.onsets, onsets):
        np.testing.assert_array_equal(found, expected)
