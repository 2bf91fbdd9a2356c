"""Preparing data."""

from scphylo_api.pp._annotate import annotate_bins
from scphylo_api.pp._filter_bins import filter_bins
from scphylo_api.pp._filter_cells import filter_cells
from scphylo_api.pp._markers import markers
from scphylo_api.pp._panel import filter_panel
from scphylo_api.pp._pca import pca
from scphylo_api.pp._ploidy import correct_ploidy
from scphylo_api.pp._qc import flag_replicating, qc_metrics
from scphylo_api.pp._variants import call_genotypes, filter_variants

__all__ = [
    "annotate_bins",
    "call_genotypes",
    "correct_ploidy",
    "filter_bins",
    "filter_cells",
    "filter_panel",
    "filter_variants",
    "flag_replicating",
    "markers",
    "pca",
    "qc_metrics",
]
