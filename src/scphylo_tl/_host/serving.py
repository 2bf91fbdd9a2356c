"""What the namespaces that serve plugins' features share: finding one, and giving its wrapper the right face."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from scphylo_tl._host.loading import signature_of
from scphylo_tl._host.registry import Offer, registry

Wrapper = TypeVar("Wrapper", bound=Callable[..., Any])


def usable_offer(kind: str, name: str, absent: str) -> Offer:
    """The offer of `name`. Otherwise an AttributeError says why it cannot be used, or what is `absent`."""
    offer = None if name.startswith("_") else registry.find(kind, name)
    if offer is None:
        raise AttributeError(f"{absent} `sp.tl.backends()` lists the plugins, and why any did not load.")
    if offer.feature is None:
        raise AttributeError(f"{name!r} of the plugin {offer.plugin!r} cannot be used: {offer.status}")
    return offer


def with_signature_of(wrapper: Wrapper, function: Callable[..., Any], path: str, described: str) -> Wrapper:
    """Give `wrapper` the name `path`, and the signature and docstring of `function` with its own keywords added."""
    ours = inspect.signature(wrapper)
    theirs = signature_of(function)
    added = {name: parameter for name, parameter in ours.parameters.items() if parameter.kind == parameter.KEYWORD_ONLY}
    kept = [parameter for name, parameter in theirs.parameters.items() if name not in added]
    parameters = sorted([*kept, *added.values()], key=lambda parameter: parameter.kind)
    wrapper.__signature__ = ours.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters if p.annotation is not p.empty}
    wrapper.__module__, _, wrapper.__name__ = path.rpartition(".")
    wrapper.__qualname__ = wrapper.__name__
    doc = (inspect.getdoc(function) or "") + "\n"
    section = re.search(r"^Parameters\n-+\n.*?\n(?=\n\S[^\n]*\n-{3,}\n|\Z)", doc, re.M | re.S)
    wrapper.__doc__ = (
        doc[: section.end()] + described + doc[section.end() :]
        if section
        else f"{doc}\nParameters\n----------\n{described}"
    )
    return wrapper
