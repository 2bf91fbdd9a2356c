"""Chromosomes and bins, in any spelling and any species."""

from scphylo_data.genome.bins import Bins, parse_bin_name, region_name
from scphylo_data.genome.chromosomes import chromosome_column, chromosome_name, chromosome_rank
from scphylo_data.genome.columns import (
    CHROMOSOME_COLUMNS,
    END_COLUMNS,
    START_COLUMNS,
    as_numbers,
    column_key,
    find_column,
)

__all__ = [
    "CHROMOSOME_COLUMNS",
    "END_COLUMNS",
    "START_COLUMNS",
    "Bins",
    "as_numbers",
    "chromosome_column",
    "chromosome_name",
    "chromosome_rank",
    "column_key",
    "find_column",
    "parse_bin_name",
    "region_name",
]
