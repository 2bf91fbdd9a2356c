"""Turning a Result into checked, storable entries, before anything is written."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.tree import Tree
from scphylo_data.storage.encoding import (
    check_name,
    describe_argument,
    encode,
    encode_array,
    encode_table,
    encode_tree,
)
from scphylo_data.storage.palette import are_our_colours, label_colours
from scphylo_data.storage.result import Result

# Rises with every change in how results are laid out; `docs/storage.md` describes it.
FORMAT_VERSION = 1
SLOTS = ("obs", "obsm", "var", "varm", "layers")
# The node of a cell that the result saw but left out of its tree.
UNPLACED = -1

# The hexadecimal digits of a result's id.
ID_LENGTH = 10
# Of a larger array, only evenly spaced rows of about this many bytes go into the id.
_MOST_HASHED_BYTES = 2**23

# The values to write, by the slot of the AnnData and the name within it, such as ("obs", "clone").
Entries = dict[tuple[str, str], Any]


@dataclass(frozen=True)
class Provenance:
    """What made a result.

    Attributes
    ----------
    tool
        The name of the tool.
    params
        The arguments of the call.
    versions
        The versions of any software beside scphylo, by name.
    """

    tool: str
    params: Mapping[str, Any]
    versions: Mapping[str, str] = field(default_factory=dict)


def slot_name(key: str, name: str) -> str:
    """The name under which an entry of a Result is stored."""
    return f"{key}_{name}" if name else key


def build_entries(adata: AnnData, key: str, result: Result, provenance: Provenance) -> Entries:
    """Everything to be written for a result, with its record in `uns` last."""
    for part in (*SLOTS, "colours", "tables", "traces", "uns"):
        if not isinstance(getattr(result, part), Mapping | pd.DataFrame):
            raise InputError(f"`{part}` must map names to values, not be a {type(getattr(result, part)).__name__}.")
    result = _with_typed_fields_in_slots(adata, result)
    entries = _slot_entries(adata, key, result)
    record = _record_contents(result, provenance.tool)
    cell_nodes = None
    if result.tree is not None:
        cell_nodes = _cell_nodes(adata, result.tree)
        record["tree"] = encode_tree(result.tree)

    identity = _fingerprint([record, cell_nodes, adata.obs_names.to_numpy(object), list(entries.values())])
    entries |= _cell_stamps(key, identity, cell_nodes, adata.n_obs)
    entries |= _clone_members(key, result, entries)
    record |= {
        "format_version": FORMAT_VERSION,
        "id": identity,
        "params": {name: describe_argument(value) for name, value in provenance.params.items()},
        "versions": {"scphylo": package_version(), **provenance.versions},
        "slots": np.array([f"{slot}/{name}" for slot, name in entries], object),
    }
    return entries | {("uns", key): record}


def _slot_entries(adata: AnnData, key: str, result: Result) -> Entries:
    """The entries that are aligned with the cells or the columns, and the colours of any categories of cells."""
    entries: Entries = {}
    for slot in SLOTS:
        for name, value in getattr(result, slot).items():
            if name != "":
                check_name(name, f"Each name in `{slot}`")
            if (slot, name) in (("obs", "node"), ("obsm", "stamp")):
                raise InputError(f"The name {name!r} in `{slot}` is kept for the storage layer. Choose another.")
            entries[slot, slot_name(key, name)] = _aligned(adata, slot, value, f"`{slot}[{name!r}]`")
    for (slot, name), value in list(entries.items()):
        if slot == "obs" and isinstance(value, pd.Categorical):
            entries["uns", f"{name}_colors"] = _colours(adata, name, value)
    for name, colour_of_label in result.colours.items():
        column = slot_name(key, name)
        if ("uns", f"{column}_colors") not in entries:
            raise InputError(f"`colours[{name!r}]` needs a column of categories of that name in `obs`.")
        entries["uns", f"{column}_colors"] = _given_colours(entries["obs", column], colour_of_label)
    return entries


def _given_colours(labels: pd.Categorical, colour_of_label: Mapping[str, Any]) -> np.ndarray:
    """The hex colour of each category: the one that was given for it, or else our usual one."""
    from matplotlib.colors import to_hex

    defaults = label_colours(labels.categories)
    colours = [colour_of_label.get(str(label), usual) for label, usual in zip(labels.categories, defaults, strict=True)]
    return np.array([to_hex(colour) for colour in colours], object)


def _record_contents(result: Result, tool: str) -> dict[str, Any]:
    """The tables, traces and other values of a result, in the forms in which its record in `uns` keeps them."""
    for name in result.tables:
        check_name(name, "Each name in `tables`")
    tables = {name: encode_table(table, f"`tables[{name!r}]`") for name, table in result.tables.items()}
    traces = encode(result.traces, "`traces`")
    for name, trace in traces.items():
        if np.ndim(trace) != 2 or trace.dtype == object:
            raise InputError(f"`traces[{name!r}]` must be numbers, chains by draws.")
    return {"tool": tool, "tables": tables, "traces": traces, "extra": encode(result.uns, "`uns`")}


def _cell_stamps(key: str, identity: str, cell_nodes: np.ndarray | None, n_cells: int) -> Entries:
    """The entry that marks each cell with the result's id, so that cells from elsewhere are noticed later.

    For a result with a tree, the same entry holds each cell's node.
    """
    if cell_nodes is None:
        return {("obsm", slot_name(key, "stamp")): np.full((n_cells, 1), stamp_of(identity), np.int64)}
    used_nodes, codes = np.unique(cell_nodes, return_inverse=True)
    labels = pd.Index([f"{identity}:{node}" for node in used_nodes], dtype=object)
    return {("obs", slot_name(key, "node")): pd.Categorical.from_codes(codes, labels)}


def _clone_members(key: str, result: Result, entries: Entries) -> Entries:
    """The entry with each cell's row in the result's table of clones, if it has one. It outlasts any renaming."""
    labels = entries.get(("obs", slot_name(key, "clone")), entries.get(("obs", key)))
    if "clones" not in result.tables or not isinstance(labels, pd.Categorical):
        return {}
    rows = result.tables["clones"].index.get_indexer(labels.categories.astype(str))
    return {("obsm", slot_name(key, "member")): np.append(rows, -1).astype(np.int32)[labels.codes, None]}


def stamp_of(identity: str) -> int:
    """A result's id as a number that stays exact if a concatenation makes it a float."""
    return int(identity, 16)


