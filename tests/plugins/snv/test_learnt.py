"""The default model against enumeration, on simulations, and on real cells."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scphylo as sp
from scphylo_core.numerics.read_model import ReadModel
from scphylo_snv.entries import CARRIERS, N_KINDS, Block, Reads
from scphylo_snv.model import LearntPlacer, Priors
from scphylo_snv.placements import Backbone
from support.data import cn, real
from support.paired import calibration_error, crc2, hidden_loss, ovarian
from support.trees import clade, clades, trees

pytestmark = pytest.mark.filterwarnings("ignore:.*(outside all bins|shared cells are used|no read in any cell)")


@given(trees(max_nodes=7, min_cells=2), st.integers(0, 10_000))
def test_placement_equals_enumeration(tree, seed):
    tree = tree.simplify()
    random = np.random.default_rng(seed)
    errors = ReadModel(fp=0.02)
    total = random.integers(0, 4, tree.n_cells)
    copies = random.integers(1, 6, tree.n_cells)
    alt = random.binomial(total, 0.4)
    losses = random.permutation(np.arange(1, tree.n_nodes))[:2]
    prior = random.dirichlet(np.ones(tree.n_nodes * N_KINDS + 1))
    evidence = prior[-1]
    mutated = 0
    for node, kind in np.ndindex(tree.n_nodes, N_KINDS):
        share = np.minimum({1: 2 / copies, 2: np.maximum(1 / copies, 0.5), 3: 1}.get(kind, 1 / copies), 1)
        ratio = np.exp(errors.log_mutated(alt, total, share) - errors.log_likelihoods(alt, total)[0])
        below = [loss for loss in losses if kind < 4 and loss != node and tree.is_under(loss, node)]
        for loss in (None, *below):
            is_lost = False if loss is None else tree.is_under(tree.cell_nodes, loss)
            chance = 0.95 * CARRIERS[kind] * (tree.is_under(tree.cell_nodes, node) & ~np.array(is_lost))
            fits = 1 - chance + chance * ratio
            weight = prior[node * N_KINDS + kind] * (1 if loss is None else 0.3) / (1 + 0.3 * len(below)) * fits.prod()
            evidence = evidence + weight
            mutated = mutated + weight * chance * ratio / fits
    cells = np.flatnonzero(total)
    reads = Reads(np.array([0, len(cells)]), cells.astype(np.int32), alt[cells], total[cells], copies[cells])
    priors = Priors(np.log(prior[:-1].reshape(-1, N_KINDS)).astype(np.float32), np.log(prior[-1]), 0.3)
    placer = LearntPlacer(Backbone.of(tree), priors, errors, 0.05)
    found = placer(Block(reads, np.append(losses, -1).astype(np.int32)[None]))
    np.testing.assert_allclose(found.mutated[0], mutated / evidence, atol=1e-4)
    assert found.log_evidence[0] == pytest.approx(np.log(evidence), abs=1e-4)


@pytest.mark.parametrize("ploidy", [1, 2], ids=["diploid", "doubled"])
@pytest.mark.slow
def test_probabilities_are_calibrated(ploidy):
    states = sp.sim.copy_number(400)
    states.X *= ploidy
    sp.tl.sitka(states)
    snvs = sp.sim.snv_reads(states, n_snvs=3000, depth=0.1, rng=3)
    sp.tl.place_snvs(snvs, states)
    assert calibration_error(snvs.layers["place_snvs_posterior"], snvs.layers["truth_genotypes"]) <= 0.05


def made_up(carriers, copies, multiplicities, depth=0.5):
    """SNVs in the cells `carriers`, each in a bin of its own."""
    random = np.random.default_rng(0)
    states = cn(copies)
    total = random.poisson(depth, carriers.shape)
    var = pd.DataFrame({"chr": "1", "pos": states.var["start"].to_numpy()}).rename(index=str)
    layers = {"alt": random.binomial(total, carriers * multiplicities / copies), "total": total}
    return type(states)(obs=states.obs, var=var, layers=layers), states


def test_a_loss_the_doubling_and_the_lengths():
    carriers = np.ones((90, 300), bool)
    copies = np.full((90, 300), 4)
    carriers[60:, :10] = False
    copies[60:, :10] = 2
    carriers[:30, 200:] = False
    snvs, states = made_up(carriers, copies, np.where(np.arange(300) < 60, 2, 1), depth=2)
    tree = sp.Tree([-1, 0, 0, 2, 2], states.obs_names, np.repeat([1, 3, 4], 30))
    sp.tl.place_snvs(snvs, states, tree=tree, refine=True)
    found = sp.get.tree(snvs)
    lost = found.events.query("kind == 'snv_loss'")
    assert list(lost["name"]) == list(snvs.var_names[:10])
    assert {clade(found, node) for node in lost["node"]} == {frozenset(states.obs_names[60:])}
    assert sorted(found.lengths[found.lengths > 0]) == [100, 200]
    [doubling] = sp.get.doublings(snvs).itertuples()
    assert (doubling.n_cells, doubling.n_snvs) == (90, 200)
    assert doubling.share_before == pytest.approx(0.3, abs=0.03)


def test_snvs_rearrange_and_split_a_tree_and_place_new_cells():
    group = np.repeat(np.arange(4), 25)
    carriers = np.repeat([np.isin(group, some) for some in ([0, 1], [0], [1], [2, 3], [2], [3])], 80, axis=0).T
    snvs, states = made_up(carriers, np.full(carriers.shape, 2), 1)
    is_known = np.arange(100) % 5 > 0
    wrong = sp.Tree([-1, 0, 0, 2, 2], states.obs_names[is_known], np.array([1, 3, 4, 4])[group[is_known]])
    sp.tl.place_snvs(snvs, tree=wrong, refine=True)
    found = {cells for cells in clades(sp.get.tree(snvs)) if 5 < len(cells) < 100}
    assert found == {frozenset(snvs.obs_names[own]) for own in carriers.T[::80]}
    assert list(snvs.obs["place_snvs_clade_probability"] > 0.8) == list(~is_known)
    np.testing.assert_array_equal(snvs.obs["place_snvs_certainty"], snvs.obs["place_snvs_clade_probability"])
    assert snvs.uns["place_snvs"]["extra"]["length_unit"] == "SNVs"


@pytest.fixture(scope="module")
def lines():
    states, snvs, cells = ovarian(real("paired/ov2295"))
    sp.tl.sitka(states)
    return states, snvs, cells


@pytest.mark.slow
def test_hidden_reads_of_real_cells(lines):
    states, snvs, _ = lines
    assert hidden_loss(snvs, states, refine=True) <= hidden_loss(snvs, states) <= 0.32


@pytest.mark.slow
def test_real_truncal_snvs_are_sure_and_the_clones_are_of_one_line(lines):
    states, snvs, cells = lines
    snvs = sp.tl.place_snvs(snvs, states, copy=True)
    is_truncal = (sp.get.posterior(snvs, "place_snvs").dropna(how="all") > 0.5).all()
    assert snvs.var["place_snvs_probability"][is_truncal].median() >= 0.9

    sp.tl.clones(snvs)
    clones = snvs.obs["clone"].dropna()
    lines_of_clones = cells["line"][clones.index].groupby(clones, observed=True).nunique()
    assert len(clones) == 156
    assert (lines_of_clones == 1).all()
    assert 3 <= len(lines_of_clones) <= 7


@pytest.mark.slow
def test_real_lines_are_joined_and_new_cells_find_theirs(lines):
    states, snvs, cells = lines
    found = clades(sp.get.tree(sp.tl.place_snvs(snvs, states, refine=True, copy=True)))
    line = cells["line"][snvs.obs_names]
    for some in (["SA1090"], ["SA921"], ["SA922"], ["SA921", "SA922"]):
        assert frozenset(line.index[line.isin(some)]) in found


def test_deep_reads_with_dropout_need_no_copy_numbers():
    snvs, tree = crc2(real("snv/crc/CRC2.csv"))
    sp.tl.place_snvs(snvs, tree=tree)
    is_mutated = sp.get.genotypes(snvs, "place_snvs") > 0
    profile = snvs.obs["c"].to_numpy()
    assert is_mutated[profile > 0].filter(regex="TP53|NRAS|TOX|CDK4|112164646").mean().min() >= 0.95
    assert is_mutated[profile == 1].filter(regex="FUS|NR4A3|HELZ|PRKCB|TSHZ3").mean().max() <= 0.05
