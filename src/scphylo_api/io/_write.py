"""Writing results for other programs. Every file is written whole or not at all."""

from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_api.get._names import GenesLike
from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, MissingError, check_choice, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_core.tree.splits import tree_digest
from scphylo_data.formats.sitka import locus_names, sitka_newick
from scphylo_data.inputs.states import find_states
from scphylo_data.inputs.trees import TreeLike, resolve_tree, tree_key
from scphylo_data.storage.checks import one_of
from scphylo_data.storage.store import stored_keys
from scphylo_data.text.writing import text_file, warn_of_formulas, write_table
from scphylo_methods.clones.keys import labels_column
from scphylo_methods.clones.people import person_column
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
        Give each node that has events the NHX tag `node`, which is its `node` in :func:`write_events`. The events that
        :func:`~scphylo.tl.ancestral_profiles` stored for the tree count too. By default so for the tree of an AnnData.
    """
    check_choice("format", format, ("newick", "sitka"))
    resolved = adata if isinstance(adata, Tree) else resolve_tree(adata, tree)
    if format == "sitka":
        newick = sitka_newick(resolved, _locus_names_of_events(adata, tree, resolved.events))
    else:
        if node_ids is None:
            node_ids = isinstance(adata, AnnData)
        tagged = _nodes_with_history(adata, resolved) if node_ids and isinstance(adata, AnnData) else node_ids
        newick = resolved.to_newick(lengths=lengths, supports=supports, events=events, node_ids=tagged)
    with text_file(path) as handle:
        handle.write(newick + "\n")


def _nodes_with_history(adata: AnnData, tree: Tree) -> set[int]:
    """The nodes of `tree` on whose branches any stored ancestors have events."""
    nodes: set[int] = set()
    for key in stored_keys(adata, tool="ancestral_profiles"):
        if _are_ancestors_of(adata, key, tree):
            # A stale result has no events to give.
            with suppress(InputError):
                nodes.update(get.events(adata, key)["node"])
    return nodes


def _are_ancestors_of(adata: AnnData, key: str, tree: Tree) -> bool:
    """Whether the result `key` holds ancestors whose nodes are those of `tree`."""
    record = adata.uns[key]
    return record.get("tool") == "ancestral_profiles" and record["extra"].get("tree_digest") == tree_digest(tree)


def _locus_names_of_events(adata: AnnData | Tree, tree: TreeLike, events: pd.DataFrame) -> list[str]:
    """A distinct name in sitka's dialect for each event. A stored tree's markers are named as in `write_markers`."""
    if not (isinstance(adata, AnnData) and "marker" in events and (tree is None or isinstance(tree, str))):
        return locus_names(events.set_index("name"))

    marker_table = stored_markers(adata, tree_key(adata, tree)).table
    marker_names = np.array(locus_names(marker_table), object)
    suffixes = np.where(events["kind"] == "reversal", "_lost", "")
    names = pd.Series(marker_names[events["marker"].to_numpy(int)] + suffixes)

    n_earlier = names.groupby(names).cumcount()
    return list(names.where(n_earlier == 0, names + "_again" + n_earlier.astype(str)))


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
    cells = adata.obs_names.to_numpy(object)
    # A marker is 0, 1 or -1 for missing, which picks the last of these.
    probabilities = np.array(["0", "1", "0.5"], object)

    warn_of_formulas(adata.obs_names)
    with text_file(path) as handle:
        handle.write("cells,loci,tipInclusionProbabilities\n")
        for part in blocks(len(loci), len(cells)):
            rows = {
                "cells": np.tile(cells, len(loci[part])),
                "loci": np.repeat(loci[part], len(cells)),
                "tipInclusionProbabilities": probabilities[matrix[:, part].T.ravel()],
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
    haplotypes = states.haplotypes()
    if clones is None:
        samples = adata.obs_names
        matrices = [haplotype.load() for haplotype in haplotypes.values()] if haplotypes else [states.load()]
    else:
        alleles = list(haplotypes) if haplotypes else [None]
        profiles = [get.clone_profiles(adata, clones, allele=allele) for allele in alleles]
        samples = profiles[0].index
        matrices = [profile.to_numpy() for profile in profiles]

    bins = states.bins
    first_bins, last_bins = _common_segments(matrices, bins.chromosome, _complete_bins(matrices))
    warn_of_formulas(samples)
    with text_file(path) as handle:
        for rows in blocks(len(samples), len(first_bins)):
            names = samples[rows].to_numpy(object)
            table = {
                "sample_id": np.repeat(names, len(first_bins)),
                "chrom": np.tile("chr" + bins.chromosome[first_bins], len(names)),
                "start": np.tile(bins.start[first_bins] - 1, len(names)),
                "end": np.tile(bins.end[last_bins], len(names)),
            }
            for column, matrix in zip(("cn_a", "cn_b"), matrices, strict=False):
                table[column] = matrix[rows, first_bins].ravel()
            pd.DataFrame(table).to_csv(handle, sep="\t", header=rows.start == 0, index=False, lineterminator="\n")


def _complete_bins(matrices: list[Array]) -> Ints:
    """The bins that no sample is missing in any of the matrices of samples by bins. Others get a warning."""
    is_complete = np.all([(matrix >= 0).all(axis=0) for matrix in matrices], axis=0)
    complete = np.flatnonzero(is_complete)
    n_bins = len(is_complete)
    if not len(complete):
        raise InputError("Every bin is missing in some cell, and MEDICC2 needs whole profiles. Filter the cells first.")
    if len(complete) < n_bins:
        warn(f"{n_bins - len(complete)} of {n_bins} bins have missing states, and are left out for MEDICC2.")
    return complete


def _common_segments(matrices: list[Array], chromosome: Array, kept: Ints) -> tuple[Ints, Ints]:
    """The first and the last bin of each run of `kept` bins on a chromosome in which no sample's state changes."""
    is_breakpoint = chromosome[kept[1:]] != chromosome[kept[:-1]]
    for matrix in matrices:
        is_breakpoint |= np.diff(matrix[:, kept], axis=1).any(axis=0)
    opens_segment = np.append(True, is_breakpoint)
    closes_segment = np.append(is_breakpoint, True)
    return kept[opens_segment], kept[closes_segment]


