"""The mains and its harmonics."""

from skeeg.artifacts._mains._estimate import estimate, prepare
from skeeg.artifacts._mains._find import find
from skeeg.artifacts._mains._live import start, step

__all__ = ["estimate", "find", "prepare", "start", "step"]
