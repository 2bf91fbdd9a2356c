"""What the filters checked, what they could not check, and what they removed."""

from dataclasses import dataclass
from typing import NamedTuple

from anndata import AnnData

from scphylo_data.storage.store import Stored, read_result, stored_keys

# The order in which an analysis filters.
_NOUNS = ("bin", "cell", "variant")


class _Wording(NamedTuple):
    """What fails a check, as it follows "cells that"; and any parameter that sets its limit, with a text for that."""

    failure: str
    parameter: str = ""
    limit: str = ""


_WORDINGS = {
    "low quality": _Wording("had copy numbers of low quality", "min_quality", "a score below {:g}"),
    "few reads": _Wording("had few reads", "min_reads", "under {:,}"),
    "contaminated": _Wording("were marked as contaminated"),
    "S phase": _Wording("seemed to be copying their DNA"),
    "control": _Wording("were marked as controls"),
    "noisy": _Wording("were marked as noisy"),
    "missing states": _Wording("lacked much of the genome", "max_missing", "over {:.0%}"),
    "no copies": _Wording("had no copy of much of the genome", "max_missing", "over {:.0%}"),
    "many change points": _Wording("changed copy number too often", "max_change_points", "over {:,} times"),
    "few genotyped cells": _Wording("were read well in few cells", "min_genotyped", "under {:.0%}"),
    "few mutated cells": _Wording("were seen in too few cells", "min_cells", "under {:,}"),
    "stray reads": _Wording("were in too small a share of each cell's reads to be told from errors"),
    "homozygous in all cells": _Wording("were on every copy in all cells"),
    "mostly missing": _Wording("were unknown in many cells", "max_missing", "over {:.0%}"),
    "in nearly all cells": _Wording("were in nearly all cells", "max_frequency", "over {:.0%}"),
    "low mappability": _Wording("were hard to map reads to", "min_mappability", "a score below {:g}"),
    "blacklisted": _Wording("overlapped the blacklist"),
    "satellite band": _Wording("lay in bands of satellite repeats"),
}


@dataclass(frozen=True)
class Check:
    """One check: its short `reason`, what fails it in words, and the names of those that failed."""

    reason: str
    failure: str
    failed: list[str]


@dataclass(frozen=True)
class Filter:
    """One filter of cells, bins or variants, which is its `noun`. `unchecked` are the checks that it could not make."""

    noun: str
    n_removed: int
    checks: list[Check]
    unchecked: list[str]

    @property
    def has_overlaps(self) -> bool:
        """Whether any failed several checks."""
        return sum(len(check.failed) for check in self.checks) > self.n_removed


def find_filters(adata: AnnData) -> list[Filter]:
    """Return the filters that have run, in the order of an analysis."""
    return [
        _filter(read_result(adata, key), noun) for noun in _NOUNS for key in stored_keys(adata, tool=f"filter_{noun}s")
    ]


def _filter(stored: Stored, noun: str) -> Filter:
    """Return what a filter's result tells."""
    reasons = stored.table("removed")["reason"].astype(str).str.split(", ").explode()
    # Earlier releases did not record the checks that removed nothing.
    checked = dict.fromkeys([*stored.extra.get("checked", ()), *reasons])
    checks = [
        Check(reason, _failure(stored, reason), list(map(str, reasons.index[reasons == reason]))) for reason in checked
    ]
    unchecked = [_WORDINGS.get(reason, _Wording(reason)).failure for reason in stored.extra.get("unchecked", ())]
    return Filter(noun, len(stored.table("removed")), checks, unchecked)


def _failure(stored: Stored, reason: str) -> str:
    """Return what fails a check, with its limit if that is known."""
    wording = _WORDINGS.get(reason, _Wording(f"failed the check “{reason}”"))
    limit = stored.params.get(wording.parameter)
    # Only the limits of the last call are stored.
    if limit is None or stored.extra.get("n_calls", 1) > 1:
        return wording.failure
    return f"{wording.failure} ({wording.limit.format(limit)})"
