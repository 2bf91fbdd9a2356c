"""Serving a back end as a tool: the host adds `key_added` and `copy`, and stores the result."""

import inspect
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd
from anndata import AnnData

from scphylo_core.errors import InputError
from scphylo_data.checks import check_adata
from scphylo_data.result import Result
from scphylo_data.store import check_key, write_result
from scphylo_tl.plugin._hooks import Backend
from scphylo_tl.plugin._registry import Offer, registry

Tool = Callable[..., AnnData | None]

_SHARED_PARAMETERS = """\
key_added
    Key for the results.
copy
    Work on a copy and return it, leaving the input as it was.
"""
# These say where the work is done, and change no result.
_NOT_RECORDED = ("n_jobs", "executor", "checkpoint")


def backends() -> pd.DataFrame:
    """List the back ends that plugins offer.

    Returns
    -------
    A table indexed by name, with the `plugin` that offers each, its `version`, and a `status` that is
    `"ok"` or says why the back end cannot be used.

    Examples
    --------
    >>> sp.tl.backends().loc["sitka", "status"]
    'ok'
    """
    rows = [(offer.name, offer.plugin, offer.version, offer.status) for offer in registry.offers()]
    return pd.DataFrame(rows, columns=["name", "plugin", "version", "status"]).set_index("name")


def tool_names() -> list[str]:
    """The names of the usable back ends."""
    return [offer.name for offer in registry.offers() if offer.backend]


def find_tool(name: str) -> Tool:
    """The tool `sp.tl.<name>`."""
    offers = [] if name.startswith("_") else [offer for offer in registry.offers() if offer.name == name]
    for offer in offers:
        if offer.backend:
            return _as_tool(offer, offer.backend)
    if offers:
        raise AttributeError(f"The back end {name!r} of the plugin {offers[0].plugin!r} {offers[0].status}")
    raise AttributeError(f"scphylo.tl has no tool {name!r}. `sp.tl.backends()` lists the back ends.")


@cache
def _as_tool(offer: Offer, backend: Backend) -> Tool:
    own = inspect.signature(backend.function)

    def tool(*args: Any, key_added: str = backend.name, copy: bool = False, **kwargs: Any) -> AnnData | None:
        try:
            arguments = own.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"sp.tl.{backend.name}: {error}") from None
        arguments.apply_defaults()
        (_, adata), *rest = arguments.arguments.items()
        check_adata(adata)
        check_key(adata, key_added)
        result = backend.function(*args, **kwargs)
        if not isinstance(result, Result):
            raise InputError(
                f"The back end {backend.name!r} of the plugin {offer.plugin!r} must return a Result, "
                f"not {type(result).__name__}."
            )
        params = {name: value for name, value in rest if name not in _NOT_RECORDED}
        versions = {"plugin": f"{offer.plugin} {offer.version}".strip()}
        return write_result(adata, key_added, result, tool=backend.name, params=params, versions=versions, copy=copy)

    added = list(inspect.signature(tool).parameters.values())[1:3]
    parameters = sorted([*own.parameters.values(), *added], key=lambda parameter: parameter.kind)
    signature = own.replace(parameters=parameters, return_annotation=AnnData | None)
    tool.__signature__ = signature  # type: ignore[attr-defined]
    tool.__annotations__ = {p.name: p.annotation for p in parameters if p.annotation is not p.empty}
    tool.__name__ = tool.__qualname__ = backend.name
    tool.backend = backend  # type: ignore[attr-defined]
    tool.__module__ = "scphylo.tl"
    tool.__doc__ = _with_shared_parameters(inspect.getdoc(backend.function) or "")
    return tool


def _with_shared_parameters(doc: str) -> str:
    section = re.search(r"^Parameters\n-+\n.*?\n(?=\n\S[^\n]*\n-{3,}\n|\Z)", doc + "\n", re.M | re.S)
    if section is None:
        return f"{doc}\n\nParameters\n----------\n{_SHARED_PARAMETERS}"
    return (doc + "\n")[: section.end()] + _SHARED_PARAMETERS + doc[section.end() :]
