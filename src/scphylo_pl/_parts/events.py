"""The events on a branch as a few lines of coloured text."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._names import SEPARATOR, GenesLike, find_genes, genes_in_name, with_names
from scphylo_api.get._snvs import snv_events
from scphylo_core.numerics.arrays import Bools
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.genome.bands import place_name
from scphylo_data.inputs.kinds import holds_variants
from scphylo_pl._parts.cancelling import cancels_out
from scphylo_pl._parts.drivers import DRIVERS, ONCOGENES, SUPPRESSORS
from scphylo_pl._parts.gene_labels import label_of_region, labels_of_variants
from scphylo_pl._parts.words import counted, shorten


class EventStyle(NamedTuple):
    """How one kind of event is shown: its title in a legend, its colour, and what follows a site's or region's name."""

    title: str
    colour: str
    suffix: str = ""


class Label(NamedTuple):
    """One line of text on a branch. `is_mutation` says that it names an SNV which arises there; a title is bold."""

    text: str
    colour: str
    is_mutation: bool = False
    is_title: bool = False
    is_highlighted: bool = False
    # A shorter text for where room is scarce, if there is one.
    brief: str = ""
    # The event that the line names, unless it only counts some.
    event: "Event | None" = None


class Event(NamedTuple):
    """One row of a table of events. The fields with defaults are columns that only some tables have.

    `row` is the position in the table, and `group` names the events that compete with this one for a branch's lines.
    """

    row: int
    group: str
    node: int
    kind: str
    name: str
    chr: str
    start: int
    end: int
    support: float
    # Changes of copy number have these.
    change: int = 0
    allele: str = ""
    band: str = ""
    genes: str = ""
    amplification: bool = False
    homozygous_deletion: bool = False
    parallel: bool = False
    is_shared: bool = False
    # Both changes of copy number and variants may have this.
    loh: bool = False
    # Variants have these.
    genotype: int = 1
    mechanism: str = ""
    # The gain or loss of a region of a panel has this.
    is_region: bool = False
    # The words of the user's `highlight` that this event answers to, parted by commas.
    highlighted: str = ""
    # The change of haplotype B, if this event of A stands for one of B in the same place too.
    change_of_b: int = 0


# An event or a branch with less support than this is marked as doubtful.
WELL_SUPPORTED = 0.9
DOUBTFUL_COLOUR = "#999999"
COUNT_COLOUR = "#707070"

_STYLES = {
    "wgd": EventStyle("doubling", "#000000"),
    "doubling": EventStyle("doubling", "#000000"),
    "gain": EventStyle("copy gain", "#c0392b", " gain"),
    "loss": EventStyle("copy loss", "#2471a3", " loss"),
    "snv": EventStyle("SNV", "#1e7b45"),
    "snv_loss": EventStyle("SNV lost", "#8e44ad", " lost"),
    "homozygous": EventStyle("LOH, or homozygous", "#a04000", " hom."),
    "loh": EventStyle("LOH, or homozygous", "#a04000", " lost"),
    "germline": EventStyle("germline", "#777777", " (germline)"),
    "heterozygous": EventStyle("heterozygous again", "#b7950b", " het."),
    "marker": EventStyle("marker", "#444444"),
}
# An inferred doubling of the genome has the first kind, and a simulated one the second.
_DOUBLING_KINDS = ("wgd", "doubling")
_VARIANT_KINDS = ("snv", "snv_loss", "homozygous", "heterozygous", "loh", "germline")
_LOH_MECHANISMS = {"deletion": " by deletion", "copy-neutral": ", copy-neutral"}

# The groups of events, by the names under which they are counted.
_COPY_CHANGES = "copy changes"
_CANCELLED = "changes that cancel out"
_OTHER_EVENTS = "events"
_GERMLINE = "germline variants"
_SNVS = "SNVs"
_SNV_LOSSES = "SNV losses"
_GROUP_OF_KIND = {
    "germline": _GERMLINE,
    "gain": _COPY_CHANGES,
    "loss": _COPY_CHANGES,
    "wgd": _COPY_CHANGES,
    "doubling": _COPY_CHANGES,
    "snv": _SNVS,
    "snv_loss": _SNV_LOSSES,
}

# Changes of copy number are ranked by their length, plus these bonuses in bases: for an amplification or a homozygous
# deletion, for holding a notable gene, and for both at once.
_FOCAL_BONUS = 60e6
_GENE_BONUS = 250e6
_FOCAL_GENE_BONUS = 810e6
# What the user asked for outranks all else.
_HIGHLIGHT_BONUS = 1e12
# An event has less to add once an overlapping one of its kind is named, so its priority is divided by this.
_OVERLAP_DISCOUNT = 8
# From this many SNVs on a branch, their number says more than the names of a few.
_MANY_SNVS = 20
# The number of genes that one label names.
_MOST_GENES = 3


def with_labels(events: pd.DataFrame, adata: AnnData, genome: PathLike | None, genes: GenesLike | None) -> pd.DataFrame:
    """Return the events with their bands and genes, and with variants and regions under the names a reader knows."""
    gene_table = None if genes is None else find_genes(genes, adata)
    events = with_names(events, adata, genome, gene_table)
    names = events["name"].to_numpy(object, copy=True)

    is_variant = events["kind"].isin(_VARIANT_KINDS).to_numpy()
    if is_variant.any():
        labels = labels_of_variants(adata, gene_table).to_dict()
        names[is_variant] = [labels.get(name, name) for name in names[is_variant]]

    is_region = _is_of_region(events, adata)
    gene_lists = events["genes"].to_numpy(object) if "genes" in events else np.full(len(events), "")
    names[is_region] = list(map(label_of_region, names[is_region], gene_lists[is_region]))
    return events.assign(name=names, is_region=is_region)


def with_snv_labels(
    clone_tree: Tree, snvs: AnnData | None, genome: PathLike | None, genes: GenesLike | None
) -> pd.DataFrame:
    """Return the events of a clone tree, which have their labels, together with the placed SNVs of any `snvs`."""
    events = clone_tree.events
    if snvs is None:
        return events
    if events["kind"].isin(_VARIANT_KINDS).any():
        raise InputError("These clones have variants of their own. `snvs` is for the clones of copy numbers: drop it.")
    placed = with_labels(snv_events(snvs, clone_tree), snvs, genome, genes)
    # Each kind lacks the other's columns.
    defaults = {name: value for name, value in Event._field_defaults.items() if name in events and name not in placed}
    return pd.concat([events, placed.assign(**defaults)], ignore_index=True)


def with_highlights(events: pd.DataFrame, highlight: str | Sequence[str] | None) -> pd.DataFrame:
    """Return labelled events with the words of `highlight` that each answers to: its genes, its name, or its place."""
    if highlight is None:
        return events
    words = [highlight] if isinstance(highlight, str) else list(map(str, highlight))
    answers = [[word for word in words if _answers_to(event, word)] for event in _as_records(events)]
    if unanswered := [word for word in words if not any(word in own for own in answers)]:
        warn(
            f"No event matches {examples(unanswered)} of `highlight`. Genes are known only with `genes`, and bands "
            "with `genome`."
        )
    return events.assign(highlighted=[SEPARATOR.join(own) for own in answers])


def _answers_to(event: Event, word: str) -> bool:
    """Whether a word is one of an event's genes, its name or a part of that, its chromosome, or its arm or bands."""
    if word in event.genes.split(SEPARATOR) or genes_in_name(event.name, [word]):
        return True
    place = word.removeprefix("chr")
    if not event.chr or not place.startswith(event.chr):
        return False
    wanted_band = place.removeprefix(event.chr)
    own_bands = event.band.removeprefix(event.chr)
    is_whole_chromosome = event.band == event.chr
    is_in_band = is_whole_chromosome or any(band.startswith(wanted_band) for band in own_bands.split("-"))
    return not wanted_band or (wanted_band[0] in "pq" and is_in_band)


