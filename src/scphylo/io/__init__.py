"""Reading and writing files. A plugin's reader appears here as `read_<name>`."""

from typing import Any as _Any

from scphylo_api.io import *  # noqa: F403
from scphylo_api.io import __all__ as __all__
from scphylo_tl._host.registry import registry as _registry
from scphylo_tl._host.serving import usable_offer as _usable_offer


def __getattr__(name: str) -> _Any:
    absent = f"scphylo.io has no function {name!r}."
    if not name.startswith("read_"):
        raise AttributeError(absent)
    reader: _Any = _usable_offer("reader", name.removeprefix("read_"), absent).feature
    return reader.function


def __dir__() -> list[str]:
    return sorted([*__all__, *(f"read_{name}" for name in _registry.names("reader"))])
