import itertools

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

import scphylo as sp
from support.data import real


def test_support_against_every_set_of_cells():
    alt = np.random.default_rng(0).random((8, 40)) < 0.25
    snvs = AnnData(
        obs=pd.DataFrame({"clone": list("aaaabbbb")}, list("12345678")),
        layers={"alt": alt * 1, "total": np.ones((8, 40), int)},
    )
    shared = alt[:, alt.sum(axis=0) >= 2]
    own = np.array(
        [(shared[list(cells)].sum(axis=0) == shared.sum(axis=0)).sum() for cells in itertools.combinations(range(8), 4)]
    )
    found = sp.metrics.snv_support(snvs, "clone").loc["a"]
    assert found["unique"] == own[0]
    assert found["expected"] == pytest.approx(own.mean(), abs=0.05)
    assert found["p_value"] == pytest.approx(np.mean(own >= own[0]), abs=0.02)


def test_the_published_classes_of_s0():
    clones = pd.read_csv(real("chisel/s0/mapping.tsv.gz"), sep="\t", index_col=0)["CLONE"]
    carriers = pd.read_csv(real("chisel/s0/cellmutations.tsv.gz"), sep="\t")["HARBORING_CELLS"].str.split(",").explode()
    alt = sparse.csr_matrix(
        (np.ones(len(carriers), int), (clones.index.get_indexer(carriers), carriers.index)), (len(clones), 49_300)
    )
    snvs = AnnData(obs=pd.DataFrame(index=clones.index), layers={"alt": alt, "total": alt})
    left = ["Clone401", "Clone484"]
    branches = {"left": left, "right": sorted(set(clones.dropna()) - {*left, "Clone2535"})}
    classes = sp.metrics.vaf_classes(snvs, clones, branches, normal="Clone2535")["class"]
    names = {"low prevalence": "conflict", "normal": "diploid", "normal and tumour": "tumor+diploid"}
    assert list(classes.replace(names)) == list(
        pd.read_csv(real("chisel/s0/vafanalysis.tsv.gz"), sep="\t")["CLASS"].str.lower()
    )


def test_longer_bins_and_blocks_have_more_power():
    table = sp.metrics.length_power(0.025, 2000)
    assert all(table.loc[unit, "power"].is_monotonic_increasing for unit in ("bin", "block"))
    assert table.loc[("bin", 3_000_000), "power"] < 0.95 < table.loc[("bin", 5_000_000), "power"]


def test_a_clone_is_found_down_to_the_least_size():
    adata = sp.tl.chisel(sp.sim.read_counts(150, bin_size=10_000_000), n_clusterings=3, copy=True)
    clone = adata.obs["chisel_clone"][adata.obs["truth_clone"] == "late"].mode()[0]
    table = sp.metrics.smallest_clone(
        adata, clone, lambda cells: sp.tl.chisel(cells, n_clusterings=3), sizes=[5, 20], n_repeats=1
    )
    assert table["recall"].round().tolist() == [0, 1]
