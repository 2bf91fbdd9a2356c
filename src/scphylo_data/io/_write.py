"""Writing results for other programs. Every file is written whole or not at all."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.errors import InputError, MissingError, check_choice, examples, warn
from scphylo_core.files import PathLike, atomic_path
from scphylo_core.parallel import blocks
from scphylo_core.reshape import keep_nodes
from scphylo_core.tree import Tree
from scphylo_data import get
from scphylo_data.clones import labels_column
from scphylo_data.io._tree import CELL, LOCUS
from scphylo_data.markers import stored_markers
from scphylo_data.states import find_states
from scphylo_data.trees import TreeLike, resolve_tree, tree_key


@contextmanager
def text_file(path: PathLike) -> Iterator[IO[str]]:
    """A file to write, gzipped if its suffix says so, that appears only once it is whole."""
    with atomic_path(path) as scratch:
        opener = gzip.open if scratch.suffix == ".gz" else open
        with opener(scratch, "wt", encoding="utf-8", newline="") as handle:
            yield handle


def _separator(path: PathLike) -> str:
    return "\t" if Path(path).name.lower().removesuffix(".gz").endswith((".tsv", ".txt", ".tab")) else ","


def write_table(table: pd.DataFrame, path: PathLike, sep: str | None = None) -> None:
    """Write CSV, or tab-separated text if the suffix asks for it."""
    with text_file(path) as handle:
        table.to_csv(handle, sep=sep or _separator(path), index=False, lineterminator="\n")


def write_tree(
    adata: AnnData | Tree,
    path: PathLike,
    *,
    tree: TreeLike = None,
    format: Literal["newick", "sitka"] = "newick",
    lengths: bool = True,
    supports: bool = False,
    events: bool = False,
) -> None:
    """Write a tree as Newick, with the cells as leaves.

    Parameters
    ----------
    adata
        Holds the tree; or a Tree by itself.
    path
        The file; compressed if it ends in `.gz`.
    tree
        A stored key, a Tree, an ete3 tree or a Newick path; by default, the only stored tree.
    format
        `"sitka"` writes the dialect of the original program: a node `locus_<chr>_<start>_<end>` for each
        marker, cells as `cell_<name>`, and no lengths or supports.
    lengths
        Write branch lengths, if the tree has them.
    supports
        Label inner nodes with their supports.
    events
        List each branch's events in an NHX comment.
    """
    check_choice("format", format, ("newick", "sitka"))
    found = adata if isinstance(adata, Tree) else resolve_tree(adata, tree)
    if format == "sitka":
        text = _sitka_newick(found, _locus_names_of(adata, tree, found))
    else:
        text = found.to_newick(lengths=lengths, supports=supports, events=events)
    with text_file(path) as handle:
        handle.write(text + "\n")


def _locus_names_of(adata: AnnData | Tree, tree: TreeLike, found: Tree) -> list[str]:
    """For each event of `found`, its name in the dialect; the same as in :func:`write_markers`, if it is a marker."""
    events = found.events
    if isinstance(adata, AnnData) and "marker" in events and (tree is None or isinstance(tree, str)):
        names = np.array(_locus_names(stored_markers(adata, tree_key(adata, tree)).table), object)
        loci = pd.Series(names[events["marker"].to_numpy(int)] + np.where(events["kind"] == "reversal", "_lost", ""))
        repeats = loci.groupby(loci).cumcount()
        return list(loci.where(repeats == 0, loci + "_again" + repeats.astype(str)))
    return _locus_names(events.set_index("name"))


def _locus_names(table: pd.DataFrame) -> list[str]:
    """`<chr>_<start>_<end>`. Where markers share a place, later ones lie a base further on, to stay distinct."""
    names: dict[tuple[str, int], str] = {}
    for name, chromosome, start, end in table[["chr", "start", "end"]].itertuples():
        shift = 0
        while (place := (chromosome or name, start + shift)) in names:
            shift += 1
        names[place] = f"{chromosome}_{start + shift}_{end + shift}" if chromosome else name + "_" * shift
    return list(names.values())


def _sitka_newick(tree: Tree, loci: list[str]) -> str:
    """Each event becomes a node, in a chain along its branch."""
    parent, labels = tree.parent.tolist(), [""] * tree.n_nodes
    for node, locus in zip(tree.events["node"].tolist(), loci, strict=True):
        parent.append(parent[node])
        parent[node] = len(labels)
        labels.append(LOCUS + locus)
    # Cells get leaves of their own, so that a marker over one cell keeps its node.
    leaves = len(parent) + np.arange(tree.n_cells)
    chains = Tree([*parent, *tree.cell_nodes], CELL + tree.cells, leaves, names=labels + [""] * tree.n_cells)
    is_spare = np.isin(np.arange(chains.n_nodes), tree.events["node"])
    is_spare[tree.cell_nodes[(tree.sizes[tree.cell_nodes] == 1) & (tree.cell_nodes != tree.root)]] = True
    return keep_nodes(chains, chains.preorder[~is_spare[chains.preorder]]).to_newick(names=True)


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
        Where the markers are stored; by default `"markers"`, or else the only result with markers.
    """
    matrix, loci = (
        get.markers(adata, key).to_numpy(),
        np.array(_locus_names(get.marker_table(adata, key)), object),
    )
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
    sources, bins = states.haplotypes() or {"": states}, states.bins
    if clones is None:
        samples, matrices = adata.obs_names, [source.load() for source in sources.values()]
    else:
        frames = [get.clone_profiles(adata, clones, allele=allele or None) for allele in sources]
        samples, matrices = frames[0].index, [frame.to_numpy() for frame in frames]
    kept = np.flatnonzero(np.all([(matrix >= 0).all(axis=0) for matrix in matrices], axis=0))
    if not len(kept):
        raise InputError("Every bin is missing in some cell, and MEDICC2 needs whole profiles. Filter the cells first.")
    if len(kept) < len(bins):
        warn(f"{len(bins) - len(kept)} of {len(bins)} bins have missing states, and are left out for MEDICC2.")
    differs = np.any([np.diff(matrix[:, kept], axis=1).any(axis=0) for matrix in matrices], axis=0)
    opens = np.append(True, differs | (bins.chromosome[kept[1:]] != bins.chromosome[kept[:-1]]))
    first, last = kept[opens], kept[np.roll(opens, -1)]
    places = {"chrom": "chr" + bins.chromosome[first], "start": bins.start[first] - 1, "end": bins.end[last]}
    with text_file(path) as handle:
        for rows in blocks(len(samples), len(first)):
            table = {"sample_id": np.repeat(samples[rows].to_numpy(object), len(first))}
            table |= {name: np.tile(column, len(samples[rows])) for name, column in places.items()}
            table |= {
                name: matrix[rows, first].ravel() for name, matrix in zip(("cn_a", "cn_b"), matrices, strict=False)
            }
            pd.DataFrame(table).to_csv(handle, sep="\t", header=rows.start == 0, index=False, lineterminator="\n")


def write_clones(adata: AnnData, path: PathLike, *, key: str | None = None) -> None:
    """Write each cell's clone, in the columns `cell_id` and `clone_id`.

    Parameters
    ----------
    adata
        The cells.
    path
        CSV, or tab-separated if it ends in `.tsv`; compressed if it ends in `.gz`.
    key
        The column of `obs` with the clones, or their result; by default `"clone"`, or else the only inferred ones.
    """
    key = labels_column(adata, key)
    if key not in adata.obs:
        raise MissingError(f"`obs` has no column {key!r}, only {examples(adata.obs, 10)}. Run `sp.tl.clones` first.")
    write_table(pd.DataFrame({"cell_id": adata.obs_names, "clone_id": adata.obs[key].to_numpy()}), path)


def write_events(adata: AnnData, path: PathLike, *, key: str | None = None) -> None:
    """Write the table of :func:`~scphylo.get.events`.

    Parameters
    ----------
    adata
        Holds the result.
    path
        CSV, or tab-separated if it ends in `.tsv`; compressed if it ends in `.gz`.
    key
        A stored tree, or stored clones; by default, the only tree.
    """
    write_table(get.events(adata, key), path)
