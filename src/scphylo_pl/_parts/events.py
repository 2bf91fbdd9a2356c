"""The events on a branch as a few lines of coloured text."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._names import SEPARATOR
from scphylo_data.genome.bands import place_name
from scphylo_data.inputs.genotypes import variant_labels
from scphylo_pl._parts.drivers import ONCOGENES, SUPPRESSORS
from scphylo_pl._parts.legends import shorten


class Kind(NamedTuple):
    """How one kind of event is shown."""

    title: str
    colour: str
    suffix: str = ""


class Label(NamedTuple):
    """One line of text on a branch."""

    text: str
    colour: str
    is_mutation: bool = False


# The kinds that inferred and simulated doublings have.
_DOUBLINGS = ("wgd", "doubling")
EVENT_KINDS = {
    **dict.fromkeys(_DOUBLINGS, Kind("doubling", "#000000")),
    "gain": Kind("copy gain", "#c0392b"),
    "loss": Kind("copy loss", "#2471a3"),
    "snv": Kind("SNV", "#1e7b45"),
    "snv_loss": Kind("SNV lost", "#8e44ad", " lost"),
    "homozygous": Kind("LOH, or homozygous", "#a04000", " hom."),
    "loh": Kind("LOH, or homozygous", "#a04000", " lost"),
    "germline": Kind("germline", "#777777", " (germline)"),
    "heterozygous": Kind("heterozygous again", "#b7950b", " het."),
    "marker": Kind("marker", "#444444"),
}
_OF_VARIANTS = ("snv", "snv_loss", "homozygous", "heterozygous", "loh", "germline")
_COUNT = "#707070"
DOUBTFUL = "#999999"
_GROUPS = dict.fromkeys(("gain", "loss", *_DOUBLINGS), "copy changes") | {"snv": "SNVs", "snv_loss": "SNV losses"}
_MARKS = {"amplification": "amp.", "homozygous_deletion": "hom. del.", "loh": "LOH"}
# In bases of length: what being an amplification or a homozygous deletion is worth, and holding a telling gene.
_FOCAL_WORTH = 60e6
_GENE_WORTH = 250e6
# The genes named in one label, and the support below which an event gets a question mark.
_MOST_GENES = 3
SURE = 0.9


def branch_labels(events: pd.DataFrame, most: int) -> dict[int, list[Label]]:
    """For each node with events, lines and their colours: the `most` telling of each group, and a count of the rest.

    Doublings are always shown, with the other events on the side of them on which they happened.
    """
    events = events.assign(length=events["end"] - events["start"], group=events["kind"].map(_GROUPS).fillna("events"))
    # sitka's markers of levels are called gains and losses too, but have no amount.
    if "change" not in events:
        events.loc[events["group"] == "copy changes", "group"] = "events"
    groups: dict[tuple[int, str], list[Any]] = {}
    for event in events.reset_index(drop=True).itertuples():
        groups.setdefault((event.node, event.group), []).append(event)
    labels: dict[int, list[Label]] = {}
    for (node, group), own in groups.items():
        others = [event for event in own if event.kind not in _DOUBLINGS]
        # Counting a single event takes as much room as naming it.
        shown = {event.Index for event in (others if len(others) == most + 1 > 1 else _most_telling(others, most))}
        named = [event for event in own if event.kind in _DOUBLINGS or event.Index in shown]
        lines = labels.setdefault(node, [])
        lines += map(_label, named)
        if rest := len(own) - len(named):
            lines.append(Label(f"and {rest} more" if named else f"{group}: {rest}", _COUNT))
    return labels


def _most_telling(events: list[Any], most: int) -> list[Any]:
    """One after another. An event that overlaps a chosen one of its kind has less to add."""
    interest = np.array([_interest(event) for event in events], float)
    chosen = []
    kind, chromosome, start, end = (
        np.array([getattr(event, name) for event in events]) for name in ("kind", "chr", "start", "end")
    )
    for _ in range(min(most, len(events))):
        chosen.append(events[best := int(interest.argmax())])
        interest[
            (kind == kind[best]) & (chromosome == chromosome[best]) & (start < end[best]) & (end > start[best])
        ] /= 8
        interest[best] = -np.inf
    return chosen


def _interest(event: Any) -> float:
    """An event's length, with a bonus for what biologists look for first. Doubt counts against it."""
    if event.group != "copy changes":
        return event.length + (np.nan_to_num(event.support) if event.kind in _OF_VARIANTS else 0)
    is_focal = getattr(event, "amplification", False) or getattr(event, "homozygous_deletion", False)
    bonus = _FOCAL_WORTH * is_focal + _GENE_WORTH * bool(_telling_genes(event)) * (1 + 2 * is_focal)
    return (event.length + bonus) * (event.support if event.support >= 0 else 1)


def _telling_genes(event: Any) -> list[str]:
    """The cancer genes that such an event would favour; or, if it holds only a few genes, those."""
    genes = list(filter(None, getattr(event, "genes", "").split(SEPARATOR)))
    favoured, opposed = (ONCOGENES, SUPPRESSORS) if event.change > 0 else (SUPPRESSORS, ONCOGENES)
    known = [gene for gene in genes if gene.upper() in favoured]
    return known or ([gene for gene in genes if gene.upper() not in opposed] if len(genes) <= _MOST_GENES else [])


def _label(event: Any) -> Label:
    kind = EVENT_KINDS.get(event.kind, EVENT_KINDS["marker"])
    if event.kind in _OF_VARIANTS:
        return _variant_label(event, kind)
    if event.group != "copy changes":
        return Label(shorten(event.name) + " lost" * (event.kind == "reversal"), kind.colour)
    if event.kind in _DOUBLINGS:
        return Label("genome doubling" + "?" * bool(event.support < SURE), kind.colour)
    place = getattr(event, "band", "") or place_name(event.chr, event.start, event.end)
    genes = _telling_genes(event)
    words = [f"{int(event.change):+d}{event.allele}", f"chr{place}" if place == event.chr else place]
    words += [word for mark, word in _MARKS.items() if getattr(event, mark, False)]
    if genes:
        words.append(f"({', '.join(map(shorten, genes[:_MOST_GENES]))}{', ...' * (len(genes) > _MOST_GENES)})")
    return Label(" ".join(words) + ", in parallel" * getattr(event, "parallel", False), kind.colour)


def _variant_label(event: Any, kind: Kind) -> Label:
    """A doubtful event is pale, and gives its support."""
    text = shorten(event.name) + kind.suffix
    colour = kind.colour
    if event.kind == "snv" and getattr(event, "genotype", 1) == 2:
        text += " hom."
    if getattr(event, "loh", False):
        mechanism = {"deletion": " by deletion", "copy-neutral": ", copy-neutral"}.get(
            getattr(event, "mechanism", ""), ""
        )
        text = f"{text} (LOH{mechanism})"
        colour = EVENT_KINDS["loh"].colour
    if event.support < SURE:
        text = f"{text}? {event.support:.2f}"
        colour = DOUBTFUL
    return Label(text, colour, event.kind == "snv")


def with_variant_labels(events: pd.DataFrame, adata: AnnData) -> pd.DataFrame:
    """The events, with variants under the names that a reader knows."""
    if not events["kind"].isin(_OF_VARIANTS).any():
        return events
    labels = variant_labels(adata)
    return events.assign(name=events["name"].map(labels[~labels.index.duplicated()]).fillna(events["name"]))
