"""What `sp.tl.clones` found."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.errors import InputError, check_choice
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins
from scphylo_data.states import ALLELES
from scphylo_data.store import read_result


def clone_profiles(adata: AnnData, key: str = "clone", *, allele: str | None = None) -> pd.DataFrame:
    """The consensus states of the clones, clones by bins in genome order, with -1 for missing.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.clones`.
    key
        Where it was stored.
    allele
        `"A"` or `"B"` for one haplotype's states instead of the total.
    """
    check_choice("allele", allele, (None, *ALLELES))
    stored, bins = read_result(adata, key), Bins.from_var(adata.var)
    profiles = np.asarray(stored.get("varm", f"profile_{allele}" if allele else "profile"))[bins.columns].T
    return pd.DataFrame(profiles, stored.table("clones").index, bins.names)


def clone_tree(adata: AnnData, key: str = "clone") -> Tree:
    """The tree of the clones, rooted at the normal genome, with gains and losses on its branches.

    A clone's node bears its name and holds its cells; unnamed nodes are inferred ancestors.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.clones`.
    key
        Where it was stored.
    """
    stored = read_result(adata, key)
    events, parent = stored.table("events"), stored.extra["parent"]
    node_of = stored.table("clones")["node"]
    names = np.full(len(parent), "", object)
    names[node_of] = node_of.index
    labels = stored.get("obs", "").dropna().astype(str)
    if not labels.isin(node_of.index).all():
        raise InputError(f"The clones in `obs[{key!r}]` were renamed. Rename a copy of the column instead.")
    lengths = np.bincount(events["node"], minlength=len(parent))
    return Tree(parent, labels.index, node_of[labels].to_numpy(), names=names, lengths=lengths, events=events)
