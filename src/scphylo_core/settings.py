"""Preferences that hold for every call."""

from dataclasses import dataclass


@dataclass(slots=True)
class Settings:
    """Preferences that hold for every call; none of them changes a result.

    Attributes
    ----------
    progress
        Show progress bars and notices on standard error.
    n_jobs
        Threads for calls that are given no `n_jobs`. -1 means all cores.
    """

    progress: bool = True
    n_jobs: int = -1


settings = Settings()
