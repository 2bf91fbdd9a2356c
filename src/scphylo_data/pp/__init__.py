"""Preparing data."""

from scphylo_data.pp._filter import filter_bins, filter_cells
from scphylo_data.pp._markers import markers
from scphylo_data.pp._ploidy import correct_ploidy
from scphylo_data.pp._qc import flag_replicating, qc_metrics

__all__ = ["correct_ploidy", "filter_bins", "filter_cells", "flag_replicating", "markers", "qc_metrics"]
