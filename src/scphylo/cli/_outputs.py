"""What a command leaves in its folder, and what it prints."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import anndata
import numpy as np
from anndata import AnnData
from cyclopts import Parameter

import scphylo as sp
from scphylo.cli._inputs import holds_alignments
from scphylo.cli._report import describe_misfits, write_report
from scphylo_api.get._names import find_assembly, find_genes
from scphylo_core.runtime.files import atomic_path
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.text.writing import write_table
from scphylo_methods.clones.keys import clone_column
from scphylo_methods.clones.shares import likely_doublets
from scphylo_pl._parts.history import shown_events

Folder = Annotated[Path, Parameter(name=["--output", "-o"])]
ANCESTORS = "ancestors"
_NAMES = (
    "tree.nwk",
    "events.csv",
    "tree_events.csv",
    "clones.csv",
    "subclones.csv",
    "clone_events.csv",
    "clone_tree.png",
    "genotypes.csv",
    "removed.csv",
    "regions.csv",
    "clone_shares.csv",
    "clone_shares.png",
    "ploidy.png",
    "heatmap.png",
    "report.html",
)


def check_folder(folder: Path, input: Path | None = None, *keys: str) -> None:
    """Refuse, before any work is done, a folder that cannot take the results or would lose the input."""
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise sp.InputError(f"Cannot write to {folder}: {existing} is not a writable folder. Choose another with -o.")
    if input is not None and input.resolve() in (
        (folder / name).resolve() for name in (*(f"{key}.h5ad" for key in keys), *_NAMES)
    ):
        raise sp.InputError(f"The results would replace the input {input}. Choose another folder with -o.")


def keep_counts(adata: AnnData, input: Path, folder: Path) -> None:
    """Save what was counted in alignments at once, so that a later failure does not lose it."""
    if holds_alignments(input):
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(folder / "counts.h5ad") as path:
            _write_h5ad(adata, path)
        print(
            f"kept    the counts in {folder / 'counts.h5ad'}; give that as the input to skip the counting", flush=True
        )


def checked_names(adata: AnnData, genome: str | None, genes: Path | None) -> dict[str, Any]:
    """The arguments that name events. They are checked now, so that a long run does not fail at its end."""
    if genome is None and str(adata.uns.get("genome")) in ("hg19", "hg38"):
        with suppress(sp.InputError):
            return checked_names(adata, str(adata.uns["genome"]), genes)
    if genome is not None:
        find_assembly(genome, adata)
    return {"genome": genome, "genes": None if genes is None else find_genes(genes, adata)}


def cut_and_trace(adata: AnnData, key: str, layer: str | None, n_clones: int | None) -> str:
    """Cut the copy-number tree `key` into clones, and infer the events on all its branches. Returns the clones' key."""
    sp.tl.clones(adata, tree=key, layer=layer, n_clones=n_clones)
    sp.tl.ancestral_profiles(adata, tree=key, layer=layer, key_added=ANCESTORS)
    return "clone"


