"""All that a plugin needs from the host."""

from scphylo_tl.plugin import *  # noqa: F403
from scphylo_tl.plugin import __all__ as __all__
