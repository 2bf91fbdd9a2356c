"""Data to try things on."""

from scphylo_api.datasets._tumour import tumour
from scphylo_api.datasets._variants import paired, panel, tumour_reads, unpaired
from scphylo_api.datasets._xenografts import sa501, sa1035

__all__ = ["paired", "panel", "sa501", "sa1035", "tumour", "tumour_reads", "unpaired"]
