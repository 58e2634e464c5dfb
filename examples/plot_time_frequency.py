"""
Tensor features of cued trials
==============================

Wavelet amplitudes are factorized into scalp maps times spectra. Their loadings at each time feed a
classifier whose decision firms up as the trial goes on.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.pipeline import make_pipeline

from skeeg import NTFFeatures, TemporalEvidenceClassifier, WaveletTensorizer, viz
from skeeg.datasets import make_motor_imagery

data = make_motor_imagery(160, snr=1.5, duration=3, power_spread=0.1, random_state=0)
freqs = np.arange(4, 32, 2)
features = make_pipeline(
    WaveletTensorizer(data.sfreq, freqs, decim=16),
    NTFFeatures(6, time_axis="frames", random_state=0),
).fit(data.X[:60])
viz.plot_components(features[-1], data.info, freqs=freqs)

# %%
# Accuracy on trials that neither step has seen:

classifier = TemporalEvidenceClassifier().fit(features.transform(data.X[:60]), data.y[:60])
decisions = classifier.predict_over_time(features.transform(data.X[60:]))
viz.plot_accuracy_over_time(data.y[60:], decisions, times=np.arange(24) * 16 / data.sfreq)
plt.show()
