"""A conformance suite for the authors of back ends."""

from scphylo_tl.testing import *  # noqa: F403
from scphylo_tl.testing import __all__ as __all__
