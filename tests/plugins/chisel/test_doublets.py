"""The doublet score of `chisel`."""

import numpy as np
import pytest
from anndata import AnnData
from scipy import special

import scphylo as sp
from scphylo_chisel import doublets
from support.data import cn

# The copies of the haplotypes A and B on twelve chromosomes.
NORMAL = [(1, 1)] * 12
FIRST = [(1, 0)] * 4 + [(2, 1)] * 2 + [(1, 1)] * 6
SECOND = [(1, 0)] * 2 + [(1, 1)] * 6 + [(0, 1)] * 3 + [(1, 2)]


def scores(*groups):
    """The score of each cell, for groups that are given by their haplotypes and their number of cells."""
    random = np.random.default_rng(0)
    copies = np.concatenate([np.tile(states, (n_cells, 1, 1)) for states, n_cells in groups]).repeat(10, axis=1)
    reads = random.poisson(15 * copies)
    depth = random.poisson(500 * copies.sum(axis=2))
    layers = {"alleleA": reads[..., 0], "alleleB": reads[..., 1], "rdr": depth / depth.mean(axis=1, keepdims=True)}
    adata = AnnData(var=cn(depth, list(np.repeat(np.arange(1, 13).astype(str), 10))).var, layers=layers)
    sp.tl.chisel(adata, n_clusterings=3)
    return adata.obs["chisel_doublet_score"].to_numpy()


@pytest.mark.parametrize("n_doublets", [3, 20], ids=["few", "enough for a clone"])
@pytest.mark.parametrize("partner", [NORMAL, SECOND], ids=["normal", "tumour"])
def test_doublets_are_found(partner, n_doublets):
    found = scores((FIRST, 50), (SECOND, 40), (NORMAL, 5), (np.add(FIRST, partner), n_doublets))
    assert found[:95].max() < 0.1
    assert found[95:].min() > 0.9


def test_a_cell_with_a_chromosome_of_its_own_is_no_doublet():
    own = [*FIRST[:2], (1, 1), *FIRST[3:]]
    assert scores((FIRST, 50), (SECOND, 40), (own, 2)).max() < 0.5


def test_without_a_lost_haplotype_there_is_no_score():
    assert np.isnan(scores((NORMAL, 40))).all()


def test_the_likelihood_ratio_is_the_written_one():
    random = np.random.default_rng(0)
    total = random.integers(0, 40, (1, 5)).astype(float)
    on_b = random.binomial(total.astype(int), 0.3).astype(float)
    shares = random.uniform(0.05, 0.95, (5, 5))
    chromosomes = np.array([0, 0, 1, 1, 1])
    per_bin = (shares**on_b * (1 - shares) ** (total - on_b)) ** (1 / (1 + total / 100))
    per_chromosome = np.column_stack([per_bin[:, :2].prod(axis=1), per_bin[:, 2:].prod(axis=1)])
    any_other = (per_chromosome[:2].mean(axis=0) + per_chromosome[2:].mean(axis=0)) / 2
    plain = (0.9 * per_chromosome + 0.1 * any_other).prod(axis=1)
    found = doublets._log_ratios(doublets.Reads(total, total, on_b), shares[:2], shares[2:], chromosomes)
    assert special.expit(found[0]) == pytest.approx(plain[2:].mean() / (plain[2:].mean() + plain[:2].mean()))
