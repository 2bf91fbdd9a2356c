"""Checks of an AnnData that every tool makes before it starts."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, MissingError, examples


def check_adata(adata: Any) -> None:
    """Refuse anything but an AnnData with cells, each under a name of its own."""
    if not isinstance(adata, AnnData):
        modalities = getattr(adata, "mod", None)
        if isinstance(modalities, Mapping):
            cure = f"Pass one of its modalities: {examples(modalities)}."
        else:
            cure = "Read a file with `sp.io.read_cn`, or build an AnnData of cells by bins."
        raise InputError(f"Expected an AnnData, not {type(adata).__name__}. {cure}")
    for slot in ("obs", "var"):
        # anndata's `read_lazy` leaves even these small tables on disk.
        if hasattr(getattr(adata, slot), "to_memory"):
            setattr(adata, slot, getattr(adata, slot).to_memory())
    if adata.n_obs == 0:
        raise InputError("The AnnData holds no cells. Check the filter or subset that made it.")
    if adata.obs_names.has_duplicates:
        twice = adata.obs_names[adata.obs_names.duplicated()].unique()
        raise InputError(
            f"Cell names must be unique, but {len(twice)} are duplicated: {examples(twice)}. Drop the "
            "repeats, or call `adata.obs_names_make_unique()` if they are different cells."
        )


def layer_names(adata: AnnData) -> list[str]:
    """The names of the layers; newer anndata lists X among them as None."""
    return [name for name in adata.layers if name is not None]


def obs_column(adata: AnnData, name: str) -> pd.Series:
    """A column of `obs`, or an error that lists the others."""
    if name not in adata.obs:
        cure = "Run `sp.tl.clones` first." if name == "clone" else f"It has {examples(adata.obs, 15) or 'none'}."
        raise MissingError(f"`obs` has no column {name!r}. {cure}")
    return adata.obs[name]


def one_of(**spellings: str | None) -> str | None:
    """The value of whichever of these arguments was given, if any was."""
    given = {name: value for name, value in spellings.items() if value is not None}
    if len(given) > 1:
        raise InputError(f"Give only one of {' and '.join(f'`{name}`' for name in given)}.")
    return next(iter(given.values()), None)
