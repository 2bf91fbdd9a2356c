"""The one place where results enter and leave an AnnData. `docs/storage.md` describes the format."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError, MissingError, examples, warn
from scphylo_core.tree import Tree
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.encoding import check_name, decode_table, decode_tree
from scphylo_data.storage.record import (
    FORMAT_VERSION,
    ID_LENGTH,
    UNPLACED,
    Entries,
    Provenance,
    build_entries,
    slot_name,
    stamp_of,
)
from scphylo_data.storage.renaming import present_names
from scphylo_data.storage.result import Result

# The value of an entry that is to be deleted.
_ABSENT = object()
# The node of a cell that was not part of a result, as after a concatenation.
_FOREIGN = -2
_RECORD_PARTS = {"id", "tool", "slots", "params", "tables", "traces", "extra"}


@dataclass(frozen=True)
class Stored:
    """A stored result that is known to belong to the cells now present.

    Attributes
    ----------
    adata
        Holds the result.
    key
        Where it was stored.
    record
        Its entry in `uns`.
    """

    adata: AnnData
    key: str
    record: Mapping[str, Any]

    @property
    def params(self) -> dict[str, Any]:
        """The arguments of the call that made the result."""
        return dict(self.record["params"])

    @property
    def extra(self) -> Mapping[str, Any]:
        """What the Result held in `uns`."""
        return self.record["extra"]

    @cached_property
    def cell_nodes(self) -> Ints:
        """The node of each cell; -1 outside the tree."""
        labels = pd.Categorical(self.get("obs", "node"))
        # Labels are decoded by value, since subsetting changes the codes.
        nodes = []
        for label in labels.categories:
            identity, _, node = str(label).partition(":")
            nodes.append(int(node) if identity == self.record["id"] else _FOREIGN)
        # A missing label has the code -1, which picks the last entry.
        return np.array([*nodes, _FOREIGN])[labels.codes]

    def tree(self) -> Tree:
        """The tree over the cells now present."""
        if "tree" not in self.record:
            raise MissingError(f"The result {self.key!r} holds no tree.")
        placed = self.cell_nodes != UNPLACED
        tree = decode_tree(self.record["tree"], self.adata.obs_names[placed], self.cell_nodes[placed])
        renamed = self._renamed_clones
        if tree.names is None or not renamed:
            return tree
        return tree.replace(names=[renamed.get(name, name) for name in tree.names])

    @property
    def clone_column(self) -> str | None:
        """The column of `obs` with the labels of the clones in the result's table of clones; None without either."""
        columns = [slot_name(self.key, name) for name in ("clone", "") if self.has("obs", name)]
        is_there = "clones" in self.record["tables"] and columns and columns[0] in self.adata.obs
        return columns[0] if is_there else None

    @cached_property
    def _renamed_clones(self) -> dict[str, str] | None:
        """The present name of each clone that the user has renamed; None if their cells were regrouped."""
        if self.clone_column is None:
            return {}
        members = self.adata.obsm.get(slot_name(self.key, "member")) if self.has("obsm", "member") else None
        rows = None if members is None else np.asarray(members)[:, 0].astype(int)
        names = present_names(decode_table(self.record["tables"]["clones"]), self.adata.obs[self.clone_column], rows)
        return None if names is None else {old: new for old, new in names.items() if old != new}

    def check_clones(self) -> None:
        """Refuse clones whose cells were regrouped after they were described."""
        if self._renamed_clones is None:
            column = self.clone_column
            key_added = f", key_added={column!r}" if column == self.key != "clone" else ""
            raise InputError(
                f"The clones in `obs[{column!r}]` were merged or otherwise changed, so their stored tree, profiles and "
                f"events no longer fit. Describe them afresh with `sp.tl.clones(adata, labels={column!r}{key_added})`."
            )

    def has(self, slot: str, name: str) -> bool:
        """Whether the result wrote this entry."""
        return (slot, slot_name(self.key, name)) in _slots(self.record)

    def get(self, slot: str, name: str) -> Any:
        """An entry of `obs`, `obsm`, `var`, `varm` or `layers`, by its name in the Result."""
        full = slot_name(self.key, name)
        if not self.has(slot, name) or full not in getattr(self.adata, slot):
            raise MissingError(
                f"`{slot}[{full!r}]` of the result {self.key!r} is not there. If it was deleted, renamed or "
                f"lost in a concatenation, run `{self.record['tool']}` again."
            )
        return getattr(self.adata, slot)[full]

    def table(self, name: str) -> pd.DataFrame:
        """One of the result's tables. In those of its clones and their events, the clones have their present names."""
        if name not in self.record["tables"]:
            raise MissingError(f"The result {self.key!r}, from `{self.record['tool']}`, has no table {name!r}.")
        table = decode_table(self.record["tables"][name])
        if name == "clones":
            self.check_clones()
            return table.rename(index=self._renamed_clones)
        if name == "events" and "clone" in table:
            self.check_clones()
        if "clone" in table and self._renamed_clones:
            table["clone"] = table["clone"].astype(object).replace(self._renamed_clones)
        return table


