"""Automatic removal of blinks, eye movements and line noise."""

from skeeg.artifacts._remover import TensorArtifactRemover

__all__ = ["TensorArtifactRemover"]
