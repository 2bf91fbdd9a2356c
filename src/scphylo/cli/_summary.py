"""The lines that a command prints when it is done."""

import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import scphylo as sp
from scphylo.cli._messages import say
from scphylo.cli._outputs import Results
from scphylo_data.inputs.kinds import holds_variants
from scphylo_methods.clones.people import count_unread_cells
from scphylo_methods.clones.shares import likely_doublets
from scphylo_pl._parts.history import shown_events
from scphylo_pl._parts.words import counted
from scphylo_pl._report.sentences import describe_detection_limit, describe_misfits, describe_people, describe_snvs

# A clade is large if it has at least this share of the cells, and leaves out as many.
_LARGE_SHARE = 0.05
_HIGH_SUPPORT = 0.9


def say_summary(results: Results, files: list[Path], started: float, more: Mapping[str, str] | None = None) -> None:
    """Print what was found, any `more` lines by subject, the files, and the seconds since `started`."""
    adata = results.adata
    columns = "variants" if holds_variants(adata) else "bins"
    lines = {"data": f"{adata.n_obs:,} cells by {adata.n_vars:,} {columns}"}
    lines |= _describe_tree(results)
    lines |= _describe_clones(results)

    record = adata.uns[results.key]
    if "agreement" in record["extra"]:
        subject = "chains" if record["traces"] else "search"
        lines[subject] = f"agreement {record['extra']['agreement']:.2f}"
    lines |= more or {}
    for subject, text in lines.items():
        say(subject, text)
    say_files(files, started)


def say_files(files: list[Path], started: float) -> None:
    """Print the files that were written, and the seconds since `started`."""
    say("wrote", f"{', '.join(file.name for file in files)} to {files[0].parent}")
    say("took", f"{time.perf_counter() - started:.1f} s")


def _describe_tree(results: Results) -> dict[str, str]:
    """Lines, by subject, on the size of the tree and the support of its large clades."""
    if not results.has_tree:
        return {}
    adata = results.adata
    tree = sp.get.tree(adata, results.key)
    if results.has_ancestors:
        events = shown_events(sp.get.events(adata, "ancestors"))
    else:
        events = sp.get.events(adata, results.key)
    n_acquired = (events["kind"] != "germline").sum()
    lines = {"tree": f"{tree.n_nodes:,} nodes, {n_acquired:,} events on its branches"}

    smaller_side = np.minimum(tree.sizes, tree.n_cells - tree.sizes)
    is_large = smaller_side >= max(2, _LARGE_SHARE * tree.n_cells)
    # A branch without a support, such as one that founds a person, is not a doubtful one.
    supports = pd.Series(() if tree.supports is None else tree.supports[is_large]).dropna()
    if len(supports):
        n_supported = (supports >= _HIGH_SUPPORT).sum()
        lines["support"] = f"{n_supported} of {len(supports)} clades of 5-95% of the cells have 0.9 or more"
    return lines


def _describe_clones(results: Results) -> dict[str, str]:
    """Lines, by subject, on the people, the sizes of the clones, the cells in doubt and the detection limit."""
    if results.clones is None:
        return {}
    adata = results.adata
    labels = adata.obs[results.clone_column]
    sizes = labels.value_counts(sort=False)
    parts = [", ".join(f"{clone} ({size:,})" for clone, size in sizes.items())]

    subclones = adata.obs.get(f"{results.clones}_sub")
    if subclones is not None:
        parts.append(counted(subclones.nunique(), "subclone"))
    n_doublets = likely_doublets(adata, results.clone_column).sum()
    if n_doublets:
        parts.append(f"{n_doublets:,} of these cells are likely doublets")
    n_unread = count_unread_cells(adata, results.key)
    if n_unread:
        parts.append(f"{counted(n_unread, 'cell')} left out, as no variant was read in their sample")
    n_without_clone = int(labels.isna().sum()) - n_unread
    if n_without_clone:
        verb = "fits" if n_without_clone == 1 else "fit"
        parts.append(f"{counted(n_without_clone, 'cell')} {verb} no clone")

    lines = {
        "people": describe_people(adata, results.clones),
        "clones": "; ".join(parts),
        "SNVs": "" if results.snvs is None else describe_snvs(adata, results.clones, results.snvs),
        "doubt": describe_misfits(adata, results.clones),
        "limit": describe_detection_limit(adata, results.clones),
    }
    return {subject: text for subject, text in lines.items() if text}
