"""Small files of the kinds that are easily misread, and what must not be harmed."""

import gzip
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import anndata
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from scphylo.cli import main
from support.trees import clades

CASES = Path(__file__).parents[2] / "cases"
FILES = CASES / "files"
VARIANTS = CASES / "variants"
TABLE = pd.read_csv(FILES / "states.csv")
STATES = TABLE.iloc[:, 3:].to_numpy().T
TRUTH = {
    name: pd.read_csv(VARIANTS / "truth" / f"{name}.tsv", sep="\t", index_col=0)
    for name in ("genotypes", "alt", "total")
}


def saved(tmp_path, content, name="file.csv"):
    (tmp_path / name).write_text(content if isinstance(content, str) else content.to_csv(index=False))
    return tmp_path / name


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("conet_counts.csv", {}),
        ("sccnv_result.txt", {"start_column": "pos1", "end_column": "pos2"}),
        ("cellranger_cells_only.bed", {"metrics": FILES / "cellranger_metrics.csv"}),
        ("cellranger_with_groups.bed", {"metrics": FILES / "cellranger_metrics.csv"}),
        ("cellranger_with_groups.bed", {}),
        ("cells_named_like_bins.csv", {}),
        ("aneufinder_CNV.bed", {}),
        ("qdnaseq_feature.tsv", {}),
    ],
)
def test_the_states(name, options):
    adata = sp.io.read_cn(FILES / name, **options)
    np.testing.assert_array_equal(adata.X, STATES)
    assert list(adata.var["start"]) == list(TABLE["start"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("medicc2_final_cn_profiles.tsv", {}),
        ("ascat_haplotypes.tsv", {}),
        ("state_pairs.csv", {"state_column": "genotype"}),
    ],
)
def test_the_states_and_haplotypes(name, options):
    adata = sp.io.read_cn(FILES / name, **options)
    adata = adata[adata.obs_names != "diploid"]
    np.testing.assert_array_equal(adata.X, STATES)
    np.testing.assert_array_equal(adata.layers["B"], np.minimum(STATES // 2, 1))


@pytest.mark.parametrize(
    "column",
    [np.arange(12) % 2, np.linspace(0.3, 0.6, 12), np.arange(12) * 10**6, np.linspace(-2, 1, 12), np.arange(1, 13)],
)
@pytest.mark.parametrize("place", [3, 10])
def test_any_column_unlike_the_states_is_no_cell(tmp_path, column, place):
    table = TABLE.rename(columns={"c7": "liver"})
    table.insert(place, "whatever", column)
    adata = sp.io.read_cn(saved(tmp_path, table))
    np.testing.assert_array_equal(adata.X, STATES)
    assert "whatever" in adata.var
    assert "whatever" in sp.get.reading(adata)["notes"]


def test_segments_of_one_sample(tmp_path):
    assert list(sp.io.read_cn(FILES / "dnacopy.seg").obs_names) == ["c3"]
    with pytest.raises(sp.InputError, match=r"'log2'.*segments of one sample"):
        sp.io.read_cn(
            saved(tmp_path, "chromosome,start,end,gene,log2,depth,probes\n1,0,900,A,0.1,30,8\n1,900,990,B,1,60,2\n")
        )


def test_unknown_haplotypes_are_named_and_can_be_given(tmp_path):
    path = saved(tmp_path, (FILES / "ascat_haplotypes.tsv").read_text().replace("nMajor", "p").replace("nMinor", "q"))
    with pytest.raises(sp.InputError, match=r"haplotype_columns=\('p', 'q'\)"):
        sp.io.read_cn(path)
    np.testing.assert_array_equal(sp.io.read_cn(path, haplotype_columns=("p", "q")).X, STATES)


def test_cells_named_like_bins_work_as_columns(tmp_path):
    table = pd.read_csv(FILES / "cells_named_like_bins.csv", index_col=0).T.reset_index()
    np.testing.assert_array_equal(sp.io.read_cn(saved(tmp_path, table)).X, STATES)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("cellranger_cells_only.bed", {}, "ids 4 to 6 were taken for groups"),
        ("copykit_ratios.tsv", {}, "ratios"),
        ("infercnv.pred_cnv_regions.dat", {"cell_column": "cell_group_name"}, "inferCNV's indices"),
        ("segments_with_gap.csv", {}, "'c4'.*missing"),
        ("chromosomes_23_24.csv", {}, "23 may be X"),
    ],
)
def test_a_warning_names_the_cause(name, options, words):
    with pytest.warns(sp.ScphyloWarning) as caught:
        adata = sp.io.read_cn(FILES / name, **options)
    for said in ("\n".join(str(warning.message) for warning in caught), sp.get.reading(adata)["notes"]):
        assert pd.Series([said]).str.contains(words)[0]


