"""All that a plugin needs from the host."""

from scphylo_core.errors import InputError
from scphylo_core.tree import Tree
from scphylo_data.result import Result
from scphylo_tl.plugin._hooks import Backend, hookimpl
from scphylo_tl.plugin._registry import register, unregister

__all__ = ["Backend", "InputError", "Result", "Tree", "hookimpl", "register", "unregister"]
