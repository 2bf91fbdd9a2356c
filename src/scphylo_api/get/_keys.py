"""The result that a getter reads if the user names none."""

from collections.abc import Callable

from anndata import AnnData

from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.store import Stored, choose_key, read_result, stored_keys


def find_result(
    adata: AnnData,
    key: str | None,
    *,
    has_part: Callable[[Stored], bool],
    part: str,
    cure: str,
    usual_key: str | None = None,
) -> Stored:
    """The result under `key`; by default the one under `usual_key`, or else the only one that has what is needed.

    Parameters
    ----------
    has_part
        Whether a result has what the getter reads.
    part
        What messages call that, such as "posterior".
    cure
        The sentence that tells the user how to get one.
    usual_key
        The default `key_added` of the tool that the getter goes with.
    """
    if key is not None:
        return read_result(adata, key)

    check_adata(adata)
    # The records are not checked against the cells here, so that a stale result of another tool is not in the way.
    results = [Stored(adata, stored_key, adata.uns[stored_key]) for stored_key in stored_keys(adata)]
    candidates = [stored.key for stored in results if has_part(stored)]
    if usual_key is not None:
        # With no candidate, a result under the usual key gives the most exact error: it is stale, or lacks the part.
        explains_failure = not candidates and usual_key in adata.uns
        if usual_key in candidates or explains_failure:
            return read_result(adata, usual_key)
    return read_result(adata, choose_key(candidates, part, "key", cure))


def has_table(name: str) -> Callable[[Stored], bool]:
    """The test of whether a result has the table `name`."""
    return lambda stored: name in stored.record.get("tables", ())


def has_extra(stored: Stored, name: str) -> bool:
    """Whether a result has the entry `name` in its `uns`. A record may lack that part after a concatenation."""
    return name in stored.record.get("extra", ())
