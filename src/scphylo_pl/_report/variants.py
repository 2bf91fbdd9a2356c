"""What the report says of a tree of variants: a verdict on each, losses of heterozygosity, regions and people."""

from dataclasses import dataclass

import pandas as pd

from scphylo_api import get
from scphylo_data.storage.store import read_result
from scphylo_methods.clones.keys import clone_key
from scphylo_methods.clones.people import person_column
from scphylo_pl._parts.events import branch_labels, text_with_doubt, with_labels
from scphylo_pl._parts.gene_labels import label_of_region, labels_of_variants
from scphylo_pl._report.subject import Subject

_MAYBE_INHERITED = "germline or truncal"
_VERDICTS = {
    "somatic": "acquired: some cells lack it",
    "germline": "inherited",
    _MAYBE_INHERITED: "inherited, or acquired before all of the person's cells",
    "artefact": "probably an artefact: it does not follow the tree",
    "not found": "not found: no clone has it",
}


@dataclass(frozen=True)
class Verdict:
    """A variant, what the model makes of it if it says, and the clones that have it."""

    variant: str
    origin: str
    clones: list[str]


@dataclass(frozen=True)
class VariantFacts:
    """The findings from variants. A field is None if the model did not look for that.

    Attributes
    ----------
    verdicts
        One for each variant.
    n_maybe_inherited
        The variants that all cells of a person have, so that their origin is open.
    losses
        The text of each loss of heterozygosity.
    regions
        The rows of :func:`~scphylo.get.region_copy_number` that differ from the reference clone, with a `label`.
    n_regions
        The regions whose copy numbers were measured.
    n_people
        The people whose cells were told apart.
    people
        Samples by people, with each person's share; None unless there are several of both.
    """

    verdicts: list[Verdict]
    n_maybe_inherited: int
    losses: list[str] | None
    regions: pd.DataFrame | None
    n_regions: int
    n_people: int | None
    people: pd.DataFrame | None


def variant_facts(subject: Subject) -> VariantFacts | None:
    """Return the findings; None unless the subject has a tree of clones from variants."""
    if not subject.has_variants or not subject.has_clone_tree:
        return None
    adata = subject.adata
    key = clone_key(adata, subject.clones)
    stored = read_result(adata, key)
    tables = stored.record["tables"]

    labels = labels_of_variants(adata, subject.genes)
    origins = adata.var.get(f"{key}_origin", pd.Series("", adata.var_names))
    is_carried = get.clone_profiles(adata, key) > 0
    verdicts = [
        Verdict(labels[variant], _VERDICTS.get(origins[variant], ""), list(is_carried.index[is_in_clone]))
        for variant, is_in_clone in is_carried.items()
    ]

    regions = get.region_copy_number(adata, key, genes=subject.genes).reset_index() if "regions" in tables else None
    people = get.people(adata, key)["share"].unstack(sort=False) if "people" in tables else None
    has_several_people = person_column(adata, subject.clone_column) is not None
    looked_for_losses = people is not None and stored.extra.get("model") == "ternary"
    return VariantFacts(
        verdicts=verdicts,
        n_maybe_inherited=int((origins == _MAYBE_INHERITED).sum()),
        losses=_losses(subject, key) if looked_for_losses else None,
        regions=None if regions is None else _changed_regions(regions),
        n_regions=0 if regions is None else regions["region"].nunique(),
        n_people=None if people is None else people.shape[1],
        people=people if people is not None and has_several_people and len(people) > 1 else None,
    )


def _losses(subject: Subject, key: str) -> list[str]:
    """Return the text of each loss of heterozygosity on the clone tree."""
    events = with_labels(get.clone_tree(subject.adata, key).events, subject.adata, subject.genome, subject.genes)
    losses = events[events["loh"] & ~events["is_region"]]
    return [text_with_doubt(label) for labels in branch_labels(losses, len(losses)).values() for label in labels]


def _changed_regions(regions: pd.DataFrame) -> pd.DataFrame:
    """Return the rows whose whole copy number is known, and is not that of the reference clone."""
    of_reference = regions[regions["clone"] == regions["reference"]].set_index("region")["state"]
    normal_state = regions["region"].map(of_reference)
    changed = regions[(regions["state"] >= 0) & (normal_state >= 0) & (regions["state"] != normal_state)]
    genes = changed["genes"] if "genes" in changed else [""] * len(changed)
    return changed.assign(label=list(map(label_of_region, changed["region"], genes)))
