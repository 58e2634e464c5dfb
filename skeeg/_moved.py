"""Names that have moved, kept alive for the programs and pickles that use them."""

import sys
from importlib import import_module

# (the module that held it, its name, the module that holds it now)
_MOVED = (
    ("skeeg.decomposition", "CoupledCPDClustering", "skeeg.erp"),
    ("skeeg.decomposition._clustering", "CoupledCPDClustering", "skeeg.erp"),
    ("skeeg.decomposition._erp_whitening", "Timing", "skeeg.erp._whitening"),
    ("skeeg.decomposition._erp_whitening", "Whitener", "skeeg.erp._whitening"),
)


def keep_alive() -> None:
    """Make each moved name importable from where it was."""
    for old, name, new in _MOVED:
        module = sys.modules.setdefault(old, type(sys)(old))
        setattr(module, name, getattr(import_module(new), name))
