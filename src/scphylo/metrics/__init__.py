"""Scores of trees, clones and sequencing designs. Each returns its result, and stores nothing."""

from scphylo_tl.metrics import *  # noqa: F403
from scphylo_tl.metrics import __all__ as __all__
