"""The lines that a command prints when it is done."""

import time
from collections.abc import Mapping
from pathlib import Path

import scphylo as sp
from scphylo.cli._messages import say
from scphylo.cli._outputs import Results
from scphylo_data.inputs.kinds import holds_variants
from scphylo_pl._parts.history import shown_events
from scphylo_pl._parts.words import counted
from scphylo_pl._report.counts import TreeTrust, clone_sizes, tree_trust
from scphylo_pl._report.sentences import describe_detection_limit, describe_misfits, describe_people, describe_snvs


def say_summary(results: Results, files: list[Path], started: float, more: Mapping[str, str] | None = None) -> None:
    """Print what was found, any `more` lines by subject, the files, and the seconds since `started`."""
    adata = results.adata
    columns = "variants" if holds_variants(adata) else "bins"
    lines = {"data": f"{adata.n_obs:,} cells by {adata.n_vars:,} {columns}"}
    trust = tree_trust(adata, results.key)
    lines |= _describe_tree(results, trust)
    lines |= _describe_clones(results)

    if trust.agreement is not None:
        subject = "chains" if adata.uns[results.key]["traces"] else "search"
        lines[subject] = f"agreement {trust.agreement:.2f}"
    lines |= more or {}
    for subject, text in lines.items():
        say(subject, text)
    say_files(files, started)


def say_files(files: list[Path], started: float) -> None:
    """Print the files that were written, and the seconds since `started`."""
    say("wrote", f"{', '.join(file.name for file in files)} to {files[0].parent}")
    say("took", f"{time.perf_counter() - started:.1f} s")


def _describe_tree(results: Results, trust: TreeTrust) -> dict[str, str]:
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

    if trust.n_large:
        lines["support"] = f"{trust.n_supported} of {trust.n_large} clades of 5-95% of the cells have 0.9 or more"
    return lines


def _describe_clones(results: Results) -> dict[str, str]:
    """Lines, by subject, on the people, the sizes of the clones, the cells in doubt and the detection limit."""
    if results.clones is None:
        return {}
    adata = results.adata
    sizes = clone_sizes(adata, results.clones)
    parts = [", ".join(f"{clone} ({size:,})" for clone, size in sizes.singlets.items())]
    if sizes.n_subclones is not None:
        parts.append(counted(sizes.n_subclones, "subclone"))
    if sizes.n_doublets:
        parts.append(f"{counted(sizes.n_doublets, 'likely doublet')} besides")
    if sizes.n_unread:
        parts.append(f"{counted(sizes.n_unread, 'cell')} left out, as no variant was read in their sample")
    if sizes.n_without_clone:
        verb = "fits" if sizes.n_without_clone == 1 else "fit"
        parts.append(f"{counted(sizes.n_without_clone, 'cell')} {verb} no clone")

    lines = {
        "people": describe_people(adata, results.clones),
        "clones": "; ".join(parts),
        "SNVs": "" if results.snvs is None else describe_snvs(adata, results.clones, results.snvs),
        "doubt": describe_misfits(adata, results.clones),
        "limit": describe_detection_limit(adata, results.clones),
    }
    return {subject: text for subject, text in lines.items() if text}
