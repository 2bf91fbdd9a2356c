"""What the namespaces that serve plugins' features share: finding one, and giving its wrapper the right face."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from scphylo_tl._host.loading import signature_of
from scphylo_tl._host.registry import Offer, registry

Wrapper = TypeVar("Wrapper", bound=Callable[..., Any])
# The section on parameters of a numpy-style docstring, up to the next underlined heading or the end.
_PARAMETER_SECTION = re.compile(r"^Parameters\n-+\n.*?\n(?=\n\S[^\n]*\n-{3,}\n|\Z)", re.MULTILINE | re.DOTALL)


def usable_offer(kind: str, name: str, absent: str) -> Offer:
    """The offer of `name`. Otherwise an AttributeError says why it cannot be used, or what is `absent`."""
    offer = None if name.startswith("_") else registry.find(kind, name)
    if offer is None:
        raise AttributeError(f"{absent} `sp.tl.backends()` lists the plugins, and why any did not load.")
    if offer.feature is None:
        raise AttributeError(f"{name!r} of the plugin {offer.plugin!r} cannot be used: {offer.status}")
    return offer


def with_signature_of(wrapper: Wrapper, function: Callable[..., Any], path: str, described: str) -> Wrapper:
    """Give `wrapper` the name `path`, and the signature and docstring of `function`.

    The wrapper's own keywords are added to the signature, and their text `described` to the docstring.
    """
    signature = _joined_signature(wrapper, function)
    wrapper.__signature__ = signature  # type: ignore[attr-defined]
    wrapper.__annotations__ = {
        name: parameter.annotation
        for name, parameter in signature.parameters.items()
        if parameter.annotation is not parameter.empty
    }
    module, _, name = path.rpartition(".")
    wrapper.__module__ = module
    wrapper.__name__ = name
    wrapper.__qualname__ = name
    wrapper.__doc__ = _with_more_parameters(inspect.getdoc(function) or "", described)
    return wrapper


def _joined_signature(wrapper: Callable[..., Any], function: Callable[..., Any]) -> inspect.Signature:
    """The parameters of `function` and then the keywords of `wrapper`, with the wrapper's type of result."""
    wrapper_signature = inspect.signature(wrapper)
    added = {
        name: parameter
        for name, parameter in wrapper_signature.parameters.items()
        if parameter.kind == parameter.KEYWORD_ONLY
    }
    kept = [parameter for name, parameter in signature_of(function).parameters.items() if name not in added]
    # Any `**options` of the function must stay last.
    parameters = sorted([*kept, *added.values()], key=lambda parameter: parameter.kind)
    return wrapper_signature.replace(parameters=parameters)


def _with_more_parameters(docstring: str, described: str) -> str:
    """The docstring with `described` at the end of its section on parameters, which is added if there is none."""
    docstring += "\n"
    section = _PARAMETER_SECTION.search(docstring)
    if section is None:
        return f"{docstring}\nParameters\n----------\n{described}"
    return docstring[: section.end()] + described + docstring[section.end() :]
