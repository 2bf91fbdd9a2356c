"""The plugin host, and the tools that work on any tree. Back ends appear here under their names."""

from typing import Any

from scphylo_tl import _host
from scphylo_tl._clones import clones
from scphylo_tl._host import backends

__all__ = ["backends", "clones"]


def __getattr__(name: str) -> Any:
    return _host.find_tool(name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_host.tool_names()])