@cache
def package_version() -> str:
    """The installed version of scphylo."""
    try:
        return version("scphylo")
    except PackageNotFoundError:
        return "unknown"


def clone_labels(adata: AnnData, clones: Any) -> pd.Categorical:
    """The `clones` of a Result as categories of text, with one label for each cell of `adata`."""
    column = _aligned(adata, "obs", clones, "`clones`")
    labels = pd.Categorical(column)
    if labels.categories.dtype.kind == "f" and (labels.categories % 1 == 0).all():
        # Whole numbers become floats as soon as one cell has no label.
        labels = labels.rename_categories(int)
    return labels.rename_categories(str)


def _with_typed_fields_in_slots(adata: AnnData, result: Result) -> Result:
    """The result with its `length_unit`, `clones` and `clone_profiles` in the slots where they are stored."""
    if result.length_unit is not None:
        result = replace(result, uns={"length_unit": result.length_unit, **result.uns})
    if result.clones is None:
        if result.clone_profiles is not None:
            raise InputError("`clone_profiles` needs `clones`, a label for each cell.")
        return result
    if "clone" in result.obs:
        raise InputError("`clones` is stored as `obs['clone']`, so give only one of the two.")
    labels = clone_labels(adata, result.clones)
    result = replace(result, obs={"clone": labels, **result.obs})
    if result.clone_profiles is None:
        return result

    profiles = np.asarray(result.clone_profiles)
    wanted = (len(labels.categories), adata.n_vars)
    if profiles.shape != wanted:
        raise InputError(
            f"`clone_profiles` must have a row for each clone, so the shape {wanted}, not {profiles.shape}."
        )
    table = pd.DataFrame(
        {"node": _clone_nodes(result.tree, labels.categories), "n_cells": labels.value_counts().to_numpy()},
        index=list(labels.categories),
    )
    varm = {**result.varm, "profile": np.ascontiguousarray(profiles.T)}
    return replace(result, varm=varm, tables={**result.tables, "clones": table})


def _clone_nodes(tree: Tree | None, clones: pd.Index) -> np.ndarray:
    """The node that bears each clone's name. If several do, it is the one with the most cells."""
    if not isinstance(tree, Tree) or tree.names is None or not clones.isin(tree.names).all():
        raise InputError("With `clone_profiles`, `tree` must have a node named after each clone.")
    n_own_cells = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    node_of = {tree.names[node]: node for node in np.argsort(n_own_cells, kind="stable")}
    return np.array([node_of[clone] for clone in clones], np.int64)


