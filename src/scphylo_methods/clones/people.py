"""The people whose cells a result told apart, as after a transplant or in a pooled run."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.tree import Tree
from scphylo_data.storage.record import slot_name
from scphylo_data.storage.store import read_result, stored_keys


def person_column(adata: AnnData, clone_column: str | None) -> str | None:
    """The column of `obs` with each cell's person, if the result with the clones in `clone_column` found several."""
    key = str(clone_column).removesuffix("_clone")
    column = slot_name(key, "person")
    if key not in stored_keys(adata) or column not in adata.obs or "people" not in adata.uns[key].get("tables", ()):
        return None
    n_people = read_result(adata, key).table("people")["person"].nunique()
    return column if n_people > 1 else None


def count_unread_cells(adata: AnnData, key: str) -> int:
    """The cells that the panel model left out, because no variant was read in their sample; 0 for other results."""
    column = slot_name(key, "person")
    is_of_panel = "people" in adata.uns[key].get("tables", ()) and column in adata.obs
    return int(adata.obs[column].isna().sum()) if is_of_panel else 0


def overall_shares(people: pd.DataFrame) -> pd.Series:
    """Each person's share of all samples together, by name, from the table of :func:`~scphylo.get.people`."""
    sample_sizes = people["n_cells"].groupby(level="sample").transform("sum")
    expected_cells = (people["share"] * sample_sizes).groupby(level="person", sort=False).sum()
    return expected_cells / expected_cells.sum()


def founding_nodes(tree: Tree, person_of_cell: pd.Series) -> dict[int, str]:
    """The name of each person who has cells, by the child of the root from which all of those cells descend."""
    people = person_of_cell[tree.cells].to_numpy(object)
    founders = {}
    for node in np.flatnonzero(tree.parent == tree.root).tolist():
        is_under = tree.is_under(tree.cell_nodes, node)
        if is_under.any():
            founders[node] = str(people[is_under][0])
    return founders