def _is_of_region(events: pd.DataFrame, adata: AnnData) -> Bools:
    """Return for each event whether it is the gain or loss of a region of a panel, rather than of a run of bins."""
    is_gain_or_loss = events["kind"].isin(("gain", "loss")).to_numpy()
    if not is_gain_or_loss.any() or "marker" in events or not holds_variants(adata):
        return np.zeros(len(events), bool)
    # A tree that was made from bins and given variants later has events with a `change`, and all have a position.
    if "change" in events:
        return is_gain_or_loss & (events["start"] < 0).to_numpy()
    return is_gain_or_loss


def branch_labels(events: pd.DataFrame, most: int) -> dict[int, list[Label]]:
    """Return the lines of each node that has events: the `most` notable of each group, and a count of the rest.

    Doublings are always named, with the other events on the side of them on which they happened. The germline
    variants of several people are only counted, since they are many and would hide the mutations. So are the SNVs
    of a whole genome, but for those in genes, and the gains and losses that cancel out on a clone's branch.
    """
    grouped: dict[tuple[int, str], list[Event]] = {}
    for event in _with_haplotypes_joined(_as_records(events)):
        grouped.setdefault((event.node, event.group), []).append(event)

    has_several_germlines = sum(group == _GERMLINE for _, group in grouped) > 1
    counts_snvs = any(group == _SNVS and len(own) >= _MANY_SNVS for (_, group), own in grouped.items())
    labels: dict[int, list[Label]] = {}
    for node, group in sorted(grouped, key=lambda key: key[1] == _CANCELLED):
        group_events = grouped[node, group]
        if counts_snvs and group in (_SNVS, _SNV_LOSSES):
            lines = _counted_snvs(group_events, most)
        else:
            is_only_counted = group == _CANCELLED or (group == _GERMLINE and has_several_germlines)
            lines = _group_labels(group, group_events, 0 if is_only_counted else most)
        labels.setdefault(node, []).extend(lines)
    return labels


