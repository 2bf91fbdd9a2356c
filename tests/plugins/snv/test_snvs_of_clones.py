"""Placed SNVs on the tree of clones: their branches, their shares and copies, the pictures and the command."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import scphylo as sp
from scphylo.cli import main
from scphylo_methods.snvs.branches import snvs_on_clone_tree
from scphylo_pl._ete3.compose import compose_scene
from scphylo_pl._ete3.options import SceneOptions
from support.alignments import CELLS, LENGTH, write_alignments
from support.data import cn
from support.trees import trees

SIZES = {"normal": 20, "A": 60, "B": 40}
N_EACH = 40
GENES = pd.DataFrame({"chr": "1", "start": [1, 2, 41], "end": [1, 2, 41], "name": ["TTN", "TP53", "KRAS"]})


@pytest.fixture(scope="module")
def tumour():
    """Chromosome 1 has four copies in A and three in B. The trunk's SNVs are on two of them, and the others on one."""
    random = np.random.default_rng(0)
    clone = np.repeat(np.arange(3), list(SIZES.values()))
    profiles = np.repeat([[2, 2, 2, 2], [4, 1, 3, 2], [3, 2, 2, 1]], 10, axis=1)
    profiles = np.hstack([profiles, np.full((3, 50), 2)])
    states = cn(profiles[clone], list(np.repeat(list("123456789"), 10)))
    tree = sp.Tree([-1, 0, 1, 1], states.obs_names, np.array([0, 2, 3])[clone])
    sp.tl.clones(states, tree=tree)

    mutated_copies = np.repeat([[0, 0, 0], [2, 1, 0], [2, 0, 1]], N_EACH, axis=1)[clone]
    total = random.poisson(0.8, mutated_copies.shape)
    alt = random.binomial(total, mutated_copies / profiles[clone, :1])
    var = pd.DataFrame({"chr": "1", "pos": 1 + np.arange(3 * N_EACH)}).rename(index="snv{}".format)
    layers = {"alt": sparse.csr_matrix(alt), "total": sparse.csr_matrix(total)}
    snvs = ad.AnnData(obs=states.obs[[]], var=var, layers=layers)
    sp.tl.place_snvs(snvs, states, tree=tree)
    return states, snvs


def test_an_snv_of_all_cells_has_one_place(tumour):
    states, snvs = (adata[20:].copy() for adata in tumour)
    sp.tl.place_snvs(snvs, states, tree=sp.Tree([-1, 0, 1, 1], states.obs_names, np.repeat([2, 3], [60, 40])))
    assert snvs.var["place_snvs_probability"][:N_EACH].median() > 0.9


def test_each_snv_has_its_branch_its_shares_and_its_copies(tumour):
    states, snvs = tumour
    table = sp.get.clone_snvs(snvs, states, genes=GENES)
    table["group"] = np.repeat(["trunk", "of A", "of B"], 3 * N_EACH)
    usual = table.groupby(["group", "clone"])[["tumour_ccf", "ccf", "copies", "mutated_copies"]].median()
    assert table.groupby("group")["branch"].unique().map(list).tolist() == [["A"], ["B"], ["A, B"]]
    assert usual["tumour_ccf"].xs("A", level="clone").tolist() == pytest.approx([0.6, 0.4, 1], abs=0.01)
    assert usual["ccf"].tolist() == pytest.approx([1, 0, 0, 0, 1, 0, 1, 1, 0], abs=0.01)
    assert usual["copies"].tolist() == [4, 3, 2] * 3
    assert usual["mutated_copies"].fillna(0).tolist() == [1, 0, 0, 0, 1, 0, 2, 2, 0]
    assert table.groupby("snv", sort=False)["alt"].sum().tolist() == snvs.to_df("alt").sum().tolist()
    assert table["genes"][3] == "TP53"


@given(trees(max_nodes=8, min_cells=2), st.integers(0, 1000))
def test_an_snv_lies_above_as_many_clones_as_can_be_in_which_it_is_clonal(tree, seed):
    random = np.random.default_rng(seed)
    events = pd.DataFrame({"node": np.arange(tree.n_nodes), "kind": "snv", "name": map(str, range(tree.n_nodes))})
    clone_tree = sp.Tree([-1, 0, 1, 1, 3], tree.cells, random.integers(1, 5, tree.n_cells))
    found = snvs_on_clone_tree(tree.replace(events=events), clone_tree).set_index("name")["node"]
    for node in range(tree.n_nodes):
        shares = pd.Series(tree.is_under(tree.cell_nodes, node)).groupby(clone_tree.cell_nodes).mean()
        below = [shares[clone_tree.is_under(shares.index.to_numpy(), branch)] for branch in range(5)]
        n_explained = [len(own) if (own >= 0.9).all() else 0 for own in below]
        assert (str(node) in found) == (max(n_explained) > 0)
        if str(node) in found:
            assert n_explained[found[str(node)]] == max(n_explained)


def test_one_stray_cell_does_not_take_a_clones_snvs_off_its_branch():
    cells = list(map(str, range(20)))
    events = pd.DataFrame({"node": [2, 0], "kind": "snv", "name": ["somatic", "germline"]})
    placed = sp.Tree([-1, 0, 1], cells, [0] * 5 + [1] + [2] * 14, events=events)
    found = snvs_on_clone_tree(placed, sp.Tree([-1, 0], cells, [0] * 5 + [1] * 15))
    assert found[["name", "node"]].to_numpy().tolist() == [["somatic", 1]]


