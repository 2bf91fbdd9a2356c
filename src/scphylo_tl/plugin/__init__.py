"""All that a plugin needs from the host."""

from scphylo_core.chains import ChainRunner
from scphylo_core.errors import InputError
from scphylo_core.parallel import run_tasks
from scphylo_core.tree import Tree
from scphylo_data.result import Result
from scphylo_tl.plugin._hooks import API_VERSION, Backend, Plot, Reader, hookimpl
from scphylo_tl.plugin._registry import register, unregister

__all__ = [
    "API_VERSION",
    "Backend",
    "ChainRunner",
    "InputError",
    "Plot",
    "Reader",
    "Result",
    "Tree",
    "hookimpl",
    "register",
    "run_tasks",
    "unregister",
]
