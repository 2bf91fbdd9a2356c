"""Writing results for other programs. Every file is written whole or not at all."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_api.get._names import GenesLike
from scphylo_core.runtime.errors import InputError, MissingError, check_choice, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_data.formats.sitka import locus_names, sitka_newick
from scphylo_data.inputs.states import find_states
from scphylo_data.inputs.trees import TreeLike, resolve_tree, tree_key
from scphylo_data.storage.checks import one_of
from scphylo_data.text.writing import text_file, warn_of_formulas, write_table
from scphylo_methods.clones.keys import labels_column
from scphylo_methods.markers import stored_markers


def write_tree(
    adata: AnnData | Tree,
    path: PathLike,
    *,
    tree: TreeLike = None,
    format: Literal["newick", "sitka"] = "newick",
    lengths: bool = True,
    supports: bool = False,
    events: bool = False,
    node_ids: bool | None = None,
) -> None:
    """Write a tree as Newick, with the cells as leaves.

    Parameters
    ----------
    adata
        Holds the tree; or a Tree by itself.
    path
        The file; compressed if it ends in `.gz`.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    format
        `"sitka"` writes the dialect of the original program: a node `locus_<chr>_<start>_<end>` for each
        marker, cells as `cell_<name>`, and no lengths or supports.
    lengths
        Write branch lengths, if the tree has them.
    supports
        Label inner nodes with their supports.
    events
        List each branch's events in an NHX comment.
    node_ids
        Give each node that has events the NHX tag `node`, which is its `node` in :func:`write_events`. By default so
        for the tree of an AnnData.
    """
    check_choice("format", format, ("newick", "sitka"))
    found = adata if isinstance(adata, Tree) else resolve_tree(adata, tree)
    if format == "sitka":
        text = sitka_newick(found, _locus_names_of(adata, tree, found))
    else:
        text = found.to_newick(
            lengths=lengths,
            supports=supports,
            events=events,
            node_ids=isinstance(adata, AnnData) if node_ids is None else node_ids,
        )
    with text_file(path) as handle:
        handle.write(text + "\n")


def _locus_names_of(adata: AnnData | Tree, tree: TreeLike, found: Tree) -> list[str]:
    """For each event of `found`, its name in the dialect; the same as in :func:`write_markers`, if it is a marker."""
    events = found.events
    if isinstance(adata, AnnData) and "marker" in events and (tree is None or isinstance(tree, str)):
        names = np.array(locus_names(stored_markers(adata, tree_key(adata, tree)).table), object)
        loci = pd.Series(names[events["marker"].to_numpy(int)] + np.where(events["kind"] == "reversal", "_lost", ""))
        repeats = loci.groupby(loci).cumcount()
        return list(loci.where(repeats == 0, loci + "_again" + repeats.astype(str)))
    return locus_names(events.set_index("name"))


def write_markers(adata: AnnData, path: PathLike, *, key: str | None = None) -> None:
    """Write markers as the tidy table that the original sitka program reads.

    The columns are `cells`, `loci` and `tipInclusionProbabilities`. A missing marker is written as 0.5.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.pp.markers` or :func:`~scphylo.tl.sitka`.
    path
        The file; compressed if it ends in `.gz`.
    key
        Where the markers were stored; by default `"markers"`, or else the only result with markers.
    """
    matrix = get.markers(adata, key).to_numpy()
    loci = np.array(locus_names(get.marker_table(adata, key)), object)
    warn_of_formulas(adata.obs_names)
    with text_file(path) as handle:
        handle.write("cells,loci,tipInclusionProbabilities\n")
        for part in blocks(len(loci), adata.n_obs):
            rows = {
                "cells": np.tile(adata.obs_names.to_numpy(object), len(loci[part])),
                "loci": np.repeat(loci[part], adata.n_obs),
                "value": np.array(["0", "1", "0.5"], object)[matrix[:, part].T.ravel()],
            }
            pd.DataFrame(rows).to_csv(handle, header=False, index=False, lineterminator="\n")


def write_medicc2(adata: AnnData, path: PathLike, *, layer: str | None = None, clones: str | None = None) -> None:
    """Write the input of MEDICC2: the same segments for every sample, with BED coordinates.

    Neighbouring bins that agree in every sample are joined. MEDICC2 knows no missing states, so bins
    with any are left out, with a warning. Without haplotypes the total is written as `cn_a` alone, for
    `medicc2 --total-copy-numbers --input-allele-columns cn_a`.

    Parameters
    ----------
    adata
        Cells by bins.
    path
        The tab-separated file; compressed if it ends in `.gz`.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    clones
        The key of :func:`~scphylo.tl.clones`, to write the clones' consensus profiles instead of the cells.
    """
    states = find_states(adata, layer)
    sources = states.haplotypes() or {"": states}
    bins = states.bins
    if clones is None:
        samples = adata.obs_names
        matrices = [source.load() for source in sources.values()]
    else:
        frames = [get.clone_profiles(adata, clones, allele=allele or None) for allele in sources]
        samples = frames[0].index
        matrices = [frame.to_numpy() for frame in frames]
    kept = np.flatnonzero(np.all([(matrix >= 0).all(axis=0) for matrix in matrices], axis=0))
    if not len(kept):
        raise InputError("Every bin is missing in some cell, and MEDICC2 needs whole profiles. Filter the cells first.")
    if len(kept) < len(bins):
        warn(f"{len(bins) - len(kept)} of {len(bins)} bins have missing states, and are left out for MEDICC2.")
    differs = np.any([np.diff(matrix[:, kept], axis=1).any(axis=0) for matrix in matrices], axis=0)
    opens = np.append(True, differs | (bins.chromosome[kept[1:]] != bins.chromosome[kept[:-1]]))
    first = kept[opens]
    last = kept[np.roll(opens, -1)]
    places = {"chrom": "chr" + bins.chromosome[first], "start": bins.start[first] - 1, "end": bins.end[last]}
    warn_of_formulas(samples)
    with text_file(path) as handle:
        for rows in blocks(len(samples), len(first)):
            table = {"sample_id": np.repeat(samples[rows].to_numpy(object), len(first))}
            table |= {name: np.tile(column, len(samples[rows])) for name, column in places.items()}
            table |= {
                name: matrix[rows, first].ravel() for name, matrix in zip(("cn_a", "cn_b"), matrices, strict=False)
            }
            pd.DataFrame(table).to_csv(handle, sep="\t", header=rows.start == 0, index=False, lineterminator="\n")


def write_clones(adata: AnnData, path: PathLike, *, key: str | None = None, clones: str | None = None) -> None:
    """Write each cell's clone, in the columns `cell_id` and `clone_id`.

    Parameters
    ----------
    adata
        The cells.
    path
        CSV, tab-separated if it ends in `.tsv`, or a workbook if in `.xlsx`; compressed if it ends in `.gz`.
    key
        Where the clones were stored; by default `"clone"`, or else the only inferred ones.
    clones
        The column of `obs` with the clones, instead.
    """
    key = labels_column(adata, one_of(key=key, clones=clones))
    if key not in adata.obs:
        raise MissingError(f"`obs` has no column {key!r}, only {examples(adata.obs, 10)}. Run `sp.tl.clones` first.")
    write_table(pd.DataFrame({"cell_id": adata.obs_names, "clone_id": adata.obs[key].to_numpy()}), path)


def write_events(
    adata: AnnData,
    path: PathLike,
    *,
    key: str | None = None,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
) -> None:
    """Write the table of :func:`~scphylo.get.events`.

    Parameters
    ----------
    adata
        Holds the result.
    path
        CSV, tab-separated if it ends in `.tsv`, or a workbook if in `.xlsx`; compressed if it ends in `.gz`.
    key
        Where a tree or clones were stored; by default, the only tree.
    genome
        Name places by their bands in this genome: `"hg19"`, `"hg38"`, another that bioframe has, or a file like UCSC's
        cytoBand.txt.
    genes
        Name the genes in each event, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`.
    """
    events = get.events(adata, key, genome=genome, genes=genes)
    key = tree_key(adata, key, "key")
    if "tree" in adata.uns[key] and (tree := get.tree(adata, key)).lengths is None:
        # Without lengths, a cell's own branch goes by the cell's name in the Newick.
        is_alone = tree.sizes[tree.cell_nodes] == 1
        names = events["node"].map(dict(zip(tree.cell_nodes[is_alone], tree.cells[is_alone], strict=True)))
        events = events.assign(label=names.fillna(events["node"].astype(str))) if names.notna().any() else events
    write_table(events, path)
