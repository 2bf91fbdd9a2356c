"""What lives in an AnnData: how inputs are found and checked, and how results are stored and read."""

from types import ModuleType

from scphylo_core.runtime.moved import former_module, keep_path

keep_path("scphylo_data.store", "scphylo_data.storage.store")


def __getattr__(name: str) -> ModuleType:
    return former_module(__name__, name)
