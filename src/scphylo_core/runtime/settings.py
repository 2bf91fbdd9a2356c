"""Preferences that hold for every call."""

import os
from dataclasses import dataclass, field


def _disabled_by_environment() -> set[str]:
    """Return the names in `SCPHYLO_DISABLED_PLUGINS`, which commas or spaces separate."""
    listed = os.environ.get("SCPHYLO_DISABLED_PLUGINS", "")
    return set(listed.replace(",", " ").split())


@dataclass(slots=True)
class Settings:
    """Preferences that hold for every call; none of them changes a result.

    Attributes
    ----------
    progress
        Show progress bars and notices on standard error.
    n_jobs
        Threads for calls that are given no `n_jobs`. -1 means all cores.
    disabled_plugins
        Plugins that are not to be loaded, by the name of their entry point, module or distribution. It starts as
        the comma-separated list in the environment variable `SCPHYLO_DISABLED_PLUGINS`.
    """

    progress: bool = True
    n_jobs: int = -1
    disabled_plugins: set[str] = field(default_factory=_disabled_by_environment)


settings = Settings()
