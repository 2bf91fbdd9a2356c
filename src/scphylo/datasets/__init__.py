"""Data to try things on."""

from scphylo_data.datasets import *  # noqa: F403
from scphylo_data.datasets import __all__ as __all__