def test_the_clone_tree_and_the_report_count_the_snvs_and_name_those_in_genes(tumour):
    states, snvs = tumour
    figure = sp.pl.clone_tree(states, snvs=snvs, genes=GENES, max_events=1, show=False)
    texts = [text.get_text() for text in figure.axes[0].texts]
    assert texts.count("40 SNVs") == 3
    assert {"TP53 snv1", "KRAS snv40"} < set(texts)
    assert not any(text.startswith(("TTN", "snv")) for text in texts)

    tree = sp.get.tree(snvs, "place_snvs").replace(events=None)
    page = sp.pl.report(states, tree=tree, key="clone", snvs=snvs, genes=GENES).html
    assert "<li>40 SNVs</li><li>TP53 snv1</li><li>TTN snv0</li>" in page
    assert "120 of the 120 SNVs lie on a branch" in page


def test_thin_reads_are_cut_into_clones_by_their_placed_snvs(tumour):
    states, snvs = tumour
    snvs = sp.tl.clones(snvs, copy=True)
    assert (pd.crosstab(snvs.obs["clone"], states.obs["clone"]) > 0).to_numpy().sum() == 3
    assert sp.get.events(snvs, "clone").groupby("clone").size().to_dict() == {"": 40, "A": 40, "B": 40}
    with pytest.raises(sp.InputError, match="variants of their own"):
        sp.pl.clone_tree(snvs, snvs=snvs, show=False)


def test_ete3_shows_the_snvs_and_not_the_markers(tumour):
    states, snvs = (adata.copy() for adata in tumour)
    sp.tl.sitka(states)
    sp.tl.place_snvs(snvs, states, tree="sitka")
    snvs.obs["clone"] = states.obs["clone"]
    unset = dict.fromkeys(["color", "mode", "events", "genome", "genes", "layer", "labels", "title"])
    options = SceneOptions(collapse="clone", max_events=4, copy_number=False, lengths=True, width=500, **unset)
    lines = compose_scene(snvs, None, options)["texts"].values()
    assert [[text for text, _ in own] for own in lines] == [["40 SNVs"]] * 3


def test_other_cells_are_refused(tumour):
    states, snvs = tumour
    other = ad.AnnData(states.X, obs=states.obs[["clone"]].rename(index="other {}".format), var=states.var)
    with pytest.raises(sp.InputError, match="under the same names"):
        sp.get.clone_snvs(snvs, other)


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    """Haplotype B's base is the variant. The last three cells have lost haplotype A of chromosome 4."""
    folder = tmp_path_factory.mktemp("reads")
    records = [f"chr4\t{position}\t.\tC\tA\t.\tPASS\t.\n" for position in range(10, LENGTH, 4000)]
    (folder / "sites.vcf").write_text("##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\n" + "".join(records))
    for name in ("one", "two"):
        write_alignments(folder / f"{name}.bam", range(6))
        (folder / name).mkdir()
        for number, cell in enumerate(CELLS):
            write_alignments(folder / name / f"{cell}.bam", [number])
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scphylo.ScphyloWarning")
@pytest.mark.parametrize("inputs", [["one.bam"], ["one"], ["one.bam", "two.bam"], ["one", "two"]], ids=" ".join)
def test_the_command_goes_from_alignments_to_snvs_on_the_branches(reads, tmp_path, inputs):
    options = ["--bin-size", "2000", "--min-reads", "1", "--keep-all-cells", "--ploidy", "1.5-2.5"]
    files = [*(str(reads / name) for name in inputs), "--snvs", str(reads / "sites.vcf"), "-o", str(tmp_path)]
    assert main(["run", *files, *options]) == 0
    placed = ad.read_h5ad(tmp_path / "placed_snvs.h5ad")
    assert list(placed.obs_names) == list(ad.read_h5ad(tmp_path / "sitka.h5ad").obs_names)
    assert placed.to_df("alt").sum(axis=1).tolist() == [10, 10, 10, 0, 0, 0] * len(inputs)
    assert pd.read_csv(tmp_path / "clone_snvs.csv")["alt"].sum() == 30 * len(inputs)

    kept = [str(tmp_path / "counts.h5ad"), "--snvs", str(tmp_path / "snv_counts.h5ad"), "-o", str(tmp_path / "again")]
    assert main(["run", *kept, *options[4:]]) == 0
    assert (tmp_path / "again" / "clone_snvs.csv").read_text() == (tmp_path / "clone_snvs.csv").read_text()


def test_the_command_refuses_snvs_that_do_not_go_with_its_input(reads, tumour, tmp_path, capsys):
    states, snvs = tumour
    ad.AnnData(states.X, obs=states.obs[[]], var=states.var).write_h5ad(tmp_path / "states.h5ad")
    snvs.write_h5ad(tmp_path / "snvs.h5ad")
    for input, snv_file, problem in [
        (reads / "one.bam", tmp_path / "snvs.h5ad", "takes the sites to count"),
        (tmp_path / "states.h5ad", reads / "sites.vcf", "has no samples"),
        (tmp_path / "snvs.h5ad", tmp_path / "snvs.h5ad", "holds variants"),
    ]:
        assert main(["run", str(input), "--snvs", str(snv_file), "-o", str(tmp_path / "out")]) == 2
        assert problem in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
