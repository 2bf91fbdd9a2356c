"""Finding plugins, and loading each only when it is needed, so that a broken or slow one stops no other."""

import threading
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points

from scphylo_api import io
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
    """An installed or registered plugin. `features` is None until it is loaded."""

    name: str
    version: str
    point: EntryPoint | None = None
    features: list[tuple[str, Feature]] | None = None
    failure: str = ""
    distribution: str = ""

    @property
    def label(self) -> str:
        """The name of its entry point, which is usually that of its back end."""
        return self.point.name if self.point else self.name

    @property
    def is_off(self) -> bool:
        """Whether the user has switched it off, under any of its names."""
        off = settings.disabled_plugins
        names = {name.replace("-", "_") for name in ([off] if isinstance(off, str) else off)}
        return any(name.replace("-", "_") in names for name in (self.label, self.name, self.distribution) if name)

    def offered(self, kind: str) -> list[Feature]:
        """Its features of one kind. The first call loads it, and notes any failure."""
        if self.features is None and self.point and not self.is_off:
            try:
                if self.point.dist and self.distribution != PROJECT:
                    check_requirements(self.point.dist)
                self.features = features_of(self.point.load())
            except TooNewError as error:
                self.features = []
                self.failure = f"too new: {error}. Upgrade scphylo, or install an older plugin."
            except (Exception, SystemExit) as error:
                self.features = []
                self.failure = f"failed to load: {type(error).__name__}: {error}"
        return [] if self.is_off else [feature for its_kind, feature in self.features or () if its_kind == kind]

    def priority(self, name: str) -> tuple[bool, bool]:
        """Lower wins a name. It is known without loading, so the order of loading decides nothing."""
        return self.distribution != PROJECT, self.point is None or self.label != name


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
        """The installed ones, then the registered ones."""
        found: dict[str, Plugin] = {}
        for point in sorted(entry_points(group=PROJECT), key=lambda point: (point.name, point.value)):
            version, distribution = (point.dist.version, point.dist.name) if point.dist else ("", "")
            found.setdefault(point.value, Plugin(point.value, version, point, distribution=distribution))
        return list(found.values())

    def find(self, kind: str, name: str) -> Offer | None:
        """What goes by `name`, or the failure of the plugin of that name. It loads no more plugins than it must."""
        with self._lock:
            # The entry points of our own plugins are named after all that they offer.
            possible = [
                plugin
                for plugin in self.plugins
                if plugin.distribution != PROJECT or plugin.label == name or kind != "backend"
            ]
            for plugin in sorted(possible, key=lambda plugin: plugin.priority(name)):
                for feature in plugin.offered(kind):
                    if feature.name == name and name not in self.reserved.get(kind, ()):
                        return Offer(name, plugin.name, plugin.version, OK, feature)
            return next((offer for offer in self._failures() if offer.name == name and kind == "backend"), None)

    def offers(self, kind: str) -> list[Offer]:
        """Everything of one kind, usable or not, and the plugins that did not load."""
        found = []
        with self._lock:
            for plugin in self.plugins:
                for feature in plugin.offered(kind):
                    owner = self.find(kind, feature.name)
                    taken = f"name taken by {owner.plugin if owner and owner.feature else PROJECT}"
                    is_owner = owner and owner.feature is feature and owner.plugin == plugin.name
                    found.append(
                        owner if owner and is_owner else Offer(feature.name, plugin.name, plugin.version, taken)
                    )
            return found + self._failures()

    def names(self, kind: str) -> list[str]:
        """The names that can be used."""
        return [offer.name for offer in self.offers(kind) if offer.feature]

    def remove(self, name: str) -> None:
        """Forget the plugin of this name, if there is one."""
        self.plugins[:] = [plugin for plugin in self.plugins if plugin.name != name]

    def _failures(self) -> list[Offer]:
        return [
            Offer(plugin.label, plugin.name, plugin.version, "switched off" if plugin.is_off else plugin.failure)
            for plugin in self.plugins
            if plugin.failure or plugin.is_off
        ]


registry = Registry({"reader": {name.removeprefix("read_") for name in io.__all__}})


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
    offers = [offer for kind in dict(features) for offer in registry.offers(kind) if offer.plugin == name]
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
    if hasattr(plugin, "__name__"):
        return str(plugin.__name__)
    kind = type(plugin)
    # A bare namespace has no name that would tell it from the next one.
    return f"{kind.__name__}-{id(plugin):x}" if kind.__module__ in ("types", "builtins") else kind.__qualname__
