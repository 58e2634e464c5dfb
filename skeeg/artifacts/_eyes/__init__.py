"""Blinks and eye movements, and the slow components that are neither."""

from skeeg.artifacts._eyes._decomposition import DECOMPOSITIONS
from skeeg.artifacts._eyes._estimate import estimate, prepare
from skeeg.artifacts._eyes._events import detect
from skeeg.artifacts._eyes._find import find
from skeeg.artifacts._eyes._live import start, stay_slow, step

__all__ = ["DECOMPOSITIONS", "detect", "estimate", "find", "prepare", "start", "stay_slow", "step"]
