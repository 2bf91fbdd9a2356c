"""The files that a command leaves in its folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypedDict

import pandas as pd
from anndata import AnnData

import scphylo as sp
from scphylo._pipeline.genome import genome_with_bands, has_places
from scphylo.cli._folder import OutputFolder, Writers
from scphylo.cli._messages import WARNINGS
from scphylo_api.get._names import find_genes
from scphylo_core.runtime.errors import warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.h5ad import write_h5ad
from scphylo_data.storage.store import read_result
from scphylo_data.text.writing import write_table
from scphylo_methods.clones.keys import clone_column, has_clone_tree
from scphylo_methods.clones.people import person_column
from scphylo_pl._parts.annotations import clone_bars, sample_bars

# For each filter, the heading of the first column of removed.csv.
_FILTERS = {"filter_variants": "variant", "filter_panel": "variant", "filter_cells": "cell_id"}


class Names(TypedDict):
    """The keyword arguments by which writers and plots name events."""

    genome: PathLike | None
    genes: pd.DataFrame | None


@dataclass(frozen=True)
class Results:
    """Where a command's results are stored.

    Attributes
    ----------
    adata
        Holds them all.
    key
        The key of the method's own result.
    clones
        The key of the clones, which is `key` if the method found them itself; None if there are none.
    layer
        The layer that the method read.
    snvs
        The same cells' variants, if they were placed on the tree.
    """

    adata: AnnData
    key: str
    clones: str | None
    layer: str | None = None
    snvs: AnnData | None = None

    @property
    def has_tree(self) -> bool:
        """Whether the method gave a tree."""
        return "tree" in self.adata.uns[self.key]

    @property
    def has_states(self) -> bool:
        """Whether the method called copy numbers."""
        return f"{self.key}_state" in self.adata.layers

    @property
    def has_separate_clones(self) -> bool:
        """Whether the clones are a result of their own beside a tree of cells, with their own tree and events."""
        return self.clones not in (None, self.key)

    @property
    def has_ancestors(self) -> bool:
        """Whether the command cut the tree itself, and so inferred the events on all its branches."""
        return self.has_separate_clones and self.clones == "clone"

    @property
    def clone_column(self) -> str | None:
        """The column of `obs` with the clones."""
        return None if self.clones is None else clone_column(self.adata, self.clones)

    @property
    def shown_layer(self) -> str | None:
        """The layer that the pictures show."""
        return self.key if self.has_states else self.layer

    def bars(self, more: Sequence[str]) -> list[str]:
        """The columns of `obs` that the pictures show beside the cells: those of clones and samples, and `more`."""
        return [*clone_bars(self.adata, self.clone_column), *sample_bars(self.adata), *more]


def find_names(adata: AnnData, genome: str | None, genes: Path | None) -> Names:
    """The genome and the genes that name events. They are checked now, so that a long run does not fail at its end."""
    if genes is not None and not has_places(adata):
        warn("--genes has no effect on variants whose positions are not known. Drop it.")
    return Names(genome=genome_with_bands(adata, genome), genes=None if genes is None else find_genes(genes, adata))


def write_outputs(
    results: Results, folder: OutputFolder, names: Names, *, color: Sequence[str] = (), more: Writers | None = None
) -> list[Path]:
    """Write every file that the results allow, and any `more`. Returns their paths.

    `color` names columns of `obs` that the pictures show beside the clones.
    """
    writers = _tree_files(results, names)
    writers |= _clone_files(results, names)
    writers |= _snv_files(results, names)
    writers |= _tables(results, names)
    writers |= _heatmap(results, names, color)
    writers |= more or {}
    if results.has_tree:
        writers |= _report(results, names, color, [f"{results.key}.h5ad", *folder.kept_names, *writers])
    return folder.publish(results.adata, results.key, writers)


def write_answer(adata: AnnData, name: str, key: str, folder: OutputFolder) -> list[Path]:
    """Write the result `key` of the back end `name`, which made no tree. Returns the paths.

    The table is the result's table of that name, or else its columns of `obs`. The picture is the plot of that name.
    """
    stored = read_result(adata, key)
    columns = [slot.removeprefix("obs/") for slot in stored.record["slots"] if slot.startswith("obs/")]
    writers: Writers = {}
    if name in stored.record["tables"]:
        writers[f"{name}.csv"] = partial(write_table, stored.table(name))
    elif columns:
        writers[f"{name}.csv"] = partial(write_table, adata.obs[columns].rename_axis("cell_id").reset_index())
    if name in dir(sp.pl):
        writers[f"{name}.png"] = lambda path: getattr(sp.pl, name)(adata, save=path)
    return folder.publish(adata, name, writers)


def _tree_files(results: Results, names: Names) -> Writers:
    """The tree, and the events on its branches."""
    if not results.has_tree:
        return {}
    adata = results.adata
    writers: Writers = {
        "tree.nwk": partial(sp.io.write_tree, adata, tree=results.key, supports=True),
        "events.csv": partial(sp.io.write_events, adata, key=results.key, **names),
    }
    if results.has_ancestors:
        writers["tree_events.csv"] = partial(sp.io.write_events, adata, key="ancestors", **names)
    return writers


def _clone_files(results: Results, names: Names) -> Writers:
    """The cells' clones and subclones, the clones' events and tree, and their shares of each sample."""
    adata = results.adata
    clones = results.clones
    column = results.clone_column
    if clones is None or column is None:
        return {}
    writers: Writers = {"clones.csv": partial(sp.io.write_clones, adata, clones=column)}
    if f"{clones}_sub" in adata.obs:
        writers["subclones.csv"] = partial(sp.io.write_clones, adata, key=f"{clones}_sub")
    if results.has_separate_clones:
        writers["clone_events.csv"] = partial(sp.io.write_events, adata, key=clones, **names)
    if results.has_tree and has_clone_tree(adata, clones):
        writers["clone_tree.png"] = lambda path: sp.pl.clone_tree(
            adata, key=clones, snvs=results.snvs, save=path, **names
        )
    if sample_bars(adata):
        shares = sp.get.clone_shares(adata, key=column)
        writers["clone_shares.csv"] = partial(write_table, shares.reset_index())
        writers["clone_shares.png"] = lambda path: sp.pl.clone_shares(adata, "sample", clones=column, save=path)
    return writers


def _snv_files(results: Results, names: Names) -> Writers:
    """The placed SNVs, and their shares of each clone."""
    if results.snvs is None:
        return {}
    table = sp.get.clone_snvs(results.snvs, results.adata, clones=results.clone_column, genes=names["genes"])
    return {"clone_snvs.csv": partial(write_table, table), "placed_snvs.h5ad": partial(write_h5ad, results.snvs)}


def _tables(results: Results, names: Names) -> Writers:
    """The clones' copy numbers by region, the people if several, what the filters removed, and the genotypes."""
    adata = results.adata
    tables = {}
    if "regions" in adata.uns[results.key]["tables"]:
        tables["regions.csv"] = sp.get.region_copy_number(adata, results.key, genes=names["genes"])
    if person_column(adata, results.clone_column):
        tables["people.csv"] = sp.get.people(adata, results.key)
    for key, heading in _FILTERS.items():
        if key in adata.uns:
            tables["removed.csv"] = sp.get.removed(adata, key).rename_axis(heading)
    if f"{results.key}_genotypes" in adata.layers:
        tables["genotypes.csv"] = sp.get.genotypes(adata, results.key).rename_axis("cell_id")
    return {name: partial(write_table, table.reset_index()) for name, table in tables.items()}


