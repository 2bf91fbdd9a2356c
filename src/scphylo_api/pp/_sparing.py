"""Keeping the groups of cells that a fallible check would wipe out."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from scphylo_api.pp._qc import all_change_points, all_coarse_profiles
from scphylo_api.pp._removal import Failures
from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.errors import examples
from scphylo_data.inputs.states import States
from scphylo_methods.copy_number.failing_groups import failing_groups
from scphylo_methods.copy_number.replication import looks_replicating

S_PHASE = "S phase"


class Sparing(NamedTuple):
    """The failures that stand, whether each cell stays only for the sake of its group, and the warnings to give."""

    failures: Failures
    is_spared: Bools
    messages: list[str]


def spare_groups(states: States, failures: Failures, fallible: Collection[str]) -> Sparing:
    """Overrule each `fallible` check for the groups of cells that share a profile and mostly fail it."""
    checked = {check: fails for check, fails in failures.items() if fails is not None}
    doubted = {check: fails for check, fails in checked.items() if check in fallible and fails.any()}
    goes_anyway = _fails_any((fails for check, fails in checked.items() if check not in fallible), states.n_cells)
    if not doubted or goes_anyway.all():
        return Sparing(failures, np.zeros(states.n_cells, bool), [])

    profiles = all_coarse_profiles(states)
    voters = np.flatnonzero(~goes_anyway)
    profiles_of_voters = profiles.of_cells(voters)
    groups_by_check: dict[str, list[Ints]] = {}
    standing = dict(checked)
    for check, fails in doubted.items():
        groups: list[Ints] = [voters[group] for group in failing_groups(profiles_of_voters, fails[voters])]
        if not groups:
            continue
        is_overruled = np.zeros(states.n_cells, bool)
        is_overruled[np.concatenate(groups)] = True
        if check == S_PHASE:
            # Most cells of a clone can be replicating, as after sorting. Their profiles then bear the check out.
            is_replicating, _ = looks_replicating(all_change_points(states), profiles, states.bins)
            is_overruled &= ~is_replicating
        standing[check] = fails & ~is_overruled
        groups_by_check[check] = groups

    stays = ~_fails_any(standing.values(), states.n_cells)
    messages = [
        _message(states, check, group, spared)
        for check, groups in groups_by_check.items()
        for group in groups
        if len(spared := group[doubted[check][group] & stays[group]])
    ]
    is_spared = stays & _fails_any(doubted.values(), states.n_cells)
    return Sparing({**failures, **standing}, is_spared, messages)


def _fails_any(failures: Iterable[Bools], n_cells: int) -> Bools:
    """Whether each cell fails at least one of the checks."""
    return np.any([np.zeros(n_cells, bool), *failures], axis=0)


def _message(states: States, check: str, group: Ints, spared: Ints) -> str:
    """The warning about one group. `group` and `spared` are positions of cells."""
    return (
        f"Kept {len(spared):,} cells that fail the check {check!r}, such as "
        f"{examples(states.adata.obs_names[spared])}. That check would remove most of a group of {len(group):,} cells "
        "that share a copy-number profile, and which may be a clone. To remove them anyway, call "
        "`sp.pp.filter_cells(adata, keep_groups=False)`."
    )
