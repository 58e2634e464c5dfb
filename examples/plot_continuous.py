"""
Following uncued tasks
======================

One window says little about the task. The Viterbi decoder adds up the evidence of the past, and
never looks ahead.
"""

import matplotlib.pyplot as plt

from skeeg import make_continuous_pipeline, viz
from skeeg.datasets import make_continuous_tasks
from skeeg.preprocessing import sliding_windows

data = make_continuous_tasks(420, random_state=0)
windows = sliding_windows(data.X, step=0.25, sfreq=data.sfreq, labels=data.y)
train, test = windows.times < 280, windows.times > 281
model = make_continuous_pipeline(data.sfreq).fit(windows.X[train], windows.y[train])

figure, axes = plt.subplots(2, figsize=(8, 4.6), layout="constrained")
for ax, decoding in zip(axes, ("none", "causal"), strict=True):
    decoded = model.set_params(viterbi__decoding=decoding).predict(windows.X[test])
    viz.plot_states(windows.y[test], decoded, times=windows.times[test], ax=ax)
    ax.set_title(f'decoding="{decoding}"')
plt.show()
