"""Preparing data."""

from scphylo_api.pp import *  # noqa: F403
from scphylo_api.pp import __all__ as __all__
