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
    """A tree of copy-number clones, and what is known about the places of one AnnData's cells and SNVs on it.

    Attributes
    ----------
    tree
        The tree, without cells and with a name for every node.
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
        """The `prevalence` and the `label` of each node, by its name."""
        return pd.DataFrame({"prevalence": self.prevalence, "label": self.labels or ""}, index=self.names)

    def store(self, snvs: AnnData) -> None:
        """Store the tree with the cells and SNVs, which it then follows through subsetting."""
        result = Result(
            tree=self.tree,
            obsm={"allowed": self.allowed},
            varm={"overlaps": self.overlaps},
            tables={"nodes": self.table()},
        )
        write_result(snvs, _KEY, result, tool=GIVEN, params={})

    @classmethod
    def find(cls, snvs: AnnData, key: str | None = None) -> Self | None:
        """The tree that is stored under `key`, by default where :meth:`store` puts it; None if there is none."""
        key = key or _KEY
        if key not in stored_keys(snvs, tool=GIVEN):
            return None
        stored = read_result(snvs, key)
        overlaps = np.asarray(stored.get("varm", "overlaps"), bool)
        allowed = np.asarray(stored.get("obsm", "allowed"), bool)
        nodes = stored.table("nodes")
        return cls(
            tree=stored.tree(),
            prevalence=nodes["prevalence"].to_numpy(float),
            overlaps=overlaps,
            allowed=allowed,
            labels=list(nodes["label"]),
        )
