"""Letting `format=` name a plugin's reader. The plugin host lies above this layer, so it hands its search down."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from anndata import AnnData

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike

# Functions that return the reader of a format, or None. The host adds its own when it is imported.
READER_FINDERS: list[Callable[[str], Callable[..., AnnData] | None]] = []


def read_with_plugin(arguments: Mapping[str, Any], built_in_formats: Collection[str]) -> AnnData | None:
    """The file as read by the plugin that the argument `format` names; None if it names none.

    `arguments` are all those of a call of `read_cn` or `read_snv`. A plugin's reader takes only the path.
    """
    path: PathLike = arguments["path"]
    format = arguments["format"]
    if not isinstance(format, str) or format in built_in_formats:
        return None
    readers = (find(format) for find in READER_FINDERS)
    reader = next(filter(None, readers), None)
    if reader is None:
        return None
    for name, value in arguments.items():
        is_given = value is not None and (name != "backed" or value)
        if is_given and name not in ("path", "format"):
            raise InputError(f"`{name}` does not go with the format {format!r}. Call `sp.io.read_{format}` instead.")
    return reader(path)
