"""What a report is about."""

from dataclasses import dataclass

import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import caller_keys
from scphylo_data.storage.store import Stored, read_result
from scphylo_methods.clones.keys import clone_column, has_clone_tree


@dataclass(frozen=True)
class Subject:
    """The results that a report tells of, with the arguments of :func:`~scphylo.pl.report` resolved.

    Attributes
    ----------
    adata
        Holds the results.
    tree_key, clones
        The keys of the tree and of its clones. The first is None if the tree is not stored, and the second if there
        are no clones.
    layer
        The layer that the tree was built from.
    genome, genes
        What names the events.
    snvs
        The same cells' variants, if they were placed on the tree.
    """

    adata: AnnData
    tree_key: str | None
    clones: str | None
    layer: str | None
    genome: PathLike | None
    genes: pd.DataFrame | None
    snvs: AnnData | None

    @property
    def has_variants(self) -> bool:
        """Whether the columns of the data are variants, rather than bins."""
        return holds_variants(self.adata)

    @property
    def clone_column(self) -> str | None:
        """The column of `obs` with the clones."""
        return None if self.clones is None else clone_column(self.adata, self.clones)

    @property
    def has_clone_tree(self) -> bool:
        """Whether there are clones with a tree, events and profiles."""
        return self.clones is not None and has_clone_tree(self.adata, self.clones)

    @property
    def calls(self) -> Stored | None:
        """The result that called the tree's copy numbers; None if the input had them."""
        callers = [] if self.has_variants else caller_keys(self.adata)
        if self.layer is None:
            used = [] if "state" in self.adata.layers else callers
        else:
            used = [key for key in callers if self.layer in (key, f"{key}_state")]
        return read_result(self.adata, used[0]) if used else None