def stored_keys(adata: AnnData, *, having: str | None = None, tool: str | None = None) -> list[str]:
    """The keys of the stored results: all, those with a part such as "tree", or those from one tool.

    A result of a newer format may have any part, so that reading it gives the right error.
    """
    keys = []
    for key, record in adata.uns.items():
        if not _is_record(record):
            continue
        has_part = having is None or _is_newer(record) or len(record.get(having, ())) > 0
        is_from_tool = tool is None or record.get("tool") == tool
        if has_part and is_from_tool:
            keys.append(key)
    return sorted(keys)


def is_simulated(adata: AnnData, key: str) -> bool:
    """Whether the result under `key` is a simulator's truth."""
    return str(adata.uns[key].get("tool")).startswith("sim.")


def choose_key(keys: list[str], what: str, argument: str, cure: str) -> str:
    """The only one of `keys`, for calls where the user named none."""
    if not keys:
        raise MissingError(f"This AnnData holds no {what}. {cure}")
    if len(keys) > 1:
        raise InputError(f"More than one result has a {what}: {examples(keys, 10)}. Choose with `{argument}=`.")
    return keys[0]


def read_result(adata: AnnData, key: str) -> Stored:
    """The result under `key`. It is refused if any cell now present was not part of it."""
    check_adata(adata)
    record = adata.uns.get(key)
    if not _is_record(record):
        raise MissingError(
            f"There is no result under {key!r}. Stored: {examples(stored_keys(adata), 10) or 'none'}. "
            "Run the tool first, or again if `anndata.concat` dropped its result."
        )
    if _is_newer(record):
        raise InputError(
            f"The result {key!r} has format version {record['format_version']}, but this scphylo reads up to "
            f"{FORMAT_VERSION}. Upgrade scphylo."
        )
    stale = f"The result {key!r} is stale, as happens after `anndata.concat`"
    cure = f"Run `{record.get('tool', 'its tool')}` again on the joined data."
    if not _RECORD_PARTS.issubset(record):
        raise InputError(f"{stale}: only fragments of it are left. {cure}")
    stored = Stored(adata, key, record)
    if "tree" in record:
        foreign = stored.cell_nodes == _FOREIGN
    else:
        foreign = np.asarray(stored.get("obsm", "stamp"))[:, 0] != stamp_of(record["id"])
    if foreign.any():
        raise InputError(
            f"{stale}: {foreign.sum()} of {adata.n_obs} cells were not part of it "
            f"({examples(adata.obs_names[foreign])}). {cure}"
        )
    return stored


def check_key(adata: AnnData, key: str) -> None:
    """Refuse a `key_added` that cannot be stored, or that would overwrite the user's own data."""
    check_name(key, "`key_added`")
    if key in adata.uns and not _is_record(adata.uns[key]):
        raise InputError(f"`uns[{key!r}]` holds something that is not ours. Choose another `key_added`.")
    if key in adata.uns and _is_newer(adata.uns[key]):
        raise InputError(
            f"The result {key!r} has a newer format version, so this scphylo cannot replace it whole. Upgrade "
            "scphylo, or choose another `key_added`."
        )