def texts_and_colours(labels: Mapping[int, Sequence[Label]]) -> dict[int, list[tuple[str, str]]]:
    """Return each node's lines as plain pairs of a text and a colour, for a program that lacks our classes."""
    pairs = {}
    for node, lines in labels.items():
        pairs[int(node)] = [(label.text, label.colour) for label in lines]
    return pairs


def label_colours(labels: Mapping[int, Sequence[Label]]) -> set[str]:
    """Return the colours that occur in the labels of any branch."""
    colours: set[str] = set()
    for lines in labels.values():
        colours.update(label.colour for label in lines)
    return colours


def event_legend(labels: Mapping[int, Sequence[Label]]) -> dict[str, str]:
    """Return the colour of each kind of event that the labels name, by its title."""
    used_colours = label_colours(labels)
    return {style.title: style.colour for style in _STYLES.values() if style.colour in used_colours}


def _as_records(events: pd.DataFrame) -> list[Event]:
    """Return an Event for each row of the table."""
    groups = events["kind"].map(_GROUP_OF_KIND).fillna(_OTHER_EVENTS)
    # sitka's markers of levels are called gains and losses too, but have no amount.
    if "change" not in events:
        groups = groups.mask(groups == _COPY_CHANGES, _OTHER_EVENTS)
    # A panel's few regions must not crowd out its losses of heterozygosity, nor be crowded out by them.
    if "is_region" in events:
        groups = groups.mask(events["is_region"], _COPY_CHANGES)
    if "tree_node" in events and "change" in events:
        is_asked_for = events["highlighted"] != "" if "highlighted" in events else np.zeros(len(events), bool)
        groups = groups.mask(cancels_out(events) & ~is_asked_for, _CANCELLED)
    table = events.assign(row=np.arange(len(events)), group=groups)
    # Clones that leave an ancestral clone along the same branch all list its events, though those arose only once.
    if "tree_node" in events:
        table["is_shared"] = events.groupby("tree_node")["node"].transform("nunique").gt(1)

    fields = [field for field in Event._fields if field in table]
    return [Event(**row._asdict()) for row in table[fields].itertuples(index=False)]


def _with_haplotypes_joined(events: list[Event]) -> list[Event]:
    """Return the events with one in place of those that tell of the same change for each haplotype and the total."""

    def place(event: Event) -> tuple[object, ...]:
        return event.node, event.group, event.kind, event.chr, event.start, event.end

    of_a = {place(event) for event in events if event.allele == "A"}
    of_b = {place(event): event for event in events if event.allele == "B"}
    joined = []
    for event in events:
        partner = of_b.get(place(event))
        if event.allele == "A" and partner is not None:
            joined.append(event._replace(change_of_b=partner.change, loh=event.loh or partner.loh))
        elif event.allele == "A" or not (place(event) in of_a or (partner is not None and not event.allele)):
            joined.append(event)
    return joined


