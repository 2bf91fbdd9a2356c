"""A tree of copy-number clones with their prevalences, on which the SNVs of other cells are to be placed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import GIVEN
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import read_result, stored_keys, write_result

_KEY = "cn_tree"


@dataclass(frozen=True)
class PrevalenceTree:
    """The tree, without cells and with a name for every node, and what is known about one AnnData's place on it.

    Attributes
    ----------
    prevalence
        The share of copy-number cells under each node.
    overlaps
        SNVs by nodes: whether the branch has a copy loss over the SNV.
    allowed
        Cells by nodes: whether the cell may sit there, which only a leaf can be.
    labels
        Other names of the nodes, for plots.
    """

    tree: Tree
    prevalence: Floats
    overlaps: Bools
    allowed: Bools
    labels: list[str] | None = None

    @property
    def names(self) -> pd.Index:
        """The names of the nodes."""
        return pd.Index(self.tree.names)

    def table(self) -> pd.DataFrame:
        """One row per node."""
        return pd.DataFrame({"prevalence": self.prevalence, "label": self.labels or ""}, self.names)

    def store(self, snvs: AnnData) -> None:
        """Keep it with the cells and SNVs, which it then follows through subsetting."""
        result = Result(
            tree=self.tree,
            obsm={"allowed": self.allowed},
            varm={"overlaps": self.overlaps},
            tables={"nodes": self.table()},
        )
        write_result(snvs, _KEY, result, tool=GIVEN, params={})

    @classmethod
    def find(cls, snvs: AnnData, key: str | None = None) -> Self | None:
        """The one that is stored under `key`, by default where :meth:`store` puts it; None if there is none."""
        if (key or _KEY) not in stored_keys(snvs, tool=GIVEN):
            return None
        stored = read_result(snvs, key or _KEY)
        overlaps = np.asarray(stored.get("varm", "overlaps"), bool)
        allowed = np.asarray(stored.get("obsm", "allowed"), bool)
        nodes = stored.table("nodes")
        return cls(stored.tree(), nodes["prevalence"].to_numpy(float), overlaps, allowed, list(nodes["label"]))
