"""Trees of colonies and microdissections, whose whole genomes have thousands of SNVs."""

from collections import Counter

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from support.data import real

# The samples of PD45567 that its source leaves out of the tree.
LEFT_OUT = ("PDv37is", "b_lo0008", "c_lo0001", "c_lo0005", "e_lo0004", "e_lo0005")
# Four pairs of colonies, and the number of mutations that each pair shares. The pairs share none with each other.
PAIRS = {"ab": 20, "cd": 20, "ef": 5, "gh": 40}


def fitted_branches(snvs):
    """The length of the branch above each clade of the fitted tree."""
    sp.tl.sitka(snvs, preset="cell", n_chains=2, n_draws=4)
    tree = sp.get.tree(snvs)
    return {frozenset(tree.cells_under(node)): tree.lengths[node] for node in range(tree.n_nodes) if node != tree.root}


def colonies(n_private, contamination=0.0):
    """Reads of the colonies of PAIRS, in which colony a has this share of its reads from colony c."""
    names = list("abcdefgh")
    n_mutations = PAIRS | dict.fromkeys(names, n_private)
    carriers = [np.isin(names, list(clade)) for clade in n_mutations]
    shares = 0.45 * np.repeat(carriers, list(n_mutations.values()), axis=0).T
    shares[0] += contamination * (shares[2] - shares[0])
    random = np.random.default_rng(0)
    total = random.poisson(np.linspace(30, 10, 8)[:, None], shares.shape)
    alt = random.binomial(total, shares + 5e-4)
    return ad.AnnData(obs=pd.DataFrame(index=names), layers={"alt": alt, "total": total}, shape=alt.shape)


def clean_groups(snvs):
    """The sets of samples that share 20 clean SNVs, at which each sample has no variant read, or three and 15%."""
    alt = snvs.layers["alt"]
    is_mutated = (alt >= 3) & (alt >= 0.15 * snvs.layers["total"])
    is_clean = (is_mutated | (alt == 0)).all(axis=0)
    names = snvs.obs_names.to_numpy()
    counts = Counter(frozenset(names[column]) for column in is_mutated.T[is_clean])
    return {group for group, count in counts.items() if count >= 20 and len(group) > 1}


def test_private_mutations_lie_on_the_leaves():
    snvs = colonies(n_private=500)
    lengths = fitted_branches(snvs)
    assert set(map(frozenset, PAIRS)) <= set(lengths)
    for clade, length in lengths.items():
        if len(clade) == 1:
            assert length == pytest.approx(500, rel=0.05)
        else:
            assert length < PAIRS.get("".join(sorted(clade)), 0) + 1
    assert sp.get.genotypes(snvs, "sitka").loc["a"].sum() == pytest.approx(520, abs=5)


def test_a_contaminated_colony_stays_with_its_main_clone():
    clades = fitted_branches(colonies(n_private=100, contamination=0.25))
    assert set(map(frozenset, PAIRS)) <= set(clades)


@pytest.mark.parametrize("fits_all", [True, False])
def test_the_clean_groups_of_pd45567_are_clades(fits_all):
    snvs = sp.io.read_snv(real("more_variants/PD45567_alt.txt.gz"), total=real("more_variants/PD45567_total.txt.gz"))
    kept = snvs[~snvs.obs_names.str.endswith(LEFT_OUT)].copy()
    groups = clean_groups(kept)
    assert len(groups) == 6
    clades = fitted_branches(snvs if fits_all else kept)
    assert groups <= {clade.intersection(kept.obs_names) for clade in clades}
    # These two share hardly a clean SNV, though each has hundreds of private ones.
    assert clades.get(frozenset({"PD45567c_lo0006", "PD45567c_lo0007"}), 0) < 20