def _group_labels(group: str, events: list[Event], most: int) -> list[Label]:
    """Return the lines for the events of one group on one branch, in the order of the table."""
    candidates = [event for event in events if event.kind not in _DOUBLING_KINDS]
    # Counting a single event takes as much room as naming it.
    leaves_only_one = most > 0 and len(candidates) == most + 1
    chosen = candidates if leaves_only_one else _most_notable(candidates, most)
    chosen_rows = {event.row for event in chosen}

    named = [event for event in events if event.kind in _DOUBLING_KINDS or event.row in chosen_rows]
    lines = _with_repeats_counted([_line_of(event) for event in named])
    n_unnamed = len(events) - len(named)
    if n_unnamed:
        text = f"and {n_unnamed} more" if named else f"{group}: {n_unnamed}"
        brief = f"{n_unnamed} cancel out" if group == _CANCELLED else counted(n_unnamed, "event")
        lines.append(Label(text, COUNT_COLOUR, brief="" if named else brief))
    return lines


def _counted_snvs(events: list[Event], most: int) -> list[Label]:
    """Return the number of a branch's SNVs, or of their losses, and then up to `most` of those that are in genes."""
    kind = events[0].kind
    style = _STYLES[kind]
    count = Label(counted(len(events), "SNV") + style.suffix, style.colour)
    in_genes = [event for event in events if event.genes or event.highlighted or _is_in_driver(event)]
    in_genes.sort(key=lambda event: -_priority(event))
    return [count, *(_line_of(event)._replace(is_mutation=False) for event in in_genes[:most])]


def _line_of(event: Event) -> Label:
    """Return the line that names an event, and that knows it."""
    return _label(event)._replace(is_highlighted=bool(event.highlighted), event=event)


def _with_repeats_counted(lines: list[Label]) -> list[Label]:
    """Return the lines with one in place of those that name a change of copy number in the same words.

    A clone's branch stands for several branches of the tree of cells, and each of those may have gained the same arm.
    """
    repeats: dict[object, list[Label]] = {}
    for position, line in enumerate(lines):
        is_copy_change = line.event is not None and line.event.change != 0
        repeats.setdefault(line.text if is_copy_change else position, []).append(line)

    joined = []
    for first, *others in repeats.values():
        times = "twice" if len(others) == 1 else f"{len(others) + 1} times"
        joined.append(first._replace(text=f"{first.text}, {times}") if others else first)
    return joined


def is_doubtful(label: Label) -> bool:
    """Whether a line names an event that has a low support."""
    return label.event is not None and label.event.support < WELL_SUPPORTED


def text_with_doubt(label: Label) -> str:
    """Return a line's text for a page, where every doubtful event has a question mark and its support."""
    if label.event is None or not is_doubtful(label) or label.colour == DOUBTFUL_COLOUR:
        return label.text
    return label.text.removesuffix("?") + _doubt_text(label.event.support)


def _doubt_text(support: float) -> str:
    """Return the mark of a doubtful event with its support, which is never rounded up to a good one."""
    return f"? {min(support, WELL_SUPPORTED - 0.01):.2f}"


def _is_in_driver(event: Event) -> bool:
    """Whether a variant's label names a well-known cancer gene."""
    return bool(genes_in_name(event.name.upper(), DRIVERS))


def _most_notable(events: list[Event], most: int) -> list[Event]:
    """Return up to `most` of the events, chosen greedily by their priority."""
    priority = np.array([_priority(event) for event in events], float)
    kind = np.array([event.kind for event in events])
    chromosome = np.array([event.chr for event in events])
    start = np.array([event.start for event in events])
    end = np.array([event.end for event in events])

    chosen = []
    for _ in range(min(most, len(events))):
        best = int(priority.argmax())
        chosen.append(events[best])
        overlaps = (chromosome == chromosome[best]) & (start < end[best]) & (end > start[best])
        priority[overlaps & (kind == kind[best])] /= _OVERLAP_DISCOUNT
        priority[best] = -np.inf
    return chosen


def _priority(event: Event) -> float:
    """Return an event's length in bases, with a bonus for what biologists look for first. Doubt counts against it."""
    length = event.end - event.start
    if event.highlighted:
        return _HIGHLIGHT_BONUS + _priority(event._replace(highlighted=""))
    if event.is_region:
        return np.nan_to_num(event.support)
    if event.kind in _VARIANT_KINDS:
        # Those in well-known genes come first, and then the best supported.
        return 2 * _is_in_driver(event) + np.nan_to_num(event.support)
    if event.group != _COPY_CHANGES:
        return length

    is_focal = event.amplification or event.homozygous_deletion
    if _notable_genes(event):
        bonus = _FOCAL_GENE_BONUS if is_focal else _GENE_BONUS
    else:
        bonus = _FOCAL_BONUS if is_focal else 0
    # An unknown support is NaN, and counts as 1.
    support = event.support if event.support >= 0 else 1
    return (length + bonus) * support