def test_ratios_are_named_when_they_are_used():
    with pytest.warns(sp.ScphyloWarning, match="ratios"):
        adata = sp.io.read_cn(FILES / "copykit_ratios.tsv")
    with pytest.warns(sp.ScphyloWarning, match="ratios"):
        sp.get.copy_number(adata)


def test_truncated_segments():
    with pytest.raises(sp.InputError, match="truncated"):
        sp.io.read_cn(FILES / "segments_cut_short.csv")


@pytest.mark.parametrize(
    ("lengths", "last"), [([250, *[50] * 21, 155, 57], ["X", "Y"]), (range(80, 42, -1), ["37", "38"])]
)
def test_numbered_sex_chromosomes(tmp_path, lengths, last):
    table = pd.DataFrame(
        {"chr": np.arange(len(lengths)) + 1, "start": 1, "end": np.array(lengths) * 10**6, "a": 2, "b": 2}
    )
    assert list(sp.io.read_cn(saved(tmp_path, table)).var["chr"][-2:]) == last


@pytest.mark.parametrize(
    "option", [{"bin_size": 2_000_000}, {"sep": ","}, {"cell_column": "a"}, {"encoding": "utf-8"}, {"format": "long"}]
)
def test_an_argument_that_cannot_take_effect_is_refused(tmp_path, option):
    with anndata.settings.override(allow_write_nullable_strings=True):
        sp.io.read_cn(FILES / "states.csv").write_h5ad(tmp_path / "a.h5ad")
    with pytest.raises(sp.InputError, match=f"`{next(iter(option))}` does not apply"):
        sp.io.read_cn(tmp_path / "a.h5ad", **option)


@pytest.mark.parametrize(
    ("name", "option"), [("plain.vcf", "sep"), ("genes.csv", "site_names"), ("genes.csv", "sheet")]
)
def test_an_argument_that_cannot_take_effect_on_variants_is_refused(name, option):
    with pytest.raises(sp.InputError, match=f"`{option}` does not apply"):
        sp.io.read_snv(VARIANTS / name, **{option: ","})


def test_dialects_of_trees():
    assert list(sp.io.read_tree(FILES / "double_quoted.nwk").cells) == ["c 1", "c 2", "c3", "c4"]
    assert sp.io.read_tree(FILES / "leaf_named_locus.nwk").n_cells == 4
    assert clades(sp.io.read_tree(FILES / "translated.nex")) == clades(sp.Tree.from_newick("((c1,c2),(c3,c4),c5);"))
    trees = [sp.io.read_tree(FILES / name) for name in ("iqtree_supports.nwk", "nhx_supports.nwk")]
    for tree in (*trees, sp.Tree.from_newick("((c1,c2):1[100],(c3,c4)[&height=3,posterior=72]:1,c5);")):
        assert [tree.supports[tree.mrca(pair)] for pair in (["c1", "c2"], ["c3", "c4"])] == [100, 72]
        assert tree.names is None


@pytest.mark.parametrize(
    ("name", "metrics", "tree"),
    [
        ("names_with_dots.csv", None, "tree_with_dashes.nwk"),
        ("cellranger_with_groups.bed", FILES / "cellranger_metrics.csv", "tree_of_barcodes.nwk"),
    ],
)
def test_a_tree_finds_its_cells_under_other_names(name, metrics, tree):
    adata = sp.io.read_cn(FILES / name, metrics=metrics)
    sp.tl.clones(adata, tree=FILES / tree, n_clones=2, min_cells=2)
    assert "".join(adata.obs["clone"]) == "BBBAAAA"


def test_metrics():
    def obs(metrics, name="states.csv", **options):
        return sp.io.read_cn(FILES / name, metrics=metrics, **options).obs

    turned = pd.read_csv(FILES / "cellranger_metrics.csv").iloc[::-1].reset_index(drop=True)
    assert obs(turned, "cellranger_with_groups.bed")["total_num_reads"].iloc[0] == 600000
    assert obs(FILES / "metrics_grouped.csv").iloc[:2].to_numpy().tolist() == [[1234567, 2.125], [987654, 2.25]]
    assert obs(FILES / "metrics_word_header.csv").loc["c1", "Total Reads"] == 1234567
    assert list(obs(FILES / "metrics_shift_jis.csv", encoding="shift_jis")["site"]) == ["肝臓"] * 3 + ["肺"] * 4
    assert list(obs(pd.DataFrame({"n": range(7), "who": TABLE.columns[:2:-1]}))["n"]) == list(range(6, -1, -1))


