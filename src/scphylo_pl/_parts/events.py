"""The events on a branch as a few lines of coloured text."""

from typing import Any, NamedTuple

import pandas as pd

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


EVENT_KINDS = {
    "gain": Kind("copy gain", "#c0392b"),
    "loss": Kind("copy loss", "#2471a3"),
    "snv": Kind("SNV", "#1e7b45"),
    "snv_loss": Kind("SNV lost", "#8e44ad", " lost"),
    "homozygous": Kind("homozygous", "#a04000", " hom."),
    "heterozygous": Kind("heterozygous again", "#b7950b", " het."),
    "marker": Kind("marker", "#444444"),
}
_COUNT = "#777777"
_GROUPS = {"gain": "copy changes", "loss": "copy changes", "snv": "SNVs", "snv_loss": "SNV losses"}


def branch_labels(events: pd.DataFrame, most: int) -> dict[int, list[Label]]:
    """For each node with events, lines and their colours: the `most` largest of each group, and a count of the rest."""
    events = events.assign(length=events["end"] - events["start"], group=events["kind"].map(_GROUPS).fillna("events"))
    # sitka's markers of levels are called gains and losses too, but have no amount.
    if "change" not in events:
        events.loc[events["group"] == "copy changes", "group"] = "events"
    labels: dict[int, list[Label]] = {}
    for (node, group), own in events.groupby(["node", "group"], sort=False):
        # Counting a single event takes as much room as naming it.
        named = own if len(own) == most + 1 > 1 else own.nlargest(most, "length").sort_index()
        lines = labels.setdefault(node, [])
        lines += [_label(event) for event in named.itertuples()]
        if rest := len(own) - len(named):
            lines.append(Label(f"and {rest} more" if len(named) else f"{group}: {rest}", _COUNT))
    return labels


def _label(event: Any) -> Label:
    kind = EVENT_KINDS.get(event.kind, EVENT_KINDS["marker"])
    if event.group != "copy changes":
        return Label(shorten(event.name) + (" lost" if event.kind == "reversal" else kind.suffix), kind.colour)
    unit, scale = (" Mb", 1e6) if event.end >= 1e6 else ("", 1)
    digits = int(scale > 1 and event.length < 2e6)
    place = f"chr{event.chr}:{event.start / scale:.{digits}f}-{event.end / scale:.{digits}f}{unit}"
    return Label(f"{int(event.change):+d}{event.allele} {place}", kind.colour)
