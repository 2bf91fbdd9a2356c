"""Events by their bands and genes."""

import gzip

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

import scphylo as sp
from scphylo.cli import main
from scphylo_data.genome.bands import known_assembly
from support.data import real, real_tumour

GENES = [
    ("17", 7_500_001, 7_520_000, "TP53"),
    ("8", 128_700_001, 128_710_000, "MYC"),
    ("8", 99_000_001, 99_000_100, "A B"),
]
BED = "track name=genes\n" + "".join(f"chr{c}\t{start - 1}\t{end}\t{name}\t0\t+\n" for c, start, end, name in GENES)
GTF = "#!genome-build x\n" + "".join(
    f'{c}\tsrc\texon\t{low}\t{high}\t.\t+\t.\tgene_id "G{start}"; exon_number 1; gene_name "{name}";\n'
    for c, start, end, name in GENES
    for low, high in ((start, start + 9), (end - 9, end))
)
GFF = "##gff-version 3\n" + "".join(
    f"{c}\tsrc\t{kind}\t{start}\t{end}\t.\t-\t.\tID={kind}{start};Name={name.replace(' ', '%20')}{suffix}\n"
    for c, start, end, name in GENES
    for kind, suffix in (("gene", ""), ("mRNA", "-201"))
)
FILES = {
    "bed": BED.encode(),
    "gtf": gzip.compress(GTF.encode()),
    "gff": (GFF + "##FASTA\n>8\nACGT\n").encode(),
    "csv": ("Chr,Start,End,Gene\r\n" + BED.partition("\n")[2].replace("\t", ",")).encode("utf-16"),
}


@pytest.fixture
def genes(tmp_path):
    (tmp_path / "genes.bed").write_text(BED)
    return tmp_path / "genes.bed"


@pytest.fixture
def tumour():
    """Ten cells that doubled, lost 17p, and of which half gained 8q."""
    lengths = known_assembly("hg19").lengths
    places = [(str(c), start) for c in range(1, 23) for start in range(1, lengths[str(c)], 2_000_000)]
    var = pd.DataFrame(places, columns=["chr", "start"]).assign(end=lambda bins: bins["start"] + 1_999_999)
    states = np.full((10, len(var)), 4)
    states[:, (var["chr"] == "17") & (var["start"] < 22e6)] = 3
    states[:5, (var["chr"] == "8") & (var["start"] > 46e6)] = 5
    adata = AnnData(states, obs=pd.DataFrame(index=list("abcdefghij")), var=var.rename(index=str))
    return sp.tl.clones(adata, tree="((a,b,c,d,e),(f,g,h,i,j));", n_clones=2, copy=True)


@pytest.mark.parametrize(
    ("genome", "place", "name"),
    [
        ("hg19", ("8", 500_001, 146_500_000), "8"),
        ("hg19", ("8", 47_000_001, 146_000_000), "8q"),
        ("hg19", ("1", 143_000_001, 249_000_000), "1q"),
        ("hg19", ("13", 19_500_001, 115_000_000), "13"),
        ("hg19", ("17", 7_000_001, 20_000_000), "17p13.1-p11.2"),
        ("hg19", ("8", 20_000_001, 146_000_000), "8p21.3-q24.3"),
        ("hg38", ("9", 21_900_001, 22_000_000), "9p21.3"),
        ("mm10", ("2", 1, 182_000_000), "2"),
        ("mm10", ("2", 10_000_001, 25_000_000), "chr2:10-25 Mb"),
    ],
)
def test_bands(genome, place, name):
    assert known_assembly(genome).band(*place) == name


def test_the_history_in_words(tumour, genes):
    events = sp.get.events(tumour, "clone", genome="GRCh37", genes=genes)
    assert events[["kind", "band", "genes"]].to_numpy().tolist() == [
        ["wgd", "", ""],
        ["loss", "17p", "TP53"],
        ["gain", "8q", "A B, MYC"],
    ]
    figure = sp.pl.clone_tree(tumour, genome="hg19", genes=genes, show=False)
    assert {"genome doubling", "-1 17p (TP53)", "+1 8q (MYC)"} <= {text.get_text() for text in figure.axes[0].texts}
    assert not {"band", "genes"} & set(sp.get.events(tumour, "clone"))