def test_the_command_line_has_the_readers_arguments(tmp_path, capsys):
    arguments = [str(FILES / "other_column_names.csv"), "--cell-column", "nucleus", "--state-column", "call"]
    assert not main(["distance-tree", *arguments, "-o", str(tmp_path)])
    np.testing.assert_array_equal(anndata.read_h5ad(tmp_path / "distance_tree.h5ad").X, STATES)
    assert "layout: long" in capsys.readouterr().out
    assert not main(["inspect", *arguments])
    assert "7 cells by 12 bins" in capsys.readouterr().out
    assert not main(["inspect", str(VARIANTS / "gvcf_blocks.vcf")])
    assert "3 records without a variant allele were dropped" in capsys.readouterr().out


@pytest.fixture
def tumour():
    adata = sp.datasets.tumour(40)
    sp.tl.clones(adata, n_clones=3)
    return adata


def test_events_can_be_joined_to_the_tree(tumour, tmp_path):
    import ete3

    sp.io.write_tree(tumour, tmp_path / "t.nwk")
    sp.io.write_events(tumour, tmp_path / "e.csv")
    tagged = {
        int(node.node): set(node.get_leaf_names())
        for node in ete3.Tree(str(tmp_path / "t.nwk"), 1).traverse()
        if hasattr(node, "node")
    }
    tree = sp.get.tree(tumour)
    assert tagged == {
        node: set(tree.cells_under(node)) for node in pd.read_csv(tmp_path / "e.csv")["node"] if tree.sizes[node]
    }
    assert sp.io.read_tree(tmp_path / "t.nwk").supports is None


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".tsv.xz"])
def test_exports_are_what_they_say_and_hold_no_formula(tumour, tmp_path, suffix):
    tumour.obs_names = ["=1+1", "-5", *tumour.obs_names[2:]]
    sp.io.write_clones(tumour, path := tmp_path / f"c{suffix}")
    if suffix == ".xlsx":
        assert openpyxl.load_workbook(path).active["A2"].data_type == "s"
    else:
        assert list(pd.read_csv(path, sep=None, engine="python")["cell_id"][:2]) == ["'=1+1", "-5"]
    sp.io.add_metrics(tumour, path)
    assert list(tumour.obs["clone_id"]) == list(tumour.obs["clone"])
    with pytest.raises(sp.InputError, match=r"not \.json"):
        sp.io.write_clones(tumour, tmp_path / "c.json")


def test_read_only_files_and_pipes_stay(tumour, tmp_path):
    saved(tmp_path, "mine", "t.nwk").chmod(0o444)
    os.mkfifo(tmp_path / "p.nwk")
    for name, cause in {"t.nwk": "read-only", "p.nwk": "pipe"}.items():
        with pytest.raises(sp.InputError, match=cause):
            sp.io.write_tree(tumour, tmp_path / name)
    assert ((tmp_path / "t.nwk").read_text(), (tmp_path / "p.nwk").is_fifo()) == ("mine", True)


def test_the_users_colours_stay(tumour):
    tumour.uns["clone_colors"] = ["red", "green", "blue"]
    sp.tl.clones(tumour, n_clones=3)
    assert list(tumour.uns["clone_colors"]) == ["red", "green", "blue"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_backed_store_can_be_saved_over(tmp_path):
    with anndata.settings.override(allow_write_nullable_strings=True):
        sp.io.read_cn(FILES / "states.csv").write_zarr(tmp_path / "s.zarr")
        backed = sp.io.read_cn(tmp_path / "s.zarr", backed=True)
        backed.obs["new"] = 1
        backed.write_zarr(tmp_path / "s.zarr")
    back = sp.io.read_cn(tmp_path / "s.zarr")
    np.testing.assert_array_equal(back.X, STATES)
    assert (list(back.obs), [path.name for path in tmp_path.iterdir()]) == (["new"], ["s.zarr"])


@dataclass
class Climber(sp.plugin.Recorder):
    def step(self, slope):
        self.trace.append((float(slope[0] * len(self.trace)),))


def test_a_checkpoint_knows_its_data_and_its_release(tmp_path, monkeypatch):
    def run(data):
        sp.plugin.ChainRunner(lambda chain: chain.step(data), [Climber()], checkpoint=tmp_path / "c").advance_to(3)

    run(np.ones(2))
    run(np.ones(2))
    with pytest.raises(sp.InputError, match="other data"):
        run(np.zeros(2))
    before = (tmp_path / "c").read_bytes()
    release = sp.__version__
    monkeypatch.setattr(sp, "__version__", "99")
    with pytest.raises(sp.InputError, match=f"version {release}.*version 99"):
        run(np.ones(2))
    assert (tmp_path / "c").read_bytes() == before


def test_burn_in_that_is_cut_short_says_so():
    runner = sp.plugin.ChainRunner(lambda chain: chain.step([1]), [Climber()])
    with pytest.warns(sp.ConvergenceWarning, match="`burn_in`"):
        sp.plugin.draw_samples(runner, "test", burn_in=None, n_draws=1, thin=1)


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(tmp_path):
    command = [sys.executable, "-c", "from scphylo_core.tree import Tree; Tree.from_newick('(a,b);')"]
    for _ in range(2):
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)
        indexes = [index for index in tmp_path.rglob("*.nbi") if index.read_bytes()]
        assert indexes
        for index in indexes:
            index.write_bytes(b"")


