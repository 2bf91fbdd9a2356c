"""Plots."""

from scphylo_pl import *  # noqa: F403
from scphylo_pl import __all__ as __all__
