"""
A new person, with few labels or none
=====================================

A ``TransferClassifier`` learns from eight simulated people. Each of four others then records 30
trials, of which some have labels. The recommended pipeline sees those labelled trials alone.
"""

import matplotlib.pyplot as plt
import numpy as np

from skeeg import TransferClassifier, make_motor_imagery_pipeline
from skeeg.datasets import make_motor_imagery

data = make_motor_imagery(70, n_subjects=12, snr=0.4, random_state=0)
known = data.subjects < 8
model = TransferClassifier(data.sfreq).fit(data.X[known], data.y[known], data.subjects[known])

counts, adapted, alone = [10, 20, 30], [], []
for person in range(8, 12):
    X, y = data.X[data.subjects == person], data.y[data.subjects == person]
    models = [model.adapt(X[:30])]
    models += [model.adapt(X[:n], y[:n], X_unlabeled=X[n:30]) for n in counts]
    adapted.append([m.score(X[30:], y[30:]) for m in models])
    pipeline = make_motor_imagery_pipeline(data.sfreq)
    alone.append([pipeline.fit(X[:n], y[:n]).score(X[30:], y[30:]) for n in counts])

figure, ax = plt.subplots(figsize=(5.5, 3.5), layout="constrained")
ax.plot([0, *counts], np.mean(adapted, axis=0), "o-", label="TransferClassifier")
ax.plot(counts, np.mean(alone, axis=0), "s-", label="the labelled trials alone")
ax.axhline(0.5, color="grey", linestyle=":")
ax.set(xlabel="labelled trials of the new person", ylabel="accuracy")
ax.legend()
plt.show()