def test_ete3_labels_a_tree_of_cells_with_its_history(tumour, genes, monkeypatch, tmp_path):
    scenes = []
    tree = "((a,b,c,d,e),(f,g,h,i,j));"
    monkeypatch.setattr(
        "scphylo_pl._ete3.entry.render", lambda scene, *rest: (scenes.append(scene), rest[2][0].touch())
    )
    sp.tl.ancestral_profiles(tumour, tree=tree)
    for options in ({"tree": tree}, {"collapse": "clone"}, {"tree": "((a,b,c,d,f),(e,g,h,i,j));"}):
        sp.pl.ete3(tumour, genome="hg19", genes=genes, save=tmp_path / "tree.png", **options)
    texts = [[text for lines in scene["texts"].values() for text, _ in lines] for scene in scenes]
    assert texts == [["genome doubling", "-1 17p (TP53)", "+1 8q (MYC)"]] * 2 + [[]]


def test_copy_numbers_at_genes(tumour, genes):
    clone = tumour.obs["clone"]["a"]
    assert sp.get.clone_profiles(tumour, genes=genes).loc[clone].to_dict() == {"TP53": 3, "A B": 5, "MYC": 5}
    gapped = tumour[:, ~tumour.var["start"].between(6e6, 129e6)]
    assert sp.get.clone_profiles(gapped, genes=genes).loc[clone].to_dict() == {"TP53": -1, "A B": -1, "MYC": -1}
    gapped = tumour[:, ~tumour.var["start"].between(127e6, 129e6)]
    assert sp.get.clone_profiles(gapped, genes=genes).loc[clone, "MYC"] == 5


@pytest.mark.parametrize("kind", FILES)
def test_files_of_genes(kind, tmp_path):
    (tmp_path / "genes").write_bytes(FILES[kind])
    assert sorted(map(tuple, sp.io.read_genes(tmp_path / "genes").to_numpy())) == sorted(GENES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("8\t1\t100\n", "line 1.*fourth field"),
        ("", "empty|no genes"),
        ("NC_000008.10\t1\t9\tMYC\n", "None of the genes"),
    ],
)
def test_bad_genes(tumour, genes, text, cause):
    genes.write_text(text)
    with pytest.raises(sp.InputError, match=cause):
        sp.get.events(tumour, "clone", genes=genes)


def test_a_file_of_bands(tumour, tmp_path):
    rows = [f"chr{c}\t0\t250000000\t\tgneg" for c in range(1, 23) if c != 17]
    rows += ["chr17\t0\t30000000\tqA1\tgneg", "chr17\t30000000\t90000000\tqB\tgpos50"]
    (tmp_path / "bands.txt").write_text("\n".join(rows))
    assert list(sp.get.events(tumour, "clone", genome=tmp_path / "bands.txt")["band"]) == [
        "",
        "17qA1",
        "chr8:46-148 Mb",
    ]


@pytest.mark.parametrize(("genome", "cause"), [("mm10", "no chromosome '20'"), ("hg20", "neither a file.*hg19, ")])
def test_a_genome_that_cannot_fit(tumour, genome, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.get.events(tumour, "clone", genome=genome)


@pytest.mark.parametrize("path", [lambda: real("events/PTX005.tsv.gz"), lambda: real_tumour("SA530")])
def test_real_bins_of_hg19_do_not_fit_hg38(path):
    adata = sp.io.read_cn(path())[:3].copy()
    sp.tl.ancestral_profiles(adata, tree=sp.Tree([-1], adata.obs_names, [0] * 3))
    assert sp.get.events(adata, "ancestors", genome="hg19").query("kind != 'wgd'")["band"].all()
    with pytest.raises(sp.InputError, match=r"hg38 does not fit.*ends at"):
        sp.get.events(adata, "ancestors", genome="hg38")


def test_the_command_line(genes, tmp_path, capsys):
    sp.datasets.tumour(60, n_bins=600).write_h5ad(tmp_path / "cells.h5ad")
    command = ["sitka", str(tmp_path / "cells.h5ad"), "-o", str(tmp_path / "out"), "--genes", str(genes), "--genome"]
    assert main([*command, "mm10"]) == 2
    assert "does not fit" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert main([*command, "hg38"]) == 0
    assert pd.read_csv(tmp_path / "out" / "clone_events.csv")[["band", "genes"]].notna().any().all()
    assert (tmp_path / "out" / "clone_tree.png").exists()
