"""The sections below the report's viewer. Each function returns the HTML of one."""

import platform
from collections.abc import Sequence
from importlib.metadata import version

import numpy as np
from anndata import AnnData

from scphylo_api import get
from scphylo_api.get._names import GenesLike
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.inputs.samples import SAMPLE
from scphylo_data.storage.record import package_version
from scphylo_data.storage.store import Stored, is_simulated, read_result, stored_keys
from scphylo_methods.clones.keys import clone_column, clone_key, has_clone_tree
from scphylo_methods.clones.people import count_unread_cells, founding_nodes, person_column
from scphylo_methods.clones.shares import count_clones
from scphylo_pl._parts.events import branch_labels, with_labels, with_snv_labels
from scphylo_pl._parts.words import counted
from scphylo_pl._report.markup import bullet_list, paragraph, table
from scphylo_pl._report.sentences import describe_detection_limit, describe_misfits, describe_people, describe_snvs
from scphylo_tl._host.hooks import Backend
from scphylo_tl._host.registry import registry

# The most events that are named for one clone.
_MOST_EVENTS = 8
_LIBRARIES = ("anndata", "numpy", "numba", "scipy")


def warnings_section(warnings: Sequence[str] | None) -> str:
    """The warnings of the analysis. None means that they were not recorded."""
    if warnings is None:
        return paragraph("They were not recorded, as these results were not made by sp.run or by a command.")
    if not warnings:
        return paragraph("There were none.")
    return bullet_list(warnings)


def clones_section(
    adata: AnnData, clones: str, genome: PathLike | None, genes: GenesLike | None, snvs: AnnData | None
) -> str:
    """The clones of the result `clones`, with their events if they have a tree, and their people if several."""
    if has_clone_tree(adata, clones):
        listing = _clone_tree_table(adata, clone_key(adata, clones), genome, genes, snvs)
    else:
        sizes = adata.obs[clone_column(adata, clones)].value_counts(sort=False)
        listing = table(["Clone", "Cells"], sizes.items())
    doubts = [describe_misfits(adata, clones), describe_detection_limit(adata, clones)]
    if snvs is not None:
        doubts.append(describe_snvs(adata, clones, snvs))
    return _people(adata, clones) + listing + "".join(paragraph(doubt) for doubt in doubts if doubt)


def _people(adata: AnnData, clones: str) -> str:
    """A sentence on the people, and their shares of each sample if there are several samples; empty for one person."""
    sentence = describe_people(adata, clones)
    if not sentence:
        return ""
    shares = get.people(adata, clones)["share"].unstack(sort=False)
    if len(shares) == 1:
        return paragraph(sentence)
    rows = [(sample, *(f"{share:.1%}" for share in its_shares)) for sample, its_shares in shares.iterrows()]
    return paragraph(sentence) + table(["Sample", *shares.columns], rows)


def _clone_tree_table(
    adata: AnnData, key: str, genome: PathLike | None, genes: GenesLike | None, snvs: AnnData | None
) -> str:
    """A row for each branch of the clone tree that has cells or events, from the root down."""
    tree = get.clone_tree(adata, key)
    people = person_column(adata, clone_column(adata, key))
    founders = {} if people is None else founding_nodes(tree, adata.obs[people])
    # Each of several people gets a row, which counts their germline variants.
    is_inherited = (tree.events["kind"] == "germline") & bool(founders)
    named_events = with_labels(tree.events[~is_inherited], adata, genome, genes)
    named_events = with_snv_labels(tree.replace(events=named_events), snvs, genome, genes)
    labels = branch_labels(named_events, _MOST_EVENTS)
    n_own_cells = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    # Cells that could not be fitted would only dilute the shares.
    n_unread = count_unread_cells(adata, key)
    n_fitted = adata.n_obs - n_unread

    def size_and_share(n_cells: int) -> str:
        return f"{n_cells:,} ({n_cells / n_fitted:.1%})"

    rows = []
    for node in tree.preorder.tolist():
        if node in founders:
            n_germline = (tree.events["node"][is_inherited] == node).sum()
            rows.append((f"{founders[node]}:", "", counted(n_germline, "germline variant")))
        events = "; ".join(label.text for label in labels.get(node, [])) or "none"
        if n_own_cells[node]:
            rows.append((np.asarray(tree.names)[node], size_and_share(n_own_cells[node]), events))
        elif tree.sizes[node] and node in labels:
            rows.append((f"ancestor of {', '.join(_clones_under(tree, node))}", "", events))
    n_without_clone = n_fitted - tree.n_cells
    if n_without_clone:
        rows.append(("no clone", size_and_share(n_without_clone), ""))
    if n_unread:
        rows.append(("left out", f"{n_unread:,}", "unknown, as no variant was read in their sample"))
    return table(["Clone", "Cells", "Its own events, beyond its ancestors'"], rows)


def _clones_under(tree: Tree, node: int) -> list[str]:
    """The sorted names of the clones that descend from a node of the clone tree."""
    clone_nodes = np.unique(tree.cell_nodes)
    descendants = clone_nodes[tree.is_under(clone_nodes, node)]
    return sorted(np.asarray(tree.names)[descendants])


def samples_section(adata: AnnData, clones: str) -> str:
    """The share of each clone of the result `clones` in each sample."""
    counts = count_clones(adata, SAMPLE, clone_column(adata, clones))
    rows = []
    for sample, own_counts in counts.iterrows():
        shares = [f"{count / own_counts.sum():.1%}" if count else "" for count in own_counts]
        rows.append((sample, f"{own_counts.sum():,}", *shares))
    note = paragraph("Each row gives the clones' shares of one sample, among its single cells that have a clone.")
    return note + table(["Sample", "Cells", *map(str, counts.columns)], rows)


def filters_section(adata: AnnData) -> str:
    """What each filter removed, by reason."""
    rows = []
    for key in stored_keys(adata):
        if "removed" not in adata.uns[key]["tables"]:
            continue
        tool = str(adata.uns[key]["tool"])
        noun = tool.removeprefix("filter_").removesuffix("s")
        for reason, removed in get.removed(adata, key).groupby("reason", observed=True):
            rows.append((counted(len(removed), noun), reason, ", ".join(removed.index[:3])))
    if not rows:
        return paragraph("Nothing was removed.")
    return table(["Removed", "Why", "For example"], rows)


def methods_section(adata: AnnData, snvs: AnnData | None) -> str:
    """The versions, the tools that ran with their parameters, and whose methods they are."""
    results = [read_result(adata, key) for key in stored_keys(adata) if not is_simulated(adata, key)]
    if snvs is not None:
        results += [read_result(snvs, key) for key in stored_keys(snvs) if not is_simulated(snvs, key)]
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    html = paragraph(f"scphylo {package_version()}, with {libraries} and Python {platform.python_version()}.")

    rows = []
    for stored in results:
        parameters = ", ".join(f"{name}={value}" for name, value in stored.params.items() if value is not None)
        rows.append((stored.key, stored.record["tool"], parameters))
    html += table(["Result", "Tool", "Parameters"], rows)

    citations = [citation for citation in dict.fromkeys(map(_citation, results)) if citation]
    if citations:
        html += paragraph("The methods are these. The manual says where our defaults depart from a paper.")
        html += bullet_list(citations)
    return html


def _citation(stored: Stored) -> str:
    """Whose method made a result; empty if it was no back end, or one that is no longer installed."""
    offer = registry.find("backend", str(stored.record["tool"]))
    if offer is None or not isinstance(offer.feature, Backend):
        return ""
    citation = offer.feature.citation
    return citation(stored.params) if callable(citation) else citation
