"""Filters, wavelet transforms and scaling, as functions on arrays."""

from skeeg._signal._filters import apply_filter, butterworth
from skeeg._signal._standardize import z_score

__all__ = ["apply_filter", "butterworth", "z_score"]
