"""Tools: the back ends that plugins offer, and those that work on any tree."""

from typing import TYPE_CHECKING

from scphylo_tl import *  # noqa: F403
from scphylo_tl import __all__ as __all__
from scphylo_tl import __dir__ as __dir__
from scphylo_tl import __getattr__ as __getattr__

if TYPE_CHECKING:
    from scphylo.tl._built_in import *  # noqa: F403
