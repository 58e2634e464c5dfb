"""Filters, time-frequency tensors, ERP scaling and sliding windows."""

from skeeg.preprocessing._band_pass import BandPassFilter
from skeeg.preprocessing._erp import EpochStandardizer, TimeBinner
from skeeg.preprocessing._spectra import SpectralTensorizer
from skeeg.preprocessing._wavelets import WaveletTensorizer
from skeeg.preprocessing._windows import sliding_windows

__all__ = [
    "BandPassFilter",
    "EpochStandardizer",
    "SpectralTensorizer",
    "TimeBinner",
    "WaveletTensorizer",
    "sliding_windows",
]
