"""Classifiers of single trials, of trials over time, and of continuous sequences."""

from skeeg.classification._evidence import TemporalEvidenceClassifier
from skeeg.classification._lda import GaussianShrinkageLDA
from skeeg.classification._viterbi import ViterbiClassifier, ViterbiStream

__all__ = [
    "GaussianShrinkageLDA",
    "TemporalEvidenceClassifier",
    "ViterbiClassifier",
    "ViterbiStream",
]
