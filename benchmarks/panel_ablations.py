"""What each rule of the panel model is worth: it is switched off alone, and the real samples are fitted again.

Give the names of some rules to measure only those. `ablations.py` runs this too.
"""

import sys
import warnings
from contextlib import AbstractContextManager
from unittest.mock import patch

import numpy as np
from anndata import AnnData

import scphylo as sp
from panels import SAMPLES, diluted, with_deletion
from scphylo_panel import sources
from scphylo_panel.constants import CONSTANTS

# The value at which each constant has no effect.
CONSTANTS_OFF = {
    "margin": 0.0,
    "copy_margin": 0.0,
    "branch_margin": 0.0,
    "unmarked_margin": 0.0,
    "few_cells": np.inf,
    "person": 1e6,
    "contradiction": 0.0,
    "linked_reach": 0.0,
    "most_dropout": 1e3,
    "bias_by_skew": 0.0,
    "burst_tail": 0.0,
    "region_dropout": 0.0,
    "most_spread": np.inf,
    "least_factor": np.inf,
}
# For each other rule, what to replace, and what does nothing in its place.
REPLACEMENTS = {
    "dropout_risk": ("noise.fit_slopes", lambda signs, *_: np.zeros(len(signs))),
    "clone_deviations": ("noise.clone_deviations", lambda values, *_: np.zeros(values.shape, np.float32)),
    "paralogues": ("sources._STRAY_REFERENCE_CHOICES", sources._STRAY_CHOICES),
    "dense_patterns": ("depths._LEAST_TOUCHED", 0),
    "rare_clones": ("search.rare_clones", lambda *_: []),
    "buds": ("search.buds", lambda *_: []),
}
RULES = [*CONSTANTS_OFF, *REPLACEMENTS]


def without(rule: str) -> AbstractContextManager:
    """A context in which the rule does nothing."""
    if rule in CONSTANTS_OFF:
        return patch("scphylo_panel.entry.CONSTANTS", CONSTANTS._replace(**{rule: CONSTANTS_OFF[rule]}))
    target, replacement = REPLACEMENTS[rule]
    return patch(f"scphylo_panel.{target}", replacement)


def findings(snvs: AnnData) -> set[str]:
    """The clones' genotypes, the regions that are lost or gained, and the number of people."""
    fitted = sp.tl.panel_tree(snvs, n_chains=1, n_jobs=1, copy=True)
    genotypes = {"".join(map(str, row)) for row in sp.get.clone_profiles(fitted).to_numpy()}
    changes = {f"{event.name} {event.kind}" for event in sp.get.events(fitted).query("genotype < 0").itertuples()}
    return genotypes | changes | {f"{fitted.obs['panel_tree_person'].nunique()} people"}


def main(rules: list[str]) -> None:
    samples = {name: load() for name, load in SAMPLES.items()}
    samples["CAL012-D0 without TP53"] = samples["CAL012-D0"][:, :2].copy()
    samples["PC19, 700 cells"] = samples["PC19"][:700].copy()
    samples["CAL012-D0 without depths"] = samples["CAL012-D0"].copy()
    del samples["CAL012-D0 without depths"].obsm["region_reads"]
    samples["six deletions"], _ = with_deletion(["EZH2", "ETV6", "TET2", "NF1", "RUNX1", "SETBP1"], 0.35)
    samples["10 mutant cells"] = diluted(10)
    usual = {name: findings(snvs) for name, snvs in samples.items()}
    for rule in rules:
        print(f"Without {rule}:", flush=True)
        with without(rule):
            for name, snvs in samples.items():
                found = findings(snvs)
                if found != usual[name]:
                    print(f"  {name} gains {sorted(found - usual[name])} and loses {sorted(usual[name] - found)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    main(sys.argv[1:] or RULES)
