"""The names of clones, and the results and columns that hold them."""

from anndata import AnnData

from scphylo_data.storage.record import slot_name
from scphylo_data.storage.store import choose_key, is_simulated, read_result, stored_keys

DEFAULT_KEY = "clone"


def clone_key(adata: AnnData, key: str | None) -> str:
    """`key`, else "clone", else that of the only result that has a tree of clones."""
    if key is not None or DEFAULT_KEY in adata.uns:
        return key or DEFAULT_KEY
    keys = [key for key in stored_keys(adata) if "clones" in adata.uns[key].get("tables", ())]
    return choose_key(
        major_keys(adata, keys),
        "tree of clones",
        "key",
        "Run `sp.tl.clones` or `sp.tl.siclonefit` first, or again if `anndata.concat` dropped its result.",
    )


def major_keys(adata: AnnData, keys: list[str]) -> list[str]:
    """Those of `keys` that do not hold the subclones of another result."""
    return [key for key in keys if adata.uns[key]["params"].get("level") != "subclones"]


def clone_column(adata: AnnData, key: str) -> str | None:
    """The column of `obs` with the clones of the result `key`, if it has any."""
    names = (slot_name(key, "clone"), key)
    return next((name for name in names if name in adata.obs and adata.obs[name].dtype == "category"), None)


def labels_column(adata: AnnData, key: str | None) -> str:
    """The column of `obs` that `key` names, itself or as a result. By default "clone", or the only inferred clones."""
    if key is None:
        inferred = [key for key in stored_keys(adata) if not is_simulated(adata, key)]
        keys = [key for key in inferred if slot_name(key, "clone") in adata.obs]
        key = DEFAULT_KEY if DEFAULT_KEY in adata.obs or not keys else choose_key(keys, "set of clones", "key", "")
    if key in stored_keys(adata):
        read_result(adata, key)
    return key if key in adata.obs else clone_column(adata, key) or key


def clone_names(n_clones: int) -> list[str]:
    """The names that clones get, from the largest down: A, B, ..., Z, AA, AB, ..."""
    return [_letters(index) for index in range(n_clones)]


def _letters(index: int) -> str:
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
