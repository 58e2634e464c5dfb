"""Event-related potentials: P300 targets and spelling, with labels or without."""

from skeeg.erp._clustering import CoupledCPDClustering

__all__ = ["CoupledCPDClustering"]
