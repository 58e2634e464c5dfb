"""
P300 targets without labels
===========================

The first term is the response that only targets have. The trials are sorted by their true label
for the picture, targets last; the model never sees it.
"""

import matplotlib.pyplot as plt
import numpy as np

from skeeg import CoupledCPDClustering, viz
from skeeg.datasets import make_p300

data = make_p300(200, snr=1.75, sfreq=100, random_state=0)
order = np.argsort(data.y)
model = CoupledCPDClustering(random_state=0).fit(data.X[order])
print(f"{np.mean(model.labels_ == data.y[order]):.0%} of the trials are labelled correctly")
viz.plot_components(model, data.info, n_components=3)
plt.show()
