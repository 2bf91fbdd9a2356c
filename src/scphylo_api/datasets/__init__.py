"""Data to try things on: real samples, which are downloaded, and simulations with a known truth."""

from scphylo_api.datasets._published import aml, kim_p2, ktn126
from scphylo_api.datasets._tumour import tumour
from scphylo_api.datasets._variants import paired, panel, tumour_reads, unpaired
from scphylo_api.datasets._xenografts import sa501, sa919, sa1035, sample_sheet

__all__ = [
    "aml",
    "kim_p2",
    "ktn126",
    "paired",
    "panel",
    "sa501",
    "sa919",
    "sa1035",
    "sample_sheet",
    "tumour",
    "tumour_reads",
    "unpaired",
]
