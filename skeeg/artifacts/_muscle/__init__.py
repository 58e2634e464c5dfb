"""Muscle, in bursts and as steady tension."""

from skeeg.artifacts._muscle._estimate import detect, estimate, prepare
from skeeg.artifacts._muscle._find import find
from skeeg.artifacts._muscle._frames import LOWEST_RATE
from skeeg.artifacts._muscle._live import start, step

__all__ = ["LOWEST_RATE", "detect", "estimate", "find", "prepare", "start", "step"]
