"""What the report says of a study: the clones' shares of each sample or time, their fitness, and their migrations."""

from dataclasses import dataclass

import pandas as pd

from scphylo_data.storage.store import Stored, read_result, stored_keys
from scphylo_methods.clones.keys import labels_column
from scphylo_methods.clones.shares import count_clones
from scphylo_pl._parts.annotations import sample_bars
from scphylo_pl._report.pictures import Picture, draw_picture
from scphylo_pl._report.subject import Subject
from scphylo_pl._studies.fitness import fitness
from scphylo_pl._studies.seeding import seeding
from scphylo_pl._trees.clone_shares import clone_shares


@dataclass(frozen=True)
class Shares:
    """The cells of each clone in each group of the column `by`, as groups by clones, and their picture."""

    by: str
    counts: pd.DataFrame
    picture: Picture


@dataclass(frozen=True)
class Study:
    """A result of :func:`~scphylo.tl.fitness` or :func:`~scphylo.tl.seeding`.

    Attributes
    ----------
    stored
        The result.
    table
        Its main table.
    by
        The column of that table with the patients or series, if there are several.
    own_labels
        The column of `obs` with its clones, if those are not the report's.
    is_outdated
        Whether it names a clone that no cell has now, as after a new cut or a renaming.
    picture
        Its plot.
    """

    stored: Stored
    table: pd.DataFrame
    by: str | None
    own_labels: str | None
    is_outdated: bool
    picture: Picture


@dataclass(frozen=True)
class StudyFacts:
    """All that the data hold of a study."""

    shares: list[Shares]
    fitness: list[Study]
    seeding: list[Study]


def study_facts(subject: Subject) -> StudyFacts:
    """Return the stored studies, and the shares by sample and by any time or site that those studies used."""
    adata = subject.adata
    of_fitness = [_study(subject, key, "fitness") for key in stored_keys(adata, tool="fitness")]
    of_seeding = [_study(subject, key, "seeding") for key in stored_keys(adata, tool="seeding")]

    columns = sample_bars(adata)
    # The times or sites of several series must not be added up.
    columns += [study.stored.params["time"] for study in of_fitness if study.by is None]
    columns += [study.stored.params["site"] for study in of_seeding if study.by is None]
    shares = []
    for by in dict.fromkeys(columns):
        if subject.clone_column is None or by not in adata.obs:
            continue
        counts = count_clones(adata, by, subject.clone_column)
        if not counts.empty:
            shares.append(Shares(by, counts, draw_picture(clone_shares, adata, by, clones=subject.clone_column)))
    return StudyFacts(shares, of_fitness, of_seeding)


def _study(subject: Subject, key: str, tool: str) -> Study:
    """Return the result `key` of the tool "fitness" or "seeding"."""
    stored = read_result(subject.adata, key)
    labels = labels_column(subject.adata, stored.params.get("clones") or subject.clone_column)
    table = stored.table(tool)
    present_clones = set(map(str, subject.adata.obs[labels].unique())) if labels in subject.adata.obs else set()
    # An inferred ancestor can migrate too, and has no cells.
    with_cells = table if tool == "fitness" else table[table["target_share"] > 0]
    return Study(
        stored=stored,
        table=table,
        by=stored.params.get("by"),
        own_labels=None if labels == subject.clone_column else labels,
        is_outdated=not present_clones.issuperset(map(str, with_cells["clone"])),
        picture=draw_picture(fitness if tool == "fitness" else seeding, subject.adata, key=key),
    )
