"""Decode EEG live, from BrainFlow's playback board, which needs no hardware.

    python examples/live.py                  # a simulated person
    python examples/live.py session_raw.fif  # your recording, whose annotations name the tasks

The first two thirds of the recording train an artifact remover and a decoder. The rest is played
back in real time, and each decision is shown as it comes. For a real amplifier, open its board in
place of `playback`, train on a recording from it, and keep `decode` as it is.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

import skeeg
from skeeg.datasets import make_continuous_tasks
from skeeg.preprocessing import sliding_windows

# A playback file has the layout of some real board, which is never opened. This one has 128 rows
# of EEG, in microvolts, and a packet counter.
LAYOUT = BoardIds.FREEEEG128_BOARD
EEG, COUNTER = BoardShim.get_eeg_channels(LAYOUT), BoardShim.get_package_num_channel(LAYOUT)
COUNTER_PERIOD = 256
STEP = 0.25  # seconds between decisions
POLL, PATIENCE = 0.02, 10  # seconds between reads, and of silence before giving up


def simulate() -> mne.io.BaseRaw:
    """Give three minutes of changing tasks, with blinks and an amplifier's offsets."""
    names = ["Fp1", "Fp2", "C3", "Cz", "C4", "CP1", "CP2", "Pz"]
    data = make_continuous_tasks(180, task_duration=10, erd=0.6, ch_names=names, random_state=0)
    rng, times = np.random.default_rng(0), np.arange(len(data.y)) / data.sfreq
    blinks = sum(np.exp(-(((times - at) / 0.08) ** 2)) for at in rng.uniform(0, 180, 40))
    eyes = 1e-6 * np.outer([150, 150, 20, 22, 20, 12, 12, 8], blinks)
    offsets = rng.uniform(-0.02, 0.02, (len(names), 1))
    return mne.io.RawArray(data.X + eyes + offsets, data.info).set_annotations(data.annotations)


def train(raw: mne.io.BaseRaw, halflife: float | None) -> tuple[skeeg.LiveDecoder, list[str]]:
    """Fit the remover and the model, and name the channels that they take."""
    remover = skeeg.TensorArtifactRemover(random_state=0).fit(raw)
    windows = sliding_windows(remover.transform(raw), step=STEP, ch_names=remover.ch_names_)
    if windows.y is None or len(set(windows.y)) < 2:
        raise SystemExit("The recording needs annotations, with durations, of two tasks or more.")
    model = skeeg.make_continuous_pipeline(windows.sfreq)
    model.fit(windows.X, windows.y, viterbi__groups=windows.groups)
    live = skeeg.LiveDecoder(model, step=STEP, remover=remover, halflife=halflife)
    return live, windows.ch_names


@contextmanager
def playback(signal: np.ndarray, rate: float) -> Iterator[BoardShim]:
    """Open a board that plays a signal (n_channels, n_times), in volts, at ``rate`` samples/s."""
    if len(signal) > len(EEG):
        raise SystemExit(f"The board holds {len(EEG)} channels, not {len(signal)}. Pick fewer.")
    count = np.arange(signal.shape[1])
    rows = np.zeros((BoardShim.get_num_rows(LAYOUT), len(count)))
    rows[EEG[: len(signal)]], rows[COUNTER] = 1e6 * signal, count % COUNTER_PERIOD
    rows[BoardShim.get_timestamp_channel(LAYOUT)] = 1 + count / rate  # these set the pace
    with tempfile.TemporaryDirectory() as folder:
        params = BrainFlowInputParams()
        params.file, params.master_board = str(Path(folder) / "playback.tsv"), LAYOUT
        np.savetxt(params.file, rows.T, "%.12g", "\t")
        board = BoardShim(BoardIds.PLAYBACK_FILE_BOARD, params)
        board.prepare_session()
        try:
            board.start_stream(len(count))
            yield board
        finally:
            board.release_session()


def decode(board: BoardShim, live: skeeg.LiveDecoder, n_channels: int, n: int) -> Iterator[Bunch]:
    """Yield the decisions on a board's next ``n`` samples, as they come."""
    last, heard = None, time.monotonic()
    while n > 0:
        time.sleep(POLL)
        data = board.get_board_data()
        if not data.size:
            if time.monotonic() - heard > PATIENCE:
                raise SystemExit(f"The board has sent nothing for {PATIENCE} s.")
            continue
        counter, heard = data[COUNTER].astype(int), time.monotonic()
        lost = (
            np.diff(counter, prepend=counter[0] - 1 if last is None else last) - 1
        ) % COUNTER_PERIOD
        last, n = counter[-1], n - len(counter) - lost.sum()
        for part in np.split(np.arange(len(counter)), np.flatnonzero(lost[1:]) + 1):
            yield live.update(1e-6 * data[EEG[:n_channels]][:, part], lost=lost[part[0]])


def task_at(raw: mne.io.BaseRaw, seconds: float) -> str:
    """Name the annotation that covers a time, if any does."""
    marks, at = raw.annotations, raw.first_time + seconds
    covering = marks.description[(marks.onset <= at) & (at < marks.onset + marks.duration)]
    return covering[-1] if len(covering) else ""


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", type=Path, help="any recording that MNE reads")
    parser.add_argument("--speed", type=float, default=1, help="times real time")
    parser.add_argument("--seconds", type=float, default=60, help="the most to play back")
    parser.add_argument("--halflife", type=float, help="seconds; keeps recentring")
    args = parser.parse_args(arguments)
    if not (args.speed > 0 and args.seconds >= 2):
        parser.error("--speed must be positive, and --seconds at least 2")
    if args.file and not args.file.exists():
        parser.error(f"there is no file {args.file}")
    raw = mne.io.read_raw(args.file, preload=True).apply_proj() if args.file else simulate()
    split = raw.times[2 * raw.n_times // 3]
    live, names = train(raw.copy().crop(0, split, include_tmax=False), args.halflife)
    new = raw.crop(split, min(split + args.seconds, raw.times[-1]))
    signal, hits = new.get_data(names, reject_by_annotation="NaN"), []
    print(f"{'time':>8}  {'decoded':<12} {'probability':<16} true")
    # Idle BLAS threads spin between the chunks, and would keep a second core busy.
    with playback(signal, args.speed * live.sfreq) as board, threadpool_limits(1):
        for decisions in decode(board, live, *signal.shape):
            for at, state, row in zip(
                decisions.times, decisions.states, decisions.proba, strict=True
            ):
                truth, bar = task_at(new, at), "#" * round(10 * row.max())
                print(f"{at:6.2f} s  {state:<12} {row.max():.2f} {bar:<11} {truth}", flush=True)
                if truth in live.classes:
                    hits.append(state == truth)
    if hits:
        print(f"accuracy {np.mean(hits):.2f} over {len(hits)} decisions")


if __name__ == "__main__":
    mne.set_log_level("WARNING")
    BoardShim.disable_board_logger()
    main()
