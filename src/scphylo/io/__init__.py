"""Reading and writing files."""

from scphylo_data.io import *  # noqa: F403
from scphylo_data.io import __all__ as __all__
