"""
Removing blinks, eye movements, muscle and line noise
=====================================================

The remover needs no EOG channel and no choice by eye.
"""

import matplotlib.pyplot as plt
import mne

from skeeg import TensorArtifactRemover, viz
from skeeg.datasets import make_artifacts

data = make_artifacts(muscle_amplitude=40e-6, random_state=0)
raw = mne.io.RawArray(data.X, data.info, verbose=False)
remover = TensorArtifactRemover(muscle=True, random_state=0).fit(raw)
viz.plot_cleaning(raw, remover.transform(raw), remover)

# %%
# Each component has a scalp map, a spectrum and a time course:

viz.plot_components(remover, raw.info)
plt.show()