def _cell_nodes(adata: AnnData, tree: Tree) -> np.ndarray:
    """The node of each cell of the AnnData; `UNPLACED` for those outside the tree."""
    if not isinstance(tree, Tree):
        raise InputError(f"`tree` must be a Tree, not {type(tree).__name__}.")
    rows = adata.obs_names.get_indexer(tree.cells)
    if (rows < 0).any():
        raise InputError(f"The tree holds cells that the AnnData lacks: {examples(tree.cells[rows < 0])}.")
    nodes = np.full(adata.n_obs, UNPLACED)
    nodes[rows] = tree.cell_nodes
    return nodes


def _aligned(adata: AnnData, slot: str, value: Any, where: str) -> Any:
    """`value` in the order of the AnnData and with the shape that `slot` needs. `where` names it in errors."""
    index = adata.var_names if slot.startswith("var") else adata.obs_names
    is_labelled = isinstance(value, pd.Series | pd.DataFrame) and not isinstance(value.index, pd.RangeIndex)
    if is_labelled and not value.index.equals(index):
        if value.index.has_duplicates or not value.index.isin(index).all():
            raise InputError(f"{where} has an index that does not match the AnnData.")
        value = value.reindex(index)

    if slot in ("obs", "var"):
        value = _column(value, where)
        wanted_shape = f"({len(index)},)"
        fits = value.shape == (len(index),)
    elif slot == "layers":
        value = _matrix(value, where)
        wanted_shape = str(adata.shape)
        fits = value.shape == adata.shape
    else:
        value = _matrix(value, where)
        wanted_shape = f"({len(index)}, any)"
        fits = value.ndim > 1 and value.shape[0] == len(index)
    if not fits:
        raise InputError(f"{where} must have the shape {wanted_shape}, not {value.shape}.")
    return value


def _matrix(value: Any, where: str) -> Any:
    """A sparse matrix or an array of numbers."""
    matrix = value if sparse.issparse(value) else np.asarray(value)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{where} must hold numbers.")
    return matrix


def _column(value: Any, where: str) -> Any:
    """A copy of a flat list of values, as an array of numbers or as categories."""
    if np.ndim(value) != 1:
        raise InputError(f"{where} must be a flat list of values.")
    column = pd.Series(value)
    if column.dtype.kind in "biuf":
        is_nullable = not isinstance(column.dtype, np.dtype)
        return column.to_numpy(float, na_value=np.nan) if is_nullable else column.to_numpy(copy=True)
    labels = pd.Categorical(column)
    categories = encode_array(labels.categories.to_numpy(), where)
    return pd.Categorical.from_codes(labels.codes, pd.Index(categories, dtype=categories.dtype), labels.ordered)


def _fingerprint(content: list[Any]) -> str:
    """An id that equal results share, and that others almost surely do not."""
    digest = hashlib.sha256()
    while content:
        item = content.pop()
        if isinstance(item, Mapping):
            content.extend([name, item[name]] for name in sorted(item))
        elif isinstance(item, list):
            content.extend(item)
        elif sparse.issparse(item):
            content.append(item.tocoo().data)
        elif isinstance(item, pd.Categorical):
            content.extend([item.codes, item.categories.to_numpy()])
        elif isinstance(item, np.ndarray) and item.dtype != object:
            # Evenly spaced rows tell large matrices apart well enough, as small entries are hashed whole.
            step = 1 + item.nbytes // _MOST_HASHED_BYTES
            digest.update(np.atleast_1d(item)[::step].tobytes())
        else:
            digest.update(repr(item.tolist() if isinstance(item, np.ndarray) else item).encode())
    return digest.hexdigest()[:ID_LENGTH]


def _colours(adata: AnnData, name: str, labels: pd.Categorical) -> np.ndarray:
    """A colour for each category of the column `name`. Colours that the user chose stay; ours are dealt anew."""
    defaults = label_colours(labels.categories)
    present = list(adata.uns.get(f"{name}_colors", ()))
    if _are_default_colours(adata, name, present):
        return np.array(defaults, object)
    if not all(isinstance(colour, str) for colour in present):
        # Colours that are given as numbers cannot share an array with ours.
        return np.array(present)
    return np.array(present + defaults[len(present) :], object)


def _are_default_colours(adata: AnnData, name: str, colours: list[Any]) -> bool:
    """Whether these colours of the column `name` are ones that we dealt earlier."""
    earlier_labels = adata.obs[name].astype("category").cat.categories if name in adata.obs else ()
    return colours == label_colours(earlier_labels) or are_our_colours(colours)
