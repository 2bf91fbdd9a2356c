"""Finding and loading plugins, one at a time, so that a broken one stops no other."""

import inspect
import keyword
import threading
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import cast

import pluggy

from scphylo_core.errors import InputError
from scphylo_tl.plugin._hooks import PROJECT, Backend, Hooks

OK = "ok"


@dataclass(frozen=True)
class Offer:
    """A back end, or the failure to get one, with the plugin that it came from."""

    name: str
    plugin: str
    version: str
    status: str
    backend: Backend | None = None


class Registry:
    """The plugins of this process. Installed ones load when the first back end is asked for."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager(PROJECT)
        self._manager.add_hookspecs(Hooks)
        self._offers: list[Offer] = []
        self._discovered = False
        self._lock = threading.RLock()

    def offers(self) -> list[Offer]:
        """Every back end on offer, usable or not."""
        with self._lock:
            if not self._discovered:
                self._discovered = True
                try:
                    self._discover()
                except BaseException:
                    self._discovered = False
                    raise
            return list(self._offers)

    def add(self, plugin: object, name: str, version: str) -> list[Offer]:
        """Ask `plugin` for its back ends. If that fails, nothing of it is kept."""
        self._manager.register(plugin, name)
        try:
            self._manager.check_pending()
            # Calling the hook itself would ask all plugins at once, and lose who offered what.
            own = [impl for impl in self._manager.hook.scphylo_backends.get_hookimpls() if impl.plugin is plugin]
            backends = [_checked(backend) for impl in own for backend in cast(list[object], impl.function())]
        except BaseException:
            self._manager.unregister(name=name)
            raise
        before = len(self._offers)
        for backend in backends:
            owner = self._owner(backend.name)
            status = f"name taken by {owner}" if owner else OK
            self._offers.append(Offer(backend.name, name, version, status, None if owner else backend))
        return self._offers[before:]

    def remove(self, name: str) -> None:
        """Forget the plugin registered as `name`, if there is one."""
        if self._manager.has_plugin(name):
            self._manager.unregister(name=name)
        self._offers = [offer for offer in self._offers if offer.plugin != name]

    def _owner(self, name: str) -> str | None:
        import scphylo_tl

        if name in vars(scphylo_tl):
            return PROJECT
        return next((offer.plugin for offer in self._offers if offer.name == name and offer.backend), None)

    def _discover(self) -> None:
        # Our own plugins come first, so that no installed package can take their names.
        points = entry_points(group=PROJECT)
        for point in sorted(points, key=lambda p: (not p.dist or p.dist.name != PROJECT, p.name, p.value)):
            version = point.dist.version if point.dist else ""
            try:
                if not self._manager.has_plugin(point.value):
                    self.add(point.load(), point.value, version)
            except (Exception, SystemExit) as error:
                status = f"failed to load: {type(error).__name__}: {error}"
                self._offers.append(Offer(point.name, point.value, version, status))


def _checked(backend: object) -> Backend:
    if not isinstance(backend, Backend):
        raise InputError(f"`scphylo_backends` must return a list of Backend, not of {type(backend).__name__}.")
    name = backend.name
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
        raise InputError(f"A back end's name must be a public Python identifier, not {name!r}.")
    parameters = inspect.signature(backend.function).parameters
    if not parameters or {"key_added", "copy"} & set(parameters):
        raise InputError(f"The back end {name!r} must take an AnnData, and leave `key_added` and `copy` to the host.")
    return backend


registry = Registry()


def register(plugin: object) -> None:
    """Add the back ends of a module, or of any object with hook implementations, for this process.

    Registering a plugin of the same name again replaces it, as when a notebook cell is rerun.
    """
    registry.offers()
    name = _plugin_name(plugin)
    registry.remove(name)
    offers = registry.add(plugin, name, str(getattr(plugin, "__version__", "")))
    problems = [f"{offer.name!r}: {offer.status}" for offer in offers if offer.status != OK]
    if problems or not offers:
        registry.remove(name)
        cause = "; ".join(problems) or "it has no `scphylo_backends` marked with `@hookimpl` that returns any"
        raise InputError(f"The back ends of the plugin {name!r} cannot be added: {cause}.")


def unregister(plugin: object) -> None:
    """Undo :func:`register`."""
    registry.remove(_plugin_name(plugin))


def _plugin_name(plugin: object) -> str:
    if hasattr(plugin, "__name__"):
        return str(plugin.__name__)
    kind = type(plugin)
    # A bare namespace has no name that would tell it from the next one.
    return f"{kind.__name__}-{id(plugin):x}" if kind.__module__ in ("types", "builtins") else kind.__qualname__
