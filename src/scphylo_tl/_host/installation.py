"""Noticing that another distribution has written into our `scphylo` folder."""

from contextlib import suppress
from importlib.metadata import PackageNotFoundError, distribution
from importlib.util import find_spec

from scphylo_core.runtime.errors import warn

_REINSTALL = "reinstall scphylo with `pip install --force-reinstall --no-deps`, from where you first got it."


def check_installation() -> None:
    """Warn, with the cure, about `scphylo-tools`. Installers do not, and the last one installed wins."""
    with suppress(PackageNotFoundError):
        warn(
            f"scphylo-tools {distribution('scphylo-tools').version} is installed too. It is another project with "
            "a folder of the same name, so each overwrites parts of the other. Keep them in separate environments: "
            f"run `pip uninstall scphylo-tools`, and then {_REINSTALL}"
        )
        return
    with suppress(ValueError):
        spec = find_spec("scphylo")
        if spec is not None and spec.origin is None:
            warn(f"The folder `scphylo` has lost its files, as when scphylo-tools is uninstalled. Please {_REINSTALL}")
