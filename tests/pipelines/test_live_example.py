"""examples/live.py from end to end. The playback board reads a file, and opens no socket."""

import re
from types import SimpleNamespace

import mne
import numpy as np
import pytest

pytest.importorskip("brainflow")
from examples import live as example

DECISION = re.compile(r"^ *([\d.]+) s  (\w+)", re.M)


def test_simulated_playback_gives_the_decisions_of_the_whole_signal(capsys):
    example.main(["--speed", "200", "--seconds", "30"])
    out, raw = capsys.readouterr().out, example.simulate()
    live, _ = example.train(raw.copy().crop(0, 120, include_tmax=False), None)
    expected = live.update(raw.crop(120, 150).get_data())
    assert [state for _, state in DECISION.findall(out)] == expected.states.tolist()
    assert float(re.search(r"accuracy (\S+)", out)[1]) > 0.7


def test_a_file_with_a_bad_span_is_played_back(tmp_path, capsys):
    raw, file = example.simulate().crop(0, 45), tmp_path / "session_raw.fif"
    raw.annotations.append(35, 2, "BAD_cable")
    raw.save(file)
    example.main([str(file), "--speed", "200", "--halflife", "30"])
    times = 30 + np.array([float(time) for time, _ in DECISION.findall(capsys.readouterr().out)])
    assert times.min() < 31.1
    assert times.max() > 44
    assert not ((times > 35) & (times < 37.9)).any()
    raw.set_annotations(mne.Annotations([], [], [])).save(file, overwrite=True)
    with pytest.raises(SystemExit, match="annotations"):
        example.main([str(file)])


def test_the_packet_counter_tells_of_lost_samples():
    def packets(*counts):
        rows = np.zeros((max(example.EEG) + 1, len(counts)))
        rows[example.COUNTER] = counts
        return rows

    board = SimpleNamespace(get_board_data=[packets(3, 7, 8), packets(253, 254, 255, 0)].pop)
    recorder = SimpleNamespace(update=lambda chunk, lost: (lost, chunk.shape[1]))
    assert list(example.decode(board, recorder, 2, 12)) == [(0, 4), (2, 1), (3, 2)]
