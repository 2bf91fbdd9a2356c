"""Plots."""

from scphylo_pl import *  # noqa: F403
from scphylo_pl import __all__ as __all__
from scphylo_pl import __dir__ as __dir__
from scphylo_pl import __getattr__ as __getattr__
