"""Classifiers of single trials, of trials over time, and of continuous sequences."""

from skeeg.classification._evidence import TemporalEvidenceClassifier
from skeeg.classification._gaussians import Gaussians
from skeeg.classification._lda import GaussianShrinkageLDA
from skeeg.classification._stream import ViterbiStream
from skeeg.classification._viterbi import ViterbiClassifier

__all__ = [
    "GaussianShrinkageLDA",
    "Gaussians",
    "TemporalEvidenceClassifier",
    "ViterbiClassifier",
    "ViterbiStream",
]
