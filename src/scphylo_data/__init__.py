"""What lives in an AnnData: how inputs are found and checked, and how results are stored and read."""

from types import ModuleType

from scphylo_core.runtime.moved import former_module, keep_path

# These paths were released, and so stay importable.
keep_path("scphylo_data.store", "scphylo_data.storage.store")
for _namespace in ("datasets", "get", "io", "pp", "sim"):
    keep_path(f"scphylo_data.{_namespace}", f"scphylo_api.{_namespace}")


def __getattr__(name: str) -> ModuleType:
    return former_module(__name__, name)
