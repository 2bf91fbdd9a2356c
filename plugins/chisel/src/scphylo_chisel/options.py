"""The options of `sp.tl.chisel`, grouped by the stage that uses them."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from anndata import AnnData


@dataclass(frozen=True, kw_only=True)
class CallOptions:
    """How states are called. Each field is the argument of that name."""

    ploidy: str | float | tuple[float, float] | None
    sensitivity: float
    bin_clusters: Any
    max_ploidy: int
    n_clusterings: int
    normal: str
    gc: bool | None
    block_size: int

    def unused(self, adata: AnnData, *, is_paper: bool, call_states: bool) -> dict[str, str]:
        """The names of the options that such a run does not use, each with the reason."""
        if not call_states:
            return {option.name: "with `call_states=False`" for option in fields(self)}

        reasons = {}
        if self.bin_clusters is not None:
            reasons["n_clusterings"] = "when `bin_clusters` gives the clusters"
        elif is_paper:
            reasons["n_clusterings"] = "in the published method, which uses one clustering"
        if self._covers_all_ploidies(adata):
            reasons["max_ploidy"] = "when `ploidy` is given for every cell"
        if has_phased_bins(adata):
            reasons["block_size"] = "on the layers 'alleleA' and 'alleleB', which are phased already"
        return reasons

    def _covers_all_ploidies(self, adata: AnnData) -> bool:
        """Whether `ploidy` says something of every cell. A column of `obs` may have gaps."""
        if isinstance(self.ploidy, str) and self.ploidy in adata.obs:
            return bool(adata.obs[self.ploidy].notna().all())
        return self.ploidy is not None


class CloneOptions(NamedTuple):
    """How cells are grouped into clones. Distances are shares of differing bins, and None takes one from the data.

    Attributes
    ----------
    linkage
        The method of hierarchical clustering.
    threshold
        The distance at which the clusters are cut.
    reach
        The greatest distance from a clone's consensus at which another cell joins it.
    min_cells
        The size of the smallest clone.
    """

    linkage: str
    threshold: float | None
    reach: float | None
    min_cells: int


def has_phased_bins(adata: AnnData) -> bool:
    """Whether the SNP reads are already summed for each bin and haplotype."""
    return "alleleA" in adata.layers and "alleleB" in adata.layers
