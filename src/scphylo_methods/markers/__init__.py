"""Binary markers from copy-number states, or from the user. `docs/sitka.md` explains how they are made."""

from scphylo_methods.markers.build import make_markers
from scphylo_methods.markers.sources import find_markers, given_markers, stored_markers
from scphylo_methods.markers.table import Markers

__all__ = ["Markers", "find_markers", "given_markers", "make_markers", "stored_markers"]