def _notable_genes(event: Event) -> list[str]:
    """Return the oncogenes in a gain, or the tumour suppressors in a loss.

    An event that has none, and holds only a few genes, gives those instead, without cancer genes of the other sort.
    Highlighted genes take the place of all these.
    """
    genes = [gene for gene in event.genes.split(SEPARATOR) if gene]
    if chosen := [word for word in event.highlighted.split(SEPARATOR) if word in genes]:
        return chosen
    is_gain = event.change > 0
    expected = ONCOGENES if is_gain else SUPPRESSORS
    unexpected = SUPPRESSORS if is_gain else ONCOGENES

    drivers = [gene for gene in genes if gene.upper() in expected]
    if drivers or len(genes) > _MOST_GENES:
        return drivers
    return [gene for gene in genes if gene.upper() not in unexpected]


def _label(event: Event) -> Label:
    """Return the line that names an event of any kind."""
    style = _STYLES.get(event.kind, _STYLES["marker"])
    if event.kind in _VARIANT_KINDS or event.is_region:
        return _variant_label(event, style)

    if event.kind == "reversal":
        text = f"{shorten(event.name)} lost"
    elif event.group != _COPY_CHANGES:
        text = shorten(event.name)
    elif event.kind in _DOUBLING_KINDS:
        text = "genome doubling?" if event.support < WELL_SUPPORTED else "genome doubling"
    else:
        return Label(_copy_change_text(event), style.colour, brief=_brief_copy_change_text(event))
    return Label(text, style.colour)


def _change_text(event: Event) -> str:
    """Return the copies that an event gains or loses, such as "-1" or "+1A +2B"."""
    change = f"{int(event.change):+d}{event.allele}"
    return f"{change} {int(event.change_of_b):+d}B" if event.change_of_b else change


def _brief_copy_change_text(event: Event) -> str:
    """Return the text for a gain or a loss with only its first gene, or else the arm or chromosome that it lies in."""
    genes = _notable_genes(event)
    arms = set(event.band.removeprefix(event.chr)) & {"p", "q"} if event.band.startswith(event.chr) else set()
    place = f"{event.chr}{arms.pop()}" if len(arms) == 1 else f"chr{event.chr}"
    if event.band not in (place, event.chr):
        place = f"in {place}"
    text = f"{_change_text(event)} {shorten(genes[0]) if genes else place}"
    return f"{text}, shared" if event.is_shared else text


def _copy_change_text(event: Event) -> str:
    """Return the text for a gain or a loss, such as "+3 8q24 amp. (MYC)"."""
    place = event.band or place_name(event.chr, event.start, event.end)
    if place == event.chr:
        place = f"chr{place}"
    text = f"{_change_text(event)} {place}"

    if event.amplification:
        text += " amp."
    if event.homozygous_deletion:
        text += " hom. del."
    if event.loh:
        text += " LOH"

    genes = _notable_genes(event)
    if genes:
        names = [shorten(gene) for gene in genes[:_MOST_GENES]]
        if len(genes) > _MOST_GENES:
            names.append("...")
        text += f" ({', '.join(names)})"
    if event.parallel:
        text += ", in parallel"
    if event.is_shared:
        text += ", shared with a sister"
    return text


def _variant_label(event: Event, style: EventStyle) -> Label:
    """Return the line for an event of a variant or a panel's region. A doubtful one is grey, and gives its support."""
    text = shorten(event.name) + style.suffix
    colour = style.colour
    is_mutation = event.kind == "snv"
    if is_mutation and event.genotype == 2:
        text += " hom."
    if event.loh and not event.is_region:
        mechanism = _LOH_MECHANISMS.get(event.mechanism, "")
        text += f" (LOH{mechanism})"
        colour = _STYLES["loh"].colour
    if event.support < WELL_SUPPORTED:
        text += _doubt_text(event.support)
        colour = DOUBTFUL_COLOUR
    return Label(text, colour, is_mutation)