def write_result(
    adata: AnnData,
    key: str,
    result: Result,
    *,
    tool: str,
    params: Mapping[str, Any],
    versions: Mapping[str, str] | None = None,
    author: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Store `result` under `key`, whole or not at all, in place of any earlier result there.

    An invalid result is blamed on its `author`. Returns the changed copy if `copy` is set, else None.
    """
    provenance = Provenance(tool, params, versions or {})
    return commit(adata, staged(adata, key, result, provenance, author=author), copy)


def staged(
    adata: AnnData,
    key: str,
    result: Result,
    provenance: Provenance,
    *,
    author: str | None = None,
    replacing: Collection[str] = (),
) -> Entries:
    """The checked changes that would store `result`. Those of several results can be joined, and committed as one.

    An invalid result is blamed on its `author`. `replacing` has the keys of further results that go in the same commit,
    so that their slots are free.
    """
    check_key(adata, key)
    with blaming(author):
        entries = build_entries(adata, key, result, provenance)
    freed = set()
    for replaced in {key, *replacing}.intersection(adata.uns):
        freed.update(_slots(adata.uns[replaced]))
    own_old_slots = _slots(adata.uns[key]) if key in adata.uns else []
    return dict.fromkeys(own_old_slots, _ABSENT) | _make_room(adata, key, entries, freed) | entries


def without_result(adata: AnnData, key: str) -> Entries:
    """The changes that would delete the result under `key`."""
    return dict.fromkeys([*_slots(adata.uns[key]), ("uns", key)], _ABSENT)


@contextmanager
def blaming(author: str | None) -> Iterator[None]:
    """Report a fault that the block finds in a Result as that of its `author`, such as a plugin."""
    try:
        yield
    except (ValueError, TypeError, AttributeError) as error:
        if author is None:
            raise
        raise InputError(f"{author} returned an invalid Result, so nothing was stored: {error}") from error


def commit(adata: AnnData, changes: Entries, copy: bool) -> AnnData | None:
    """Make all `changes` or none. Returns the changed copy if `copy` is set, else None."""
    adata = writable(adata, copy)
    _apply(adata, changes)
    return adata if copy else None


def writable(adata: AnnData, copy: bool) -> AnnData:
    """The object that a call should change: a copy, or `adata` itself, no longer a view."""
    if copy:
        return in_memory_copy(adata)
    if adata.is_view:
        # Writing to `uns` of a view would change its parent.
        become(adata, in_memory_copy(adata))
    return adata


def become(adata: AnnData, other: AnnData) -> None:
    """Give `adata` the contents of `other`, which is in memory. anndata has no public call for this."""
    if hasattr(adata, "_init_as_actual"):
        adata._init_as_actual(other)
    else:
        AnnData.__init__(adata, other)


def in_memory_copy(adata: AnnData) -> AnnData:
    """An independent copy, also of an AnnData whose matrices are on disk."""
    if adata.isbacked:
        return adata.to_memory(copy=True)
    matrices = [matrix for matrix in (adata.X, *adata.layers.values()) if matrix is not None]
    is_on_disk = not all(hasattr(matrix, "copy") for matrix in matrices)
    return adata.to_memory(copy=True) if is_on_disk else adata.copy()


def _make_room(adata: AnnData, key: str, entries: Entries, freed: Collection[tuple[str, str]]) -> Entries:
    """New homes for the user's own columns that stand where the `entries` go. Those in `freed` need none."""
    owners = {}
    for other in stored_keys(adata):
        owners.update(dict.fromkeys(_slots(adata.uns[other]), other))
    rescued: Entries = {}
    for slot, name in entries:
        holder = getattr(adata, slot)
        if slot == "uns" or name not in holder or (slot, name) in freed:
            continue
        if (slot, name) in owners:
            raise InputError(
                f"`{slot}[{name!r}]` belongs to the result {owners[slot, name]!r}. Choose another `key_added`."
            )
        if _is_orphan(adata, key) or (slot == "obs" and _are_same_labels(holder[name], entries[slot, name])):
            continue
        if slot == "layers":
            raise InputError(f"`layers[{name!r}]` would be overwritten. Choose another `key_added`.")
        refuge = f"{name}_previous"
        while refuge in holder:
            refuge += "_"
        warn(f"`{slot}[{name!r}]` was in use; what it held is now in `{slot}[{refuge!r}]`.")
        rescued[slot, refuge] = holder[name].copy()
    return rescued


def _are_same_labels(column: pd.Series, entry: Any) -> bool:
    """Whether an entry holds just the labels that a column of the user's has already."""
    return isinstance(entry, pd.Categorical) and column.astype(object).equals(pd.Series(entry, column.index, object))


def _is_orphan(adata: AnnData, key: str) -> bool:
    """Whether a result once stood under `key` and lost its record, as in a concatenation."""
    if slot_name(key, "stamp") in adata.obsm:
        return True
    labels = adata.obs.get(slot_name(key, "node"))
    if labels is None:
        return False
    return bool(labels.dropna().astype(str).str.fullmatch(rf"[0-9a-f]{{{ID_LENGTH}}}:-?\d+").all())


def _apply(adata: AnnData, changes: Entries) -> None:
    """Make the changes in place, and undo them all if one fails or is interrupted."""
    before = {(slot, name): getattr(adata, slot).get(name, _ABSENT) for slot, name in changes}
    obs = adata.obs.copy()
    var = adata.var.copy()
    try:
        for (slot, name), value in changes.items():
            _put(getattr(adata, slot), name, value)
    except BaseException:
        adata.obs = obs
        adata.var = var
        for (slot, name), value in before.items():
            if slot not in ("obs", "var"):
                _put(getattr(adata, slot), name, value)
        raise


def _put(holder: Any, name: str, value: Any) -> None:
    """Set or delete one entry of a slot."""
    if value is not _ABSENT:
        holder[name] = value
    elif name in holder:
        del holder[name]


def _is_record(record: Any) -> bool:
    """Whether an entry of `uns` is the record of one of our results."""
    return isinstance(record, Mapping) and "format_version" in record and "scphylo" in record.get("versions", ())


def _is_newer(record: Mapping[str, Any]) -> bool:
    """Whether a record has a format that only a later scphylo can read."""
    return bool(record["format_version"] > FORMAT_VERSION)


def _slots(record: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The slot and the name of each entry that a result wrote, apart from its record."""
    places = []
    for path in record.get("slots", ()):
        slot, _, name = str(path).partition("/")
        places.append((slot, name))
    return places
