"""The paths that programs and pickles know things by, whichever module holds them."""

import pkgutil
import sys
from importlib import import_module
from types import ModuleType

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
        module = sys.modules.setdefault(old, ModuleType(old))
        setattr(module, name, getattr(import_module(new), name))


def publish(name: str) -> None:
    """Make pickles name what a package exports by its shortest public path, so that it can move."""
    package = import_module(name)
    for member in (getattr(package, exported) for exported in package.__all__):
        if callable(member) and "._" in member.__module__:
            member.__module__ = name
    for child in pkgutil.iter_modules(package.__path__):
        if child.ispkg and not child.name.startswith("_"):
            publish(f"{name}.{child.name}")
