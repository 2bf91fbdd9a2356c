"""Finding plugins, and loading each only when it is needed, so that a broken or slow one stops no other."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from scphylo_api import io
from scphylo_api.io._plugin_formats import READER_FINDERS
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.settings import settings
from scphylo_tl._host.hooks import PROJECT
from scphylo_tl._host.loading import Feature, TooNewError, check_requirements, features_of

OK = "ok"


@dataclass(frozen=True)
class Offer:
    """A back end, reader or plot with the plugin that it came from; or why there is none to use."""

    name: str
    plugin: str
    version: str
    status: str
    feature: Feature | None = None


@dataclass
class Plugin:
    """An installed or registered plugin.

    Attributes
    ----------
    name, version
        The name of its module or object, and its version.
    point
        Its entry point; None if it was registered by hand.
    features
        The kind and the item of all that it offers; None until it is loaded.
    failure
        Why it could not be loaded.
    distribution
        The name of the distribution that installed it.
    """

    name: str
    version: str
    point: EntryPoint | None = None
    features: list[tuple[str, Feature]] | None = None
    failure: str = ""
    distribution: str = ""

    @property
    def label(self) -> str:
        """The name of the plugin's entry point, which is usually that of its back end."""
        return self.point.name if self.point else self.name

    @property
    def is_off(self) -> bool:
        """Whether the user has switched the plugin off, under any of its names."""
        disabled = settings.disabled_plugins
        if isinstance(disabled, str):
            disabled = [disabled]
        disabled_names = {name.replace("-", "_") for name in disabled}
        own_names = {name.replace("-", "_") for name in (self.label, self.name, self.distribution) if name}
        return not own_names.isdisjoint(disabled_names)

    def offered(self, kind: str) -> list[Feature]:
        """The plugin's features of one kind. The first call loads it."""
        if self.is_off:
            return []
        if self.features is None and self.point:
            self.features = self._load(self.point)
        return [feature for its_kind, feature in self.features or () if its_kind == kind]

    def _load(self, point: EntryPoint) -> list[tuple[str, Feature]]:
        """All that the plugin offers. If it cannot be loaded, that is nothing, and `failure` says why."""
        try:
            if point.dist and self.distribution != PROJECT:
                check_requirements(point.dist)
            return features_of(point.load())
        except TooNewError as error:
            self.failure = f"too new: {error}. Upgrade scphylo, or install an older plugin."
        except (Exception, SystemExit) as error:
            self.failure = f"failed to load: {type(error).__name__}: {error}"
        return []

    def priority(self, name: str) -> tuple[bool, bool]:
        """A sorting key for plugins that offer the same name: ours go first, and then an entry point of that name.

        It is known without loading, so the order of loading decides nothing.
        """
        is_built_in = self.distribution == PROJECT
        is_named_so = self.point is not None and self.label == name
        return not is_built_in, not is_named_so


@dataclass
class Registry:
    """The plugins of this process.

    Attributes
    ----------
    reserved
        For each kind, the names that scphylo's own functions have.
    """

    reserved: dict[str, set[str]] = field(default_factory=dict)
    _lock: threading.RLock = field(default_factory=threading.RLock)

    @cached_property
    def plugins(self) -> list[Plugin]:
        """The installed plugins, and then the registered ones."""
        by_module: dict[str, Plugin] = {}
        for point in sorted(entry_points(group=PROJECT), key=lambda point: (point.name, point.value)):
            version = point.dist.version if point.dist else ""
            distribution = point.dist.name if point.dist else ""
            by_module.setdefault(point.value, Plugin(point.value, version, point, distribution=distribution))
        return list(by_module.values())

    def find(self, kind: str, name: str) -> Offer | None:
        """What goes by `name`, or the failure of the plugin of that name. It loads no more plugins than it must."""
        with self._lock:
            candidates = self.plugins
            if kind == "backend":
                # The entry points of our own plugins are named after their back ends, so the others need not load.
                candidates = [plugin for plugin in candidates if plugin.distribution != PROJECT or plugin.label == name]
            for plugin in sorted(candidates, key=lambda plugin: plugin.priority(name)):
                for feature in plugin.offered(kind):
                    if feature.name == name and name not in self.reserved.get(kind, ()):
                        return Offer(name, plugin.name, plugin.version, OK, feature)
            if kind != "backend":
                return None
            return next((offer for offer in self._failures() if offer.name == name), None)

    def offers(self, kind: str) -> list[Offer]:
        """Everything of one kind, usable or not, and the plugins that did not load."""
        offers = []
        with self._lock:
            for plugin in self.plugins:
                offers += [self._offer(kind, plugin, feature) for feature in plugin.offered(kind)]
            return offers + self._failures()

    def _offer(self, kind: str, plugin: Plugin, feature: Feature) -> Offer:
        """The offer of one feature, which is unusable if another has its name."""
        winner = self.find(kind, feature.name)
        if winner is not None and winner.feature is feature and winner.plugin == plugin.name:
            return winner
        owner = winner.plugin if winner is not None and winner.feature else PROJECT
        return Offer(feature.name, plugin.name, plugin.version, f"name taken by {owner}")

    def names(self, kind: str) -> list[str]:
        """The names that can be used."""
        return [offer.name for offer in self.offers(kind) if offer.feature]

    def remove(self, name: str) -> None:
        """Forget the plugin of this name, if there is one."""
        self.plugins[:] = [plugin for plugin in self.plugins if plugin.name != name]

    def _failures(self) -> list[Offer]:
        """An unusable offer for each plugin that failed to load or is switched off."""
        return [
            Offer(plugin.label, plugin.name, plugin.version, "switched off" if plugin.is_off else plugin.failure)
            for plugin in self.plugins
            if plugin.failure or plugin.is_off
        ]


registry = Registry({"reader": {name.removeprefix("read_") for name in io.__all__}})


def _find_reader(name: str) -> Callable[..., Any] | None:
    """The function of the plugin that reads the format `name`, if there is one."""
    offer = registry.find("reader", name)
    return None if offer is None or offer.feature is None else offer.feature.function


READER_FINDERS.append(_find_reader)


def register(plugin: object) -> None:
    """Add what a module, or any object with hook implementations, offers, for this process.

    Registering a plugin of the same name again replaces it, as when a notebook cell is rerun.

    Parameters
    ----------
    plugin
        Has functions marked with `hookimpl`.
    """
    name = _plugin_name(plugin)
    features = features_of(plugin)
    before = list(registry.plugins)
    registry.remove(name)
    registry.plugins.append(Plugin(name, str(getattr(plugin, "__version__", "")), features=features))
    offers = []
    for kind in dict.fromkeys(kind for kind, _ in features):
        offers += [offer for offer in registry.offers(kind) if offer.plugin == name]
    problems = [f"{offer.name!r}: {offer.status}" for offer in offers if offer.status != OK]
    if problems or not offers:
        registry.plugins[:] = before
        cause = "; ".join(problems) or "it has no hook marked with `@hookimpl` that returns anything"
        raise InputError(f"The plugin {name!r} cannot be added: {cause}.")


def unregister(plugin: object) -> None:
    """Undo :func:`register`.

    Parameters
    ----------
    plugin
        What was registered.
    """
    registry.remove(_plugin_name(plugin))


def _plugin_name(plugin: object) -> str:
    """The name under which a module or another object is registered."""
    if hasattr(plugin, "__name__"):
        return str(plugin.__name__)
    kind = type(plugin)
    # A bare namespace has no name that would tell it from the next one.
    return f"{kind.__name__}-{id(plugin):x}" if kind.__module__ in ("types", "builtins") else kind.__qualname__
