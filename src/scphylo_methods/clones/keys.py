"""The names of clones, and the results and columns that hold them."""

from anndata import AnnData

from scphylo_data.storage.record import slot_name
from scphylo_data.storage.store import choose_key, is_simulated, read_result, stored_keys

DEFAULT_KEY = "clone"
_N_LETTERS = 26


def clone_key(adata: AnnData, key: str | None) -> str:
    """The key of the result that has the tree and the profiles of the clones `key`.

    By default it is "clone", or else that of the only result with a tree of clones.
    """
    if key is not None:
        return described_clones_key(adata, key) or key
    if DEFAULT_KEY in adata.uns:
        return DEFAULT_KEY
    keys = [key for key in stored_keys(adata) if "clones" in adata.uns[key].get("tables", ())]
    return choose_key(
        major_keys(adata, keys),
        "tree of clones",
        "key",
        "Run `sp.tl.clones` or `sp.tl.panel_tree` first, or again if `anndata.concat` dropped its result.",
    )


def described_clones_key(adata: AnnData, key: str) -> str | None:
    """The key under which the host described the clones that the back end's result `key` came with, if it did."""
    candidate = slot_name(key, "clone")
    if candidate in stored_keys(adata, tool="clones") and adata.uns[candidate]["params"].get("given_by") == key:
        return candidate
    return None


def has_clone_tree(adata: AnnData, key: str) -> bool:
    """Whether the clones of the result `key` have a tree and profiles, rather than labels alone."""
    return "clones" in adata.uns[clone_key(adata, key)]["tables"]


def clones_of_tree(adata: AnnData, tree_key: str) -> str | None:
    """The key of the clones that belong to a stored tree: its method's own, or else those that were cut from it."""
    if clone_column(adata, tree_key):
        return described_clones_key(adata, tree_key) or tree_key
    cuts = major_keys(adata, stored_keys(adata, tool="clones"))
    # A cut without a `tree` took the only tree that there was.
    cuts = [key for key in cuts if adata.uns[key]["params"].get("tree") in (tree_key, None)]
    if DEFAULT_KEY in cuts:
        return DEFAULT_KEY
    return cuts[0] if len(cuts) == 1 else None


def major_keys(adata: AnnData, keys: list[str]) -> list[str]:
    """The `keys`, without those that hold the subclones of another result."""
    return [key for key in keys if adata.uns[key]["params"].get("level") != "subclones"]


def clone_column(adata: AnnData, key: str) -> str | None:
    """The column of `obs` with the clones of the result `key`, if it has any."""
    for name in (slot_name(key, "clone"), key):
        if name in adata.obs and adata.obs[name].dtype == "category":
            return name
    return None


def labels_column(adata: AnnData, key: str | None) -> str:
    """The column of `obs` that `key` names, itself or as a result. By default "clone", or the only inferred clones."""
    if key is None:
        key = _default_labels_key(adata)
    if key in stored_keys(adata):
        # This refuses a result that is stale.
        read_result(adata, key)
    if key in adata.obs:
        return key
    return clone_column(adata, key) or key


def _default_labels_key(adata: AnnData) -> str:
    """The key "clone" if there is such a column, or else that of the only method that stored clones of its own."""
    inferred = [key for key in stored_keys(adata) if not is_simulated(adata, key)]
    with_clones = [key for key in inferred if slot_name(key, "clone") in adata.obs]
    if DEFAULT_KEY in adata.obs or not with_clones:
        return DEFAULT_KEY
    return choose_key(with_clones, "set of clones", "key", "")


def clone_names(n_clones: int) -> list[str]:
    """The names that clones get, from the largest down: A, B, ..., Z, AA, AB, ..."""
    return [_letters(index) for index in range(n_clones)]


def _letters(index: int) -> str:
    """The name at this position, counted like the columns of a spreadsheet."""
    n_full_rounds, letter = divmod(index, _N_LETTERS)
    prefix = _letters(n_full_rounds - 1) if n_full_rounds else ""
    return prefix + chr(ord("A") + letter)
