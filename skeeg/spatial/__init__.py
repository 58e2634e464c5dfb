"""The CSP family: spatial filters whose output power carries the class."""

from skeeg.spatial._csp import CSP
from skeeg.spatial._divergence import DivergenceCSP
from skeeg.spatial._filter_bank import FilterBankCSP
from skeeg.spatial._kurtosis import KurtosisUCSP
from skeeg.spatial._lp import LpCSP
from skeeg.spatial._selection import fewest_filters

__all__ = ["CSP", "DivergenceCSP", "FilterBankCSP", "KurtosisUCSP", "LpCSP", "fewest_filters"]
