"""Time the supervised P300 decoders on simulated flashes."""

from functools import partial
from pathlib import Path

import mne
from _common import seconds
from _report import Report
from p300_calibrated import decoders

from skeeg.datasets import make_p300


def measure(data: Path, out: Report) -> None:
    rows = []
    everywhere = mne.channels.make_standard_montage("biosemi32").ch_names
    for names in (everywhere[3::4], everywhere):
        flashes = make_p300(
            symbols=[0],
            n_repetitions=15,
            flash_interval=0.175,
            sfreq=256,
            ch_names=names,
            random_state=0,
        )
        X, y = flashes.X, flashes.y
        for name, model in decoders(256).items():
            jobs = (
                partial(model.fit, X, y),
                *(partial(model.decision_function, part) for part in (X, X[:1])),
            )
            rows.append([len(names), name, *(1000 * seconds(job) for job in jobs)])
    header = ["channels", "decoder", "fit 180 flashes", "score 180", "score one"]
    out.table("p300_calibrated_speed", header, rows)
