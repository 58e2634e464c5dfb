"""Scores of decoding and of cleaning, a distance, and a significance test."""

from skeeg.metrics._cleaning import (
    channel_correlation,
    power_change,
    relative_error,
    spectral_entropy,
)
from skeeg.metrics._decoding import clustering_accuracy, information_transfer_rate, mcnemar_midp
from skeeg.metrics._distance import scale_invariant_distance

__all__ = [
    "channel_correlation",
    "clustering_accuracy",
    "information_transfer_rate",
    "mcnemar_midp",
    "power_change",
    "relative_error",
    "scale_invariant_distance",
    "spectral_entropy",
]