def write_outputs(
    adata: AnnData,
    key: str,
    folder: Path,
    clones: str | None,
    *,
    color: Sequence[str] = (),
    layer: str | None = None,
    names: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write the h5ad, and what the results `key` and `clones` have. No file is replaced until all are ready."""
    names = names or {}
    writers: dict[str, Callable[[Path], object]] = {f"{key}.h5ad": partial(_write_h5ad, adata)}
    has_tree = "tree" in adata.uns[key]
    has_states = f"{key}_state" in adata.layers
    column = clones and clone_column(adata, clones)
    if has_tree:
        writers |= {
            "tree.nwk": partial(sp.io.write_tree, adata, tree=key, supports=True),
            "events.csv": partial(sp.io.write_events, adata, key=key, **names),
        }
    if has_tree and clones not in (None, key):
        writers["tree_events.csv"] = partial(sp.io.write_events, adata, key=ANCESTORS, **names)
    if column:
        writers["clones.csv"] = partial(sp.io.write_clones, adata, clones=column)
    if f"{clones}_sub" in adata.obs:
        writers["subclones.csv"] = partial(sp.io.write_clones, adata, key=f"{clones}_sub")
        color = [f"{clones}_sub", *color]
    if clones not in (None, key):
        writers["clone_events.csv"] = partial(sp.io.write_events, adata, key=clones, **names)
    if clones and "clones" in adata.uns[clones]["tables"] and has_tree:
        writers["clone_tree.png"] = lambda path: sp.pl.clone_tree(adata, key=clones, save=path, **names)
    if column and "sample" in adata.obs and 1 < adata.obs["sample"].nunique() <= adata.n_obs / 10:
        writers["clone_shares.csv"] = partial(write_table, sp.get.clone_shares(adata, key=column).reset_index())
        writers["clone_shares.png"] = lambda path: sp.pl.clone_shares(adata, "sample", clones=column, save=path)
    if "regions" in adata.uns[key]["tables"]:
        writers["regions.csv"] = partial(write_table, sp.get.region_copy_number(adata, key).reset_index())
    for record, what in {"filter_variants": "variant", "filter_panel": "variant", "filter_cells": "cell_id"}.items():
        if record in adata.uns:
            writers["removed.csv"] = partial(write_table, sp.get.removed(adata, record).rename_axis(what).reset_index())
    if likely_doublets(adata, column).any():
        color = [f"{clones}_doublet", *color]
    draw = partial(sp.pl.heatmap, adata, tree=has_tree and key, layer=key if has_states else layer)
    if f"{key}_genotypes" in adata.layers:
        writers["genotypes.csv"] = partial(
            write_table, sp.get.genotypes(adata, key).rename_axis("cell_id").reset_index()
        )
        draw = partial(sp.pl.genotypes, adata, key=key) if has_tree and layer is None else draw
    tracks = [*filter(None, [column]), *color]
    if has_tree or has_states:
        writers["heatmap.png"] = lambda path: draw(color=tracks, save=path)
    if has_tree:
        writers["report.html"] = lambda path: write_report(
            adata, path, key=key, clones=clones, color=tracks, layer=key if has_states else layer, names=names
        )
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        for name, write in writers.items():
            write(stack.enter_context(atomic_path(folder / name)))
    return [folder / name for name in writers]


def _write_h5ad(adata: AnnData, path: Path) -> None:
    # Older anndata reads the strings that newer ones write, but writes them back only if told to.
    with anndata.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(path, compression="gzip", compression_opts=2)


def summarise(
    adata: AnnData,
    key: str,
    clones: str | None,
    files: list[Path],
    started: float,
    more: Mapping[str, str] | None = None,
) -> str:
    """A few lines on the run."""
    lines = {"data": f"{adata.n_obs:,} cells by {adata.n_vars:,} {'variants' if holds_variants(adata) else 'bins'}"}
    if "tree" in adata.uns[key]:
        tree = sp.get.tree(adata, key)
        events = tree.events if clones in (None, key) else shown_events(sp.get.events(adata, ANCESTORS))
        lines["tree"] = f"{tree.n_nodes:,} nodes, {len(events):,} events on its branches"
        is_large = np.minimum(tree.sizes, tree.n_cells - tree.sizes) >= max(2, 0.05 * tree.n_cells)
        if tree.supports is not None and is_large.any():
            firm = (tree.supports[is_large] >= 0.9).sum()
            lines["support"] = f"{firm} of {is_large.sum()} clades of 5-95% of the cells have 0.9 or more"
    if clones:
        sizes = adata.obs[clone_column(adata, clones)].value_counts(sort=False)
        lines["clones"] = ", ".join(f"{clone} ({size:,})" for clone, size in sizes.items())
        if f"{clones}_sub" in adata.obs:
            n_subclones = adata.obs[f"{clones}_sub"].nunique()
            lines["clones"] += f"; {n_subclones} subclone{'s' * (n_subclones > 1)}"
        if n_unplaced := adata.obs[clone_column(adata, clones)].isna().sum():
            lines["clones"] += f"; {n_unplaced:,} cell{'s fit' if n_unplaced > 1 else ' fits'} no clone"
        if doubt := describe_misfits(adata, clones):
            lines["doubt"] = doubt
    if clones and (n_doublets := likely_doublets(adata, clone_column(adata, clones)).sum()):
        lines["clones"] += f"; {n_doublets:,} of these cells are likely doublets"
    if "agreement" in adata.uns[key]["extra"]:
        lines["chains"] = f"agreement {adata.uns[key]['extra']['agreement']:.2f}"
    lines |= more or {}
    lines["wrote"] = f"{', '.join(file.name for file in files)} to {files[0].parent}"
    lines["took"] = f"{time.perf_counter() - started:.1f} s"
    return "\n".join(f"{name:<8}{text}" for name, text in lines.items())
