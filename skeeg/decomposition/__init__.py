"""Features from tensor decompositions of trials."""

from skeeg.decomposition._ntf import NTFFeatures
from skeeg.decomposition._tucker import TuckerFeatures

__all__ = ["NTFFeatures", "TuckerFeatures"]
