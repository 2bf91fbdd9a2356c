"""The page that tells a whole run: what was read and dropped, the clones, the viewer, and the methods."""

import platform
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

import scphylo as sp
from scphylo.cli._inputs import describe_reading
from scphylo_api.get._names import with_names
from scphylo_data.storage.store import is_simulated, read_result, stored_keys
from scphylo_methods.clones.keys import clone_column
from scphylo_pl._explore.entry import viewer_data
from scphylo_pl._explore.page import build_page
from scphylo_pl._parts.events import branch_labels, with_variant_labels
from scphylo_tl._host.registry import registry

# The warnings of the command that is running.
WARNINGS: list[str] = []
_MOST_EVENTS = 8
_UNLIKELY = 0.05


def write_report(
    adata: AnnData,
    path: Path,
    *,
    key: str,
    clones: str | None,
    color: Sequence[str],
    layer: str | None,
    names: Mapping[str, Any],
) -> None:
    """For the tree of the result `key`."""
    data, notices = viewer_data(adata, key, color, layer, names.get("genome"), names.get("genes"))
    warnings = list(dict.fromkeys(WARNINGS))
    doubt = describe_misfits(adata, clones) if clones else ""
    sections = {
        "Warnings": _listed(warnings) if warnings else "<p>There were none.</p>",
        "Clones": _clones(adata, clones, names) + f"<p>{escape(doubt)}</p>" if clones else "",
        "What was read": _listed(line.strip() for line in describe_reading(adata).removeprefix("read").splitlines()),
        "What was filtered": _filtered(adata),
        "Methods": _methods(adata),
    }
    if warnings:
        notices.append(
            f"This run gave {len(warnings)} warning{'s' * (len(warnings) > 1)}. Read below before you trust it."
        )
    html = "".join(f"<section><h2>{title}</h2>{body}</section>" for title, body in sections.items() if body)
    title = f"{adata.uns.get('reading', {}).get('file', 'Tumour')}: {adata.n_obs:,} cells, by {key}"
    build_page(title, data, notices, html).save(path)


def describe_misfits(adata: AnnData, clones: str) -> str:
    """A sentence on the cells that the tree puts in a clone which they are unlike; empty if there are none."""
    column = f"{clones}_probability"
    misfits = adata.obs_names[adata.obs[column] < _UNLIKELY] if column in adata.obs else []
    if not len(misfits):
        return ""
    return (
        f"{len(misfits):,} of {adata.n_obs:,} cells, such as {misfits[0]}, have a `{column}` below {_UNLIKELY}, "
        "and may belong to another clone or to none."
    )


def _listed(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, fields: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(field))}</{tag}>' for field in fields)}</tr>"

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


def _clones(adata: AnnData, key: str, names: Mapping[str, Any]) -> str:
    """Each branch of the clone tree, from the root down."""
    if "clones" not in adata.uns[key]["tables"]:
        return _table(["Clone", "Cells"], adata.obs[clone_column(adata, key)].value_counts(sort=False).items())
    tree = sp.get.clone_tree(adata, key)
    events = with_variant_labels(with_names(tree.events, adata, names.get("genome"), names.get("genes")), adata)
    labels = branch_labels(events, _MOST_EVENTS)
    own = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    rows = []
    for node in tree.preorder[tree.sizes[tree.preorder] > 0].tolist():
        below = sorted(np.asarray(tree.names)[tree.is_under(np.arange(tree.n_nodes), node) & (own > 0)])
        name = np.asarray(tree.names)[node] if own[node] else f"ancestor of {', '.join(below)}"
        if own[node] or node in labels:
            size = f"{own[node]:,} ({own[node] / adata.n_obs:.1%})" * bool(own[node])
            rows.append((name, size, "; ".join(label.text for label in labels.get(node, [])) or "none"))
    if n_unplaced := adata.n_obs - tree.n_cells:
        rows.append(("no clone", f"{n_unplaced:,} ({n_unplaced / adata.n_obs:.1%})", ""))
    return _table(["Clone", "Cells", "Its own events, beyond its ancestors'"], rows)


def _filtered(adata: AnnData) -> str:
    rows = []
    for key in (key for key in stored_keys(adata) if "removed" in adata.uns[key]["tables"]):
        what = str(adata.uns[key]["tool"]).removeprefix("filter_")
        removed = sp.get.removed(adata, key)
        for reason, group in removed.groupby("reason", observed=True):
            noun = what if len(group) > 1 else what.removesuffix("s")
            rows.append((f"{len(group):,} {noun}", reason, ", ".join(group.index[:3])))
    return _table(["Removed", "Why", "For example"], rows) if rows else "<p>Nothing was removed.</p>"


def _methods(adata: AnnData) -> str:
    rows = []
    citations = []
    for key in (key for key in stored_keys(adata) if not is_simulated(adata, key)):
        stored = read_result(adata, key)
        given = ", ".join(f"{name}={value}" for name, value in stored.params.items() if value is not None)
        rows.append((key, stored.record["tool"], given))
        offer = registry.find("backend", str(stored.record["tool"]))
        citations += [getattr(offer and offer.feature, "citation", "")]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("anndata", "numpy", "numba", "scipy"))
    versions = f"<p>scphylo {escape(sp.__version__)}, with {libraries} and Python {platform.python_version()}.</p>"
    cited = list(dict.fromkeys(filter(None, citations)))
    note = "<p>The manual says where our defaults depart from these papers:</p>" + _listed(cited) if cited else ""
    return versions + _table(["Result", "Tool", "Parameters"], rows) + note
