"""Serving a back end as a tool: the host adds `key_added` and `copy`, and checks and stores the result."""

import inspect
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from typing import Any, Literal

import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, check_choice
from scphylo_core.runtime.files import writable_file
from scphylo_core.runtime.parallel import check_executor
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.record import Provenance
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import check_key
from scphylo_tl._host.ahead import compiling_ahead
from scphylo_tl._host.hooks import Backend
from scphylo_tl._host.loading import KINDS
from scphylo_tl._host.registry import Offer, registry
from scphylo_tl._host.serving import usable_offer, with_signature_of
from scphylo_tl._host.storing import store_with_clones

Tool = Callable[..., AnnData | None]

_SHARED_PARAMETERS = """\
key_added
    Key for the results.
copy
    Work on a copy and return it, leaving the input as it was.
"""
# These say where the work is done, and change no result.
_NOT_RECORDED = ("n_jobs", "executor", "checkpoint")
# What scanpy, scikit-learn and others call the seed.
_OTHER_NAMES_OF_RNG = {"random_state", "seed"}


def backends(*, kind: Literal["backend", "reader", "plot"] = "backend") -> pd.DataFrame:
    """List the back ends that plugins offer, and the plugins that did not load.

    Parameters
    ----------
    kind
        List their readers or plots instead.

    Returns
    -------
    A table indexed by name, with the `plugin` that offers each, its `version`, and a `status` that is
    `"ok"` or says why it cannot be used. `sp.settings.disabled_plugins` switches plugins off.

    Examples
    --------
    >>> sp.tl.backends().loc["sitka", "status"]
    'ok'
    """
    check_choice("kind", kind, KINDS)
    rows = [(offer.name, offer.plugin, offer.version, offer.status) for offer in registry.offers(kind)]
    return pd.DataFrame(rows, columns=["name", "plugin", "version", "status"]).set_index("name")


def find_tool(name: str) -> Tool:
    """The tool `sp.tl.<name>`."""
    return as_tool(usable_offer("backend", name, f"scphylo.tl has no tool {name!r}."))


def call_backend(name: str, adata: AnnData, /, **options: Any) -> Result:
    """Run another back end and return its Result without storing it, so that one plugin can build on another.

    Parameters
    ----------
    name
        The back end's name, as in `sp.tl.<name>`.
    adata
        Its input, which is left as it is.
    options
        Its keyword arguments.
    """
    offer = registry.find("backend", name)
    if offer is None or not isinstance(offer.feature, Backend):
        reason = "no plugin offers it" if offer is None else offer.status
        raise InputError(f"The back end {name!r} is needed, but cannot be used: {reason}. See `sp.tl.backends()`.")
    return offer.feature.function(adata, **options)


@cache
def as_tool(offer: Offer) -> Tool:
    """The function `sp.tl.<name>` for a back end, which checks the call, runs it and stores its result."""
    backend: Any = offer.feature
    author = f"The back end {offer.name!r} of the plugin {offer.plugin!r}"
    versions = {"plugin": f"{offer.plugin} {offer.version}".strip()}
    default_key = backend.key or offer.name

    def tool(*args: Any, key_added: str = default_key, copy: bool = False, **kwargs: Any) -> AnnData | None:
        arguments = _bound_arguments(backend, args, kwargs)
        adata = arguments.pop(next(iter(arguments)))
        # All that could keep the result from being stored is checked before the work starts.
        check_adata(adata)
        check_key(adata, key_added)
        check_executor(kwargs.get("executor"))
        if kwargs.get("checkpoint") is not None:
            writable_file(kwargs["checkpoint"])

        will_need_histories = backend.reads in ("copy_number", "counts")
        with compiling_ahead(kwargs.get("n_jobs")) if will_need_histories else nullcontext():
            result = backend.function(*args, **kwargs)
        if not isinstance(result, Result):
            raise InputError(f"{author} must return a Result, not {type(result).__name__}.")
        params = {name: value for name, value in arguments.items() if name not in _NOT_RECORDED}
        return store_with_clones(adata, key_added, result, Provenance(offer.name, params, versions), author, copy)

    tool.backend = backend  # type: ignore[attr-defined]
    return with_signature_of(tool, backend.function, f"scphylo.tl.{offer.name}", _SHARED_PARAMETERS)


def _bound_arguments(backend: Backend, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """The value of each of the back end's parameters in a call, with the defaults filled in."""
    signature = inspect.signature(backend.function)
    try:
        bound = signature.bind(*args, **kwargs)
    except TypeError as error:
        message = f"sp.tl.{backend.name}: {error}"
        seed_names = sorted(_OTHER_NAMES_OF_RNG.intersection(kwargs).difference(signature.parameters))
        if seed_names and "rng" in signature.parameters:
            message += f". The seed is called `rng` here, so write `rng=` instead of `{seed_names[0]}=`."
        raise TypeError(message) from None
    bound.apply_defaults()
    return dict(bound.arguments)
