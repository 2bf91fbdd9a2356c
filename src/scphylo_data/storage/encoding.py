"""Values in the forms that h5ad and zarr both keep, under every supported anndata and pandas."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import Tree

# A longer list is recorded among the parameters by its type alone.
_MOST_RECORDED_ITEMS = 50


def check_name(name: object, role: str) -> None:
    """Refuse a name that h5ad or zarr would take for a path, or for one of their own."""
    if isinstance(name, str):
        is_blank = not name.strip(". ")
        has_separator = any(character in name for character in "/\\\0")
        if not (is_blank or has_separator or name.startswith("_")):
            return
    raise InputError(f"{role} must be text without slashes or a leading underscore, not {name!r}.")


def encode_array(values: Any, where: str) -> Array:
    """A copy of `values` as an array of only numbers or only text. `where` names it in errors."""
    try:
        array = np.array(values)
    except ValueError as error:
        raise InputError(f"{where} is ragged, and cannot be stored. Use a rectangular array.") from error
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind in "UTO" and all(isinstance(item, str) for item in array.flat):
        return array.astype(object)
    raise InputError(f"{where} cannot be stored: an array must hold only numbers or only text.")


def encode(value: Any, where: str) -> Any:
    """A storable copy of a scalar, an array or a dictionary of these."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        for name in value:
            check_name(name, f"Each key of {where}")
        return {name: encode(item, f"{where}[{name!r}]") for name, item in value.items()}
    # A file cannot hold a wider integer, such as a long seed.
    if isinstance(value, int) and abs(value) >= 2**63:
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return encode_array(value, where)


def describe_argument(value: Any) -> Any:
    """An argument as the record of parameters keeps it: itself if small and plain, else its type."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float | np.generic):
        return encode(value, "An argument")
    if isinstance(value, list | tuple) and len(value) <= _MOST_RECORDED_ITEMS:
        try:
            return encode_array(value, "An argument")
        except InputError:
            pass
    return f"<{type(value).__name__}>"


def encode_table(table: pd.DataFrame, where: str) -> dict[str, Any]:
    """A DataFrame as arrays, under numbers, so that any column name and the order of columns survive."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{where} must be a DataFrame, not {type(table).__name__}.")
    columns = {
        str(i): encode_array(column.to_numpy(), f"The column {name!r} of {where}")
        for i, (name, column) in enumerate(table.items())
    }
    return {
        "index": encode_array(table.index.to_numpy(), f"The index of {where}"),
        "columns": encode_array(table.columns.to_numpy(), f"The column names of {where}"),
        "values": columns,
    }


def decode_table(stored: Mapping[str, Any]) -> pd.DataFrame:
    """The DataFrame that :func:`encode_table` stored."""
    names = decode_array(stored["columns"])
    columns = {i: decode_array(stored["values"][str(i)]) for i in range(len(names))}
    return pd.DataFrame(columns, index=decode_array(stored["index"])).set_axis(names, axis=1)


def decode_array(stored: Any) -> Array:
    """A copy in which text is held as objects, whichever file format it came from."""
    array = np.array(stored)
    return array if array.dtype.kind in "biuf" else array.astype(object)


def encode_tree(tree: Tree) -> dict[str, Any]:
    """The nodes and events of a tree, without its cells."""
    columns = {name: getattr(tree, name) for name in ("parent", "lengths", "supports", "names")}
    stored: dict[str, Any] = {name: np.array(column) for name, column in columns.items() if column is not None}
    return stored | {"events": encode_table(tree.events, "the events")}


def decode_tree(stored: Mapping[str, Any], cells: Array, cell_nodes: Array) -> Tree:
    """The Tree that :func:`encode_tree` stored, with `cells` attached at `cell_nodes`."""
    optional = {name: stored.get(name) for name in ("lengths", "supports", "names")}
    return Tree(stored["parent"], cells, cell_nodes, events=decode_table(stored["events"]), **optional)