def write_clones(adata: AnnData, path: PathLike, *, key: str | None = None, clones: str | None = None) -> None:
    """Write each cell's clone, in the columns `cell_id` and `clone_id`.

    If the cells come from several :func:`~scphylo.get.people`, a third column has each cell's `person`.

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
    columns = {"cell_id": adata.obs_names, "clone_id": adata.obs[key].to_numpy()}
    people = person_column(adata, key)
    if people is not None:
        columns["person"] = adata.obs[people].to_numpy()
    write_table(pd.DataFrame(columns), path)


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
    tree = _tree_of_events(adata, key)
    if tree is not None:
        events = _with_newick_labels(events, tree)
    write_table(events, path)


def _tree_of_events(adata: AnnData, key: str) -> Tree | None:
    """The stored tree of cells on whose nodes the events of the result `key` lie; None if there is none."""
    if "tree" in adata.uns[key]:
        return get.tree(adata, key)
    for other in stored_keys(adata, having="tree"):
        with suppress(InputError):
            tree = get.tree(adata, other)
            if _are_ancestors_of(adata, key, tree):
                return tree
    return None


def _with_newick_labels(events: pd.DataFrame, tree: Tree) -> pd.DataFrame:
    """The events with a column `label`, if any lies on a branch that the Newick names otherwise than by its node.

    In a tree without lengths, the branch above a single cell goes by that cell's name.
    """
    if tree.lengths is not None:
        return events
    is_alone = tree.sizes[tree.cell_nodes] == 1
    cell_of_node = dict(zip(tree.cell_nodes[is_alone], tree.cells[is_alone], strict=True))
    cell_names = events["node"].map(cell_of_node)
    if cell_names.isna().all():
        return events
    return events.assign(label=cell_names.fillna(events["node"].astype(str)))
