"""The hooks that a plugin can implement, and what it hands over through them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pluggy
from anndata import AnnData

from scphylo_data.storage.result import Result

PROJECT = "scphylo"
# Rises when hooks or fields are added. A plugin that sets `scphylo_api` higher is reported as too new.
# Version 2 has the fields `clones`, `clone_profiles`, `colours` and `length_unit` of a Result, the `key` of a
# Backend, and `call_backend`.
API_VERSION = 2
hookimpl = pluggy.HookimplMarker(PROJECT)
hookspec = pluggy.HookspecMarker(PROJECT)


@dataclass(frozen=True)
class Backend:
    """A method, to be served as `sp.tl.<name>` and as `scphylo <name>`.

    Attributes
    ----------
    name
        A Python identifier.
    function
        Takes an AnnData first, leaves it as it is, and returns a :class:`Result`. Its signature and
        docstring become the tool's, with `key_added` and `copy` added.
    reads
        How the command line reads its input: `"copy_number"`, `"variants"`, `"counts"`, or the name of a
        :class:`Reader`. Further AnnData arguments are read as copy numbers. `"anndata"` is for a method that asks a
        question of cells and makes no tree: any h5ad file is read as it is, and the results of other runs in the
        output folder stay.
    example
        Makes a small input, and the keyword arguments to go with it, for :func:`~scphylo.testing.check_backend`.
        By default that uses a simulated set of the kind that the back end reads.
    citation
        The method's paper, for the report. If the options decide which model runs, this can be a function that takes
        the stored parameters of a result and returns the text.
    key
        The default `key_added`, if that is not the name.
    """

    name: str
    function: Callable[..., Result]
    reads: Literal["copy_number", "variants", "counts", "anndata"] | str = "copy_number"
    example: Callable[[], tuple[AnnData, Mapping[str, Any]]] | None = None
    citation: str | Callable[[Mapping[str, Any]], str] = ""
    key: str | None = None


@dataclass(frozen=True)
class Reader:
    """A file format, to be served as `sp.io.read_<name>`, as `format="<name>"`, and as `--format <name>`.

    Attributes
    ----------
    name
        A Python identifier.
    function
        Takes a path first, and returns an AnnData of cells by bins or by variants.
    """

    name: str
    function: Callable[..., AnnData]


@dataclass(frozen=True)
class Plot:
    """A figure, to be served as `sp.pl.<name>`.

    Attributes
    ----------
    name
        A Python identifier.
    function
        Takes an AnnData first and the keyword `ax`, and draws in those axes. The host makes them if the user
        gives none, and adds `show` and `save`.
    figsize
        The width and height of a new figure, in inches.
    """

    name: str
    function: Callable[..., object]
    figsize: tuple[float, float] = (6, 4)


class Hooks:
    """The hook specifications."""

    @hookspec
    def scphylo_backends(self) -> list[Backend]:  # type: ignore[empty-body]
        """Return the methods that the plugin offers."""

    @hookspec
    def scphylo_readers(self) -> list[Reader]:  # type: ignore[empty-body]
        """Return the file formats that the plugin reads."""

    @hookspec
    def scphylo_plots(self) -> list[Plot]:  # type: ignore[empty-body]
        """Return the figures that the plugin draws."""
