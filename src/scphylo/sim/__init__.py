"""Simulated data with a known truth."""

from scphylo_data.sim import *  # noqa: F403
from scphylo_data.sim import __all__ as __all__
