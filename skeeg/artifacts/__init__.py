"""Automatic removal of blinks, eye movements, muscle and line noise."""

from skeeg.artifacts._remover import TensorArtifactRemover
from skeeg.artifacts._stream import CleaningStream

__all__ = ["CleaningStream", "TensorArtifactRemover"]
