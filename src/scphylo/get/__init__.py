"""Reading data and results out of an AnnData."""

from scphylo_api.get import *  # noqa: F403
from scphylo_api.get import __all__ as __all__
