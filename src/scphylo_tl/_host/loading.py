"""Asking one plugin what it offers, and checking the answer."""

import inspect
import keyword
from collections.abc import Callable
from importlib.metadata import Distribution
from typing import Any, NamedTuple

import pluggy
from packaging.requirements import Requirement

from scphylo_core.runtime.errors import InputError
from scphylo_data.storage.record import package_version
from scphylo_tl._host.hooks import API_VERSION, PROJECT, Backend, Hooks, Plot, Reader

Feature = Backend | Reader | Plot


class Kind(NamedTuple):
    """What goes with one hook: the type of its items, and the arguments that they must take, and must leave alone."""

    hook: str
    type: type
    needs: set[str]
    reserved: set[str]


KINDS = {
    "backend": Kind("scphylo_backends", Backend, set(), {"key_added", "copy"}),
    "reader": Kind("scphylo_readers", Reader, set(), set()),
    "plot": Kind("scphylo_plots", Plot, {"ax"}, {"show", "save"}),
}


class TooNewError(InputError):
    """The plugin was written for a later scphylo."""


def check_requirements(distribution: Distribution) -> None:
    """Refuse, before it is imported, a plugin whose distribution asks for another scphylo."""
    ours = package_version()
    for requirement in map(Requirement, distribution.requires or ()):
        applies = requirement.name.lower() == PROJECT and (
            not requirement.marker or requirement.marker.evaluate({"extra": ""})
        )
        if applies and ours != "unknown" and not requirement.specifier.contains(ours, prereleases=True):
            raise TooNewError(f"it needs scphylo{requirement.specifier}, and this is {ours}")


def features_of(plugin: object) -> list[tuple[str, Feature]]:
    """All that `plugin` offers, with the kind of each."""
    if getattr(plugin, "scphylo_api", API_VERSION) > API_VERSION:
        raise TooNewError(f"it needs plugin API {plugin.scphylo_api}, and this scphylo has {API_VERSION}")  # type: ignore[attr-defined]
    # A manager of its own keeps a faulty plugin from the others, and tells who offered what.
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(Hooks)
    try:
        manager.register(plugin, "plugin")
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise TooNewError(f"it uses a hook in a way that this scphylo does not know ({error})") from error
    found = []
    for name, kind in KINDS.items():
        for offered in getattr(manager.hook, kind.hook)():
            if not isinstance(offered, list | tuple):
                raise InputError(f"`{kind.hook}` must return a list, not {type(offered).__name__}.")
            found += [(name, checked(feature, kind)) for feature in offered]
    return found


def checked(feature: Any, kind: Kind) -> Feature:
    """`feature`, unless it breaks the contract of its kind."""
    if not isinstance(feature, kind.type):
        raise InputError(f"`{kind.hook}` must return a list of {kind.type.__name__}, not of {type(feature).__name__}.")
    valid: Any = feature
    name = valid.name
    parameters = set(inspect.signature(valid.function).parameters)
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
        raise InputError(f"The name of a {kind.type.__name__} must be a public Python identifier, not {name!r}.")
    if not parameters - kind.needs or kind.needs - parameters:
        raise InputError(
            f"The function of {name!r} must take its input first{''.join(f', and `{n}`' for n in kind.needs)}."
        )
    if taken := sorted(kind.reserved & parameters):
        raise InputError(f"The function of {name!r} must leave `{taken[0]}` to the host.")
    return valid


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """The signature, with its annotations evaluated if they are text and can be."""
    try:
        return inspect.signature(function, eval_str=True)
    except (NameError, AttributeError, SyntaxError, TypeError):
        return inspect.signature(function)