def _heatmap(results: Results, names: Names, color: Sequence[str]) -> Writers:
    """The picture of all cells."""
    adata = results.adata
    key = results.key
    bars = results.bars(color)
    layer = results.shown_layer
    shows_genotypes = f"{key}_genotypes" in adata.layers and results.layer is None

    writers: Writers = {}
    if results.has_tree and shows_genotypes:
        writers["heatmap.png"] = lambda path: sp.pl.genotypes(
            adata, key=key, color=bars, genes=names["genes"], save=path
        )
    elif results.has_tree or results.has_states:
        tree = key if results.has_tree else False
        writers["heatmap.png"] = lambda path: sp.pl.heatmap(adata, tree=tree, layer=layer, color=bars, save=path)
    return writers


def _report(results: Results, names: Names, color: Sequence[str], files: Sequence[str]) -> Writers:
    """The report, which also says what the other `files` hold; and those of them that it has drawn already."""
    page = sp.pl.report(
        results.adata,
        tree=results.key,
        key=results.clones,
        color=results.bars(color),
        layer=results.shown_layer,
        snvs=results.snvs,
        warnings=WARNINGS,
        files=files,
        **names,
    )
    assert page is not None
    pictures = {f"{name}.png": content for name, content in page.pictures.items() if f"{name}.png" in files}
    writers: Writers = {name: partial(Path.write_bytes, data=content) for name, content in pictures.items()}
    return writers | {"report.html": page.save}
