"""
Spatial patterns of motor imagery
=================================

A tenth of these trials have a burst of muscle activity. Plain CSP spends its filters on the
bursts. After ``TylerCovariances`` it finds the two hand areas.
"""

import matplotlib.pyplot as plt

from skeeg import CSP, BandPassFilter, TylerCovariances, viz
from skeeg.datasets import make_motor_imagery

data = make_motor_imagery(120, snr=0.5, erd=0.5, artifact_fraction=0.1, random_state=0)
X = BandPassFilter(data.sfreq).fit_transform(data.X)
columns = {
    "truth": data.patterns,
    "CSP": CSP(2).fit(X, data.y),
    "Tyler + CSP": CSP(2).fit(TylerCovariances().fit_transform(X), data.y),
}

figure, axes = plt.subplots(2, 3, figsize=(6.5, 4.4), layout="constrained")
for column, (name, patterns) in zip(axes.T, columns.items(), strict=True):
    viz.plot_patterns(patterns, data.info, ax=column)
    column[0].set_title(name)
    column[1].set_title("")
plt.show()
