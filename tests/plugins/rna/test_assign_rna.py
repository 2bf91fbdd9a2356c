"""RNA cells given to DNA clones: the model against plain definitions, and the tool as users call it."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse, special, stats

import scphylo as sp
from scphylo.plugin import clone_medians
from scphylo_rna import model
from scphylo_rna.dosage import gene_dosage
from support.data import cn

N_CHROMOSOMES = 20
GENES_PER_BIN = 10


@pytest.fixture
def dna():
    """A has gained chromosome 1 and lost 7, B is diploid, and C has gained 12 and lost 18."""
    profiles = np.full((3, N_CHROMOSOMES), 2)
    profiles[0, [0, 6]] = [4, 1]
    profiles[2, [11, 17]] = [4, 1]
    adata = cn(np.repeat(profiles, [30, 20, 10], axis=0), [str(number + 1) for number in range(N_CHROMOSOMES)])
    adata.obs["clone"] = pd.Categorical(np.repeat(list("ABC"), [30, 20, 10]))
    adata.uns["clone_colors"] = ["#111111", "#222222", "#333333"]
    return adata


def expressed(dna, clones, seed=0):
    """Cells of these clones, with overdispersed counts of ten genes in each bin."""
    random = np.random.default_rng(seed)
    copies = dna.to_df().groupby(dna.obs["clone"], observed=True).median().loc[list(clones)].to_numpy()
    means = np.repeat(copies, GENES_PER_BIN, axis=1) * random.lognormal(1, 0.5, N_CHROMOSOMES * GENES_PER_BIN)
    var = dna.var.loc[dna.var_names.repeat(GENES_PER_BIN)]
    var.index = [f"ENSG{number:05}" for number in range(len(var))]
    return AnnData(random.poisson(means * random.gamma(10, 0.1, means.shape)), var=var)


CLONES = np.repeat(list("ABC"), 30)


def test_the_likelihood_is_the_negative_binomials():
    random = np.random.default_rng(0)
    counts = random.poisson(12, (6, 4)).astype(np.float32)
    copies = random.uniform(0.5, 2, (3, 4))
    fit = model.Fit(random.uniform(1, 3, 4), random.uniform(0.05, 0.5, 4), np.array([0.5, 0.3, 0.2]))
    plain = np.zeros((6, 3))
    for cell, clone in np.ndindex(plain.shape):
        means = counts[cell].sum() * fit.expression * copies[clone] / (fit.expression @ copies[clone])
        plain[cell, clone] = stats.nbinom.logpmf(
            counts[cell], 1 / fit.dispersion, 1 / (1 + fit.dispersion * means)
        ).sum()
    # These terms depend on no parameter, so the model leaves them out.
    constant = (counts * np.log(counts.sum(axis=1, keepdims=True)) - special.gammaln(counts + 1)).sum()

    posterior, _ = model.posterior_of(model.clone_log_likelihoods(counts, fit, copies), fit.shares)
    assert np.allclose(posterior, special.softmax(plain + np.log(fit.shares), axis=1), atol=1e-4)
    total = special.logsumexp(plain + np.log(fit.shares), axis=1).sum()
    assert model.improved(counts, fit, copies, 0).log_likelihood + constant == pytest.approx(total, abs=1e-2)


def test_a_very_high_gene_that_is_switched_on_and_off_is_left_out(dna):
    rna = expressed(dna, CLONES)
    rna.X[::2, 0] = 5000
    sp.tl.assign_rna(rna, dna)
    assert (rna.obs["clone"].to_numpy() == CLONES).mean() > 0.95


def test_cells_get_their_clones_and_its_colours(dna):
    rna = expressed(dna, CLONES[CLONES != "B"])
    sp.tl.assign_rna(rna, dna)
    assert (rna.obs["clone"].to_numpy() == CLONES[CLONES != "B"]).all()
    assert list(rna.uns["clone_colors"]) == ["#111111", "#333333"]
    assert np.allclose(sp.get.posterior(rna)[["A", "B", "C"]].sum(axis=1), 1)


def test_a_sparse_layer_and_genes_from_a_file_give_the_same(dna, tmp_path):
    rna = expressed(dna, CLONES)
    rna.var.reset_index()[["chr", "start", "end", "index"]].to_csv(
        tmp_path / "genes.bed", sep="\t", header=False, index=False
    )
    other = AnnData(np.log1p(rna.X), layers={"counts": sparse.csc_matrix(rna.X)})
    other.var_names = rna.var_names + ".7"
    sp.tl.assign_rna(rna, dna)
    sp.tl.assign_rna(other, dna, genes=tmp_path / "genes.bed", layer="counts")
    assert np.allclose(other.obsm["clone_posterior"], rna.obsm["clone_posterior"], atol=1e-4)
    assert (rna.obs["clone"].to_numpy() == CLONES).mean() > 0.95
    with pytest.raises(sp.InputError, match=r"raw counts are needed.*'counts'"):
        sp.tl.assign_rna(other, dna, genes=tmp_path / "genes.bed")
    other.var_names = "other" + other.var_names
    with pytest.raises(sp.InputError, match="share no gene"):
        sp.tl.assign_rna(other, dna, genes=tmp_path / "genes.bed", layer="counts")


@pytest.mark.parametrize("is_of_another_tumour", [False, True])
def test_no_cell_is_named_without_a_signal(dna, is_of_another_tumour):
    other = dna.copy()
    other.X = np.roll(dna.X, 3, axis=1)
    rna = expressed(other, CLONES) if is_of_another_tumour else expressed(dna, ["B"] * 90)
    with pytest.warns(sp.ScphyloWarning, match="no signal"):
        sp.tl.assign_rna(rna, dna)
    assert rna.obs["clone"].isna().all()
    assert not rna.uns["clone"]["extra"]["has_signal"]


def test_two_states_of_one_clone_are_no_signal(dna):
    """The states differ on half of the chromosomes, so the clones explain them, but so do shifted profiles."""
    rna = expressed(dna, ["B"] * 90)
    random = np.random.default_rng(0)
    kept_shares = np.repeat(np.where(np.arange(N_CHROMOSOMES) % 12 < 6, 1, 0.3), GENES_PER_BIN)
    rna.X[::2] = random.binomial(rna.X[::2], kept_shares)
    with pytest.warns(sp.ScphyloWarning, match="no signal"):
        sp.tl.assign_rna(rna, dna)
    assert rna.uns["clone"]["extra"]["gain"] > 5


def test_a_chance_gain_over_nulls_near_zero_is_no_signal(dna):
    rna = expressed(dna, ["B"] * 90, seed=27)
    with pytest.warns(sp.ScphyloWarning, match="no signal"):
        sp.tl.assign_rna(rna, dna)
    stored = rna.uns["clone"]["extra"]
    assert stored["gain"] > 2 * max(0, *stored["null_gains"])


def test_a_clone_with_nearly_all_cells_is_not_taken_for_another(dna):
    clones = np.repeat(["A", "C"], [85, 5])
    rna = expressed(dna, clones)
    sp.tl.assign_rna(rna, dna)
    assert (rna.obs["clone"].to_numpy() == clones).all()


def test_the_dosage_of_deletions_and_amplifications_is_bounded(dna):
    rna = expressed(dna, CLONES)
    dna.X[:30, :2] = [40, 0]
    dosage = gene_dosage(rna, dna, clone_medians(dna), None)
    assert dosage.copies[0, [0, GENES_PER_BIN]].tolist() == [3, 0.1]


def test_clones_with_one_profile_are_named_after_the_larger(dna):
    rna = expressed(dna, CLONES)
    dna.obs["label"] = np.repeat(["twin", "A", "B", "C"], [6, 24, 20, 10])
    with pytest.warns(sp.ScphyloWarning, match="'twin' has the same copy numbers as the larger 'A'"):
        sp.tl.assign_rna(rna, dna, clones="label")
    assert (rna.obs["clone"][:30] == "A").all()
    assert sp.get.posterior(rna)["twin"][:30].mean() == pytest.approx(0.2, abs=0.01)


def test_bad_input_is_refused(dna):
    rna = expressed(dna, CLONES)
    with pytest.raises(sp.InputError, match="two or more are needed"):
        sp.tl.assign_rna(rna, dna[:30].copy())
    with pytest.raises(sp.InputError, match="genes have no places"):
        sp.tl.assign_rna(AnnData(rna.X), dna)
    with pytest.raises(sp.InputError, match="RNA cannot tell them apart"):
        sp.tl.assign_rna(rna[:, 10:50].copy(), dna)
    assert "clone" not in rna.obs
