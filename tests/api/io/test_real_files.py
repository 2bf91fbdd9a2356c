"""Real files, each against a plain reading with pandas."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from support.data import real, real_tumour

# Some of these samples are unfiltered, or have too little signal for the chains to agree.
pytestmark = pytest.mark.filterwarnings("ignore:The cells look unfiltered", "ignore::scphylo.ConvergenceWarning")


def sample(name):
    return real(f"copy_number/formats/{name}")


def check(adata, cells, chromosomes, positions, values, layer=None):
    """Each value must stand in the cell's row, in the one bin that holds the 1-based position."""
    spelled = pd.Series(np.asarray(chromosomes)).astype(str).str.replace(r"^chr_?", "", regex=True)
    bins = pd.Series(-1, spelled.index)
    for name, var in adata.var.assign(column=range(adata.n_vars)).groupby("chr", observed=True):
        here = (spelled == name).to_numpy()
        found = pd.IntervalIndex.from_arrays(var["start"], var["end"], "both").get_indexer(np.asarray(positions)[here])
        bins[here] = np.where(found < 0, -1, var["column"].to_numpy()[found])
    rows = adata.obs_names.get_indexer(pd.Index(cells).astype(str))
    assert bins.min() >= 0
    assert set(rows) == set(range(adata.n_obs))
    np.testing.assert_allclose((adata.layers[layer] if layer else adata.X)[rows, bins], values, rtol=1e-6)
    if layer is None and adata.n_obs >= 25:
        sp.tl.sitka(adata, n_chains=2, burn_in=5, n_draws=5)
        assert sp.get.tree(adata).n_cells == adata.n_obs


def check_named_bins(adata, by_bin):
    long = by_bin.rename_axis("bin").melt(ignore_index=False).reset_index()
    parts = long["bin"].str.split(r"[_:-]", expand=True)
    assert adata.shape == by_bin.T.shape
    check(adata, long["variable"], parts[0], parts[1].astype(float).astype(int), long["value"])


def test_sitka_wide_with_a_short_header():
    check_named_bins(sp.io.read_cn(path := sample("sitka_wide_SA609.csv.gz")), pd.read_csv(path))


@pytest.mark.slow
def test_sitka_wide():
    check_named_bins(sp.io.read_cn(path := real_tumour("SA530")), pd.read_csv(path, index_col=0))


@pytest.mark.slow
def test_cells_by_bins():
    check_named_bins(sp.io.read_cn(path := sample("cells_by_bins_T10.csv.gz")), pd.read_csv(path, index_col=0).T)


@pytest.mark.parametrize(("name", "n_coordinates"), [("ginkgo_SegCopy.gz", 3), ("medalt_scDNA.txt", 2)])
def test_wide_with_coordinates(name, n_coordinates):
    table = pd.read_csv(sample(name), sep="\t")
    long = table.melt(list(table.columns[:n_coordinates]))
    check(sp.io.read_cn(sample(name)), long["variable"], long.iloc[:, 0], long.iloc[:, 1], long["value"])


def test_tidy_markers():
    table = pd.read_csv(path := sample("sitka_tidy_markers.csv.gz"))
    adata = sp.io.read_cn(path)
    parts = table["loci"].str.split("_", expand=True)
    check(adata, table["cells"], parts[0], parts[1].astype(int) + 1, table["tipInclusionProbabilities"])
    np.testing.assert_array_equal(sp.get.markers(adata, "sitka"), adata.X)


def test_signals():
    table = pd.read_csv(path := sample("signals_long.tsv.gz"), sep="\t")
    adata = sp.io.read_cn(path)
    alleles = table["state_AS"].str.extract(r"(\d+)\|(\d+)").fillna("-1").astype(int)
    alleles = np.where(table[["state_phase"]].isin(["B-Gained", "B-Hom"]), alleles[[1, 0]], alleles)
    for layer, values in {
        None: table["state"],
        "copy": table["copy"],
        "BAF": table["BAF"],
        "A": alleles[:, 0],
        "B": alleles[:, 1],
    }.items():
        check(adata, table["cell_id"], table["chr"], table["start"], values, layer)
    assert adata.obs["passage"].to_dict() == table.groupby("cell_id")["passage"].first().to_dict()
    assert set(sp.io.read_tree(sample("signals_long_tree.newick")).cells) == set(adata.obs_names)


def test_hmmcopy_segments_use_the_copy_number_not_the_state():
    table = pd.read_csv(path := sample("hmmcopy_segments.csv.gz"))
    adata = sp.io.read_cn(path)
    assert set(adata.var["end"] - adata.var["start"]) == {499_999}
    for edge in ("start", "end"):
        check(adata, table["cell_id"], table["chr"], table[edge], table["integer_copy_number"])


def test_medicc2():
    table = pd.read_csv(path := sample("medicc2_input_PTX011.tsv"), sep="\t")
    for layer, values in {
        "A": table["cn_a"],
        "B": table["cn_b"],
        None: table["cn_a"] + table["cn_b"],
    }.items():
        check(sp.io.read_cn(path), table["sample_id"], table["chrom"], table["start"] + 1, values, layer)


def test_dice():
    table = pd.read_csv(path := sample("dice_profiles.tsv.gz"), sep="\t")
    a, b = table["CN states"].str.split(",", expand=True).astype(int).to_numpy().T
    for layer, values in {"A": a, "B": b, None: a + b}.items():
        check(sp.io.read_cn(path), table["CELL"], table["chrom"], table["start"] + 1, values, layer)


@pytest.mark.parametrize("name", ["n100_l4000", "n200_l2000", "n600_l1000"])
@pytest.mark.slow
def test_lazac(name):
    table = pd.read_csv(path := real(f"copy_number/simulations/lazac_{name}_s0.csv.gz"))
    check(sp.io.read_cn(path), table["node"], table["chrom"], table["start"] + 1, table["cn_a"])


def test_scgenome_with_metrics():
    raw = ad.read_h5ad(path := sample("scgenome_OV2295.h5ad"))
    adata = sp.io.read_cn(path)
    assert list(adata.var["chr"].unique()) == [*map(str, range(1, 23)), "X", "Y"]
    np.testing.assert_array_equal(sp.get.copy_number(adata)[raw.var_names], raw.layers["state"])
    sp.tl.sitka(adata)
    with pytest.raises(sp.InputError, match=r"read counts.*'state'"):
        sp.tl.sitka(adata, layer="X")
    adata.obs = adata.obs[[]]
    with pytest.warns(sp.ScphyloWarning, match="21 of 25 cells have no row"):
        sp.io.add_metrics(adata, path := sample("dlp_metrics_OV2295.csv.gz"))
    quality = adata.obs["quality"].dropna()
    assert list(quality) == list(pd.read_csv(path, index_col="cell_id").loc[quality.index, "quality"])


@pytest.mark.parametrize(
    ("name", "n_cells", "n_markers"), [("SA530", 296, 193), ("SA501", 2225, 331), ("SA919", 5471, 49)]
)
def test_the_authors_trees(name, n_cells, n_markers):
    tree = sp.io.read_tree(real(f"copy_number/tumours/{name}_tree.newick"))
    assert (tree.n_cells, len(tree.events)) == (n_cells, n_markers)
    assert set(tree.cells) <= set(pd.read_csv(real_tumour(name), nrows=0).columns)
