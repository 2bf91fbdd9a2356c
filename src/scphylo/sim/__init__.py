"""Simulated data with a known truth."""

from scphylo_api.sim import *  # noqa: F403
from scphylo_api.sim import __all__ as __all__
