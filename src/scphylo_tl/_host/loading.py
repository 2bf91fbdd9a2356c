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
    """What goes with one hook.

    Attributes
    ----------
    hook
        Its name.
    type
        The type of the items that it returns.
    needs, reserved
        The parameters that their functions must have, and those that they must leave to the host.
    """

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
    installed = package_version()
    if installed == "unknown":
        return
    for requirement in map(Requirement, distribution.requires or ()):
        if requirement.name.lower() != PROJECT:
            continue
        applies_here = not requirement.marker or requirement.marker.evaluate({"extra": ""})
        if applies_here and not requirement.specifier.contains(installed, prereleases=True):
            raise TooNewError(f"it needs scphylo{requirement.specifier}, and this is {installed}")


def features_of(plugin: object) -> list[tuple[str, Feature]]:
    """All that `plugin` offers, with the kind of each."""
    needed_api = getattr(plugin, "scphylo_api", API_VERSION)
    if needed_api > API_VERSION:
        raise TooNewError(f"it needs plugin API {needed_api}, and this scphylo has {API_VERSION}")
    # A manager of its own keeps a faulty plugin from the others, and tells who offered what.
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(Hooks)
    try:
        manager.register(plugin, "plugin")
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise TooNewError(f"it uses a hook in a way that this scphylo does not know ({error})") from error
    features = []
    for name, kind in KINDS.items():
        for offered in getattr(manager.hook, kind.hook)():
            if not isinstance(offered, list | tuple):
                raise InputError(f"`{kind.hook}` must return a list, not {type(offered).__name__}.")
            features += [(name, checked(feature, kind)) for feature in offered]
    return features


def checked(feature: Any, kind: Kind) -> Feature:
    """Return `feature`, or raise an error if it breaks the contract of its kind."""
    if not isinstance(feature, kind.type):
        raise InputError(f"`{kind.hook}` must return a list of {kind.type.__name__}, not of {type(feature).__name__}.")
    valid: Any = feature
    name = valid.name
    parameters = set(inspect.signature(valid.function).parameters)
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
        raise InputError(f"The name of a {kind.type.__name__} must be a public Python identifier, not {name!r}.")
    if not parameters - kind.needs or kind.needs - parameters:
        also_needed = "".join(f", and `{needed}`" for needed in kind.needs)
        raise InputError(f"The function of {name!r} must take its input first{also_needed}.")
    taken = sorted(kind.reserved & parameters)
    if taken:
        raise InputError(f"The function of {name!r} must leave `{taken[0]}` to the host.")
    return valid


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """The signature, with its annotations evaluated if they are text and can be."""
    try:
        return inspect.signature(function, eval_str=True)
    except (NameError, AttributeError, SyntaxError, TypeError):
        return inspect.signature(function)
