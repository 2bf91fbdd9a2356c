"""The hooks that a plugin can implement, and what it hands over through them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import pluggy

from scphylo_data.result import Result

PROJECT = "scphylo"
hookimpl = pluggy.HookimplMarker(PROJECT)
hookspec = pluggy.HookspecMarker(PROJECT)


@dataclass(frozen=True)
class Backend:
    """A method, to be served as `sp.tl.<name>` and as `scphylo <name>`.

    Attributes
    ----------
    name
        A Python identifier; also the default `key_added`.
    function
        Takes an AnnData first, leaves it as it is, and returns a :class:`Result`. Its signature and
        docstring become the tool's, with `key_added` and `copy` added.
    reads
        What kind of file the command line reads for it. Further AnnData arguments are copy numbers.
    """

    name: str
    function: Callable[..., Result]
    reads: Literal["copy_number", "variants", "counts"] = "copy_number"


class Hooks:
    """The hook specifications."""

    @hookspec
    def scphylo_backends(self) -> list[Backend]:  # type: ignore[empty-body]
        """Return the back ends that the plugin offers."""
