"""Data to try things on."""

from scphylo_api.datasets import *  # noqa: F403
from scphylo_api.datasets import __all__ as __all__
