"""Data to try things on."""

from scphylo_api.datasets._sa501 import sa501
from scphylo_api.datasets._tumour import tumour
from scphylo_api.datasets._variants import paired, panel, tumour_reads, unpaired

__all__ = ["paired", "panel", "sa501", "tumour", "tumour_reads", "unpaired"]
