"""The evolution of tumours from single-cell DNA, in the style of scanpy."""

import gc as _gc

# The imports make half a million objects that all stay, so looking for garbage among them would only waste time.
_was_collecting = _gc.isenabled()
_gc.disable()
try:
    from scphylo import datasets, get, io, metrics, pl, plugin, pp, sim, testing, tl
    from scphylo._pipeline.entry import run
    from scphylo_core.runtime.errors import ConvergenceWarning, InputError, ScphyloWarning
    from scphylo_core.runtime.settings import settings
    from scphylo_core.tree import Tree
    from scphylo_data.storage.record import package_version as _package_version
finally:
    if _was_collecting:
        _gc.enable()

__version__ = _package_version()
__all__ = [
    "ConvergenceWarning",
    "InputError",
    "ScphyloWarning",
    "Tree",
    "datasets",
    "get",
    "io",
    "metrics",
    "pl",
    "plugin",
    "pp",
    "run",
    "settings",
    "sim",
    "testing",
    "tl",
]