def test_names_are_text_in_the_users_axes(tumour, tmp_path):
    tumour.obs["site"] = ["a$_$b", "c$_$"] * 20
    figure, (left, right) = plt.subplots(1, 2)
    sp.pl.clone_shares(tumour, "site", ax=left)
    sp.pl.tree(tumour, title="a$_$b", ax=right)
    figure.savefig(tmp_path / "a.png")
    assert right.get_title() == "a$_$b"


def check_variants(snvs, *, calls=True, counts=True):
    assert snvs.shape == (8, 4)
    if calls:
        np.testing.assert_array_equal(snvs.X, TRUTH["genotypes"])
    if counts:
        np.testing.assert_array_equal(snvs.to_df("alt"), TRUTH["alt"])
        np.testing.assert_array_equal(snvs.to_df("total"), TRUTH["total"])


@pytest.mark.parametrize(
    "name",
    [
        "tapestri.h5",
        "tapestri.loom",
        "plain.vcf",
        "plain.bcf",
        "gvcf_blocks.vcf",
        "star_allele.vcf",
        "no_alt.vcf",
        "freebayes.vcf",
        "cellsnp_cells.vcf",
        "reference_depth_only.vcf",
    ],
)
def test_the_calls_and_counts(name):
    snvs = sp.io.read_snv(VARIANTS / name)
    check_variants(snvs)
    assert list(snvs.obs_names) == list(TRUTH["alt"].index)
    assert list("chr" + snvs.var_names) == list(TRUTH["alt"].columns)


@pytest.mark.parametrize("keys", ["RD:AD", "NR:NV"])
def test_counts_in_other_fields(tmp_path, keys):
    lines = ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(TRUTH["alt"].index)]
    for name, alt in TRUTH["alt"].items():
        total = TRUTH["total"][name]
        first = total - alt if keys == "RD:AD" else total
        fixed = "{} {} . {} {} . . .".format(*name.split(":"))
        samples = map("{}:{}".format, first, alt)
        lines.append(" ".join([fixed, keys, *samples]))
    check_variants(sp.io.read_snv(saved(tmp_path, "\n".join(lines).replace(" ", "\t"), "a.vcf")), calls=False)


@pytest.mark.parametrize(
    ("name", "options"),
    [("pl_only.vcf", {}), ("with_labels.csv", {}), ("genes.csv", {}), ("sifit.txt", {"cells": "columns"})],
)
def test_the_calls(name, options):
    check_variants(sp.io.read_snv(VARIANTS / name, **options), counts=False)


def test_a_gene_that_sounds_like_a_label_stays(tmp_path):
    table = pd.read_csv(VARIANTS / "genes.csv").rename(columns={"TP53": "CLU"}).assign(batch=7)
    snvs = sp.io.read_snv(saved(tmp_path, table))
    assert (snvs.var_names[-1], list(snvs.obs)) == ("CLU", ["batch"])


def test_messages_about_variants():
    with pytest.raises(sp.InputError, match="`dna_variants` is absent"):
        sp.io.read_snv(VARIANTS / "no_variants.h5")
    with pytest.warns(sp.ScphyloWarning, match="FILTER"):
        check_variants(sp.io.read_snv(VARIANTS / "failed_filter.vcf"))
    with pytest.warns(sp.ScphyloWarning, match="no reference call"):
        sp.io.read_snv(VARIANTS / "merged_as_missing.vcf")


def test_merged_cells_give_their_clones():
    snvs = sp.io.read_snv(VARIANTS / "merged_as_reference.vcf", metrics=VARIANTS / "merged_clones.tsv")
    sp.tl.siclonefit(snvs)
    assert adjusted_rand_score(snvs.obs["clone"], snvs.obs["siclonefit_clone"]) == 1


def test_matrix_market(tmp_path):
    with (VARIANTS / "alt.mtx").open("rb") as plain, gzip.open(tmp_path / "alt.mtx.gz", "wb") as packed:
        shutil.copyfileobj(plain, packed)
    names = {"cell_names": VARIANTS / "cells.txt", "site_names": VARIANTS / "sites.txt"}
    for path in (VARIANTS / "alt.mtx", tmp_path / "alt.mtx.gz"):
        check_variants(sp.io.read_snv(path, total=VARIANTS / "depth.mtx", **names), calls=False)
