"""
Spelling a word with no calibration
===================================

A simulated user spells a word on a six-by-six grid, and looks away once. The speller starts knowing
nothing of them, and stops flashing when it is sure. It needs fewer flashes as it learns, and gives
no letter for the pause.
"""

import string

import matplotlib.pyplot as plt
import numpy as np

from skeeg import CoupledCPDClustering, viz
from skeeg.datasets import make_p300

GRID = string.ascii_uppercase + string.digits
data = make_p300(
    symbols=[GRID.find(letter) for letter in "BRA-IN"],  # -1: the user chooses nothing
    n_repetitions=15,
    flash_interval=0.175,
    latency=0.3,
    snr=1.2,
    sfreq=64,
    ch_names=["Fz", "Cz", "P3", "Pz", "P4", "PO7", "PO8", "Oz"],
    random_state=0,
)

stream = CoupledCPDClustering().stream(threshold=0.99)
updates, word = [], ""
for selection in np.unique(data.groups):
    for flash in np.flatnonzero(data.groups == selection):
        updates.append(stream.update(data.X[flash], data.flashed[flash]))
        if stream.sure:
            word += GRID[stream.symbol]
            break
    stream.next_selection()

print(word)
viz.plot_spelling(updates, names=GRID, threshold=0.99)
plt.show()
