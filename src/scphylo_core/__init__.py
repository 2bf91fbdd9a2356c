"""Trees, numerics and parallel work over plain arrays. Nothing here knows about AnnData."""

from types import ModuleType

from scphylo_core import _released  # noqa: F401
from scphylo_core.runtime.moved import former_module


def __getattr__(name: str) -> ModuleType:
    """Return a module under the path that an earlier release had, such as `scphylo_core.rng`."""
    return former_module(__name__, name)
