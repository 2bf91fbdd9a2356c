"""Preparing data."""

from scphylo_data.pp import *  # noqa: F403
from scphylo_data.pp import __all__ as __all__
