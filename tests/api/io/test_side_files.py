"""Sample sheets, metrics, gene lists and blacklists, as people keep them."""

from pathlib import Path

import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main
from support.saving import SAVED

CASES = Path(__file__).parents[2] / "cases" / "sturdiness"
REPORTS = CASES.parent / "reports"
SAMPLES = ["diagnosis"] * 12 + ["relapse"] * 12
SHEET = [[f"c{number}", sample] for number, sample in enumerate(SAMPLES, 1)]
ROWS = "".join(f"{cell},{sample}\n" for cell, sample in SHEET)
GENES = [["1", 1_000_001, 1_020_000, "AAA1"], ["1", 1_500_001, 1_530_000, "BBB2"], ["X", 2_100_001, 2_110_000, "CCC3"]]
BED = [[f"chr{chromosome}", start - 1, end, name] for chromosome, start, end, name in GENES]
TABLES_OF_GENES = {
    "bed": BED,
    "bed with a header": [["#chrom", "chromStart", "chromEnd", "name"], *BED],
    "strand before the name": [["chr", "start", "end", "strand", "gene"], *([*row[:3], "+", row[3]] for row in BED)],
    "name first": [[name, *place] for *place, name in GENES],
    "biomart": [
        ["Gene stable ID", "Gene name", "Gene start (bp)", "Gene end (bp)", "Chromosome/scaffold name"],
        *([f"ENSG{start}", name, start, end, chromosome] for chromosome, start, end, name in GENES),
    ],
}


def saved(folder, content):
    path = folder / "file"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def obs_with(metrics):
    return sp.io.read_cn(CASES / "states.csv", metrics=metrics).obs


@pytest.mark.parametrize("name", ["sheet_with_title.csv", "sheet_with_comments.csv"])
def test_lines_above_the_header(name):
    assert obs_with(CASES / name).to_dict("list") == {"sample": SAMPLES}


@pytest.mark.parametrize("heading", ["cell", "Well"])
@pytest.mark.parametrize("way", SAVED)
def test_a_sheet_in_each_way_of_saving(heading, way, tmp_path):
    path = saved(tmp_path, SAVED[way]([[heading, "sample"], *SHEET]))
    assert obs_with(path).to_dict("list") == {"sample": SAMPLES}


@pytest.mark.parametrize(
    "top",
    [
        "sep=,\ncell,sample\n",
        "Samples of patient 7\ncell,sample\n",
        "Samples of patient 7\nWell,sample\n",
        ",Clinic\ncell,sample\n",
        "# patient 7, run 14\ncell,sample\n",
        "#cell,sample\n",
        ",sample\n",
        "sample\n",
        "cell,sample\nNTC,control\n",
        "Well,sample\nc99,other\n",
    ],
)
def test_the_header_is_the_last_row_above_the_cells(top, tmp_path):
    assert obs_with(saved(tmp_path, top + ROWS)).to_dict("list") == {"sample": SAMPLES}


@pytest.mark.parametrize(
    "top", ["Plate,Clinic\ncell,sample\n", "Patient 7,March\nWell,sample\n", "Cell,Time\nID,sample\n"]
)
def test_a_header_of_two_rows_is_named(top, tmp_path):
    with pytest.warns(sp.ScphyloWarning, match="Line 1.*another header"):
        assert list(obs_with(saved(tmp_path, top + ROWS))["sample"]) == SAMPLES


def test_a_column_without_a_name_is_not_dropped_silently(tmp_path):
    with pytest.warns(sp.ScphyloWarning, match="'diagnosis', 'relapse' has no name in the header"):
        obs_with(saved(tmp_path, "cell,\n" + ROWS))


def test_labels_that_are_spelt_in_two_ways():
    with pytest.warns(sp.ScphyloWarning, match="'diagnosis', 'Diagnosis'"):
        obs_with(CASES / "sheet_with_typos.csv")

    def with_labels(*labels):
        return obs_with(pd.DataFrame({"cell": [cell for cell, _ in SHEET], "sample": list(labels) * 12}))

    for twins in (("day 7", "Day_7"), ("relapse", "relapse "), ("relapse.", "relapse")):
        with pytest.warns(sp.ScphyloWarning, match="spell them alike"):
            with_labels(*twins)
    for different in (("CD34+", "CD34-"), ("1-12", "11-2")):
        assert with_labels(*different)["sample"].nunique() == 2


@pytest.mark.parametrize("space", [" ", "."])
def test_metrics_under_names_with_spaces(space, tmp_path):
    header, rows = (CASES / "metrics_with_spaces.csv").read_text().split("\n", 1)
    adata = sp.io.read_cn(CASES / "states.csv", metrics=saved(tmp_path, f"{header.replace(' ', space)}\n{rows}"))
    sp.pp.filter_cells(adata)
    assert adata.n_obs == 19


def test_units_grouped_numbers_and_a_capital(tmp_path):
    rows = "".join(f"{cell},{sample},1.200.000\n" for cell, sample in SHEET)
    obs = obs_with(saved(tmp_path, f"cell,Sample,reads\n-,-,count\n{rows}"))
    assert (list(obs["sample"]), set(obs["reads"])) == (SAMPLES, {1_200_000})


def test_a_flag_that_is_neither_true_nor_false():
    adata = sp.io.read_cn(CASES / "states.csv")
    adata.obs["is_s_phase"] = ["WAHR"] + [None] * 23
    with pytest.warns(sp.ScphyloWarning, match="'WAHR', which is neither"):
        sp.pp.filter_cells(adata)


@pytest.mark.parametrize("kind", TABLES_OF_GENES)
def test_genes_in_each_way_of_saving(kind, tmp_path):
    for way, save in SAVED.items():
        genes = sp.io.read_genes(saved(tmp_path, save(TABLES_OF_GENES[kind])))
        assert genes.to_numpy().tolist() == GENES, way


def test_a_header_says_where_the_names_are():
    assert list(sp.io.read_genes(CASES / "genes_with_strand.tsv")["name"]) == ["AAA1", "BBB2", "CCC3"]


@pytest.mark.parametrize(
    "content",
    [
        "chr1 0 100\nchr2\t5\t50\nchr3\t7\t70\n",
        "chr1\t0\t100\nchr2 5 50\nchr3,7,70,a remark\n",
        '"chr","start","end"\n"1","chr1",0,100\n"2","chr2",5,50\n"3","chr3",7,70\n',
        "chr\tstart\tend\nchr1\t0\t100\ta\nchr2\t5\t50\tb\nchr3\t7\t70\tc\n",
        "## a remark\n" * 300 + "chr1\t0\t100\nchr2\t5\t50\n#chr9\t1\t2\nchr3\t7\t70\n",
    ],
    ids=["spaces first", "mixed", "row names", "short header", "many remarks"],
)
def test_no_region_of_a_blacklist_is_lost(content, tmp_path):
    assert sp.io.read_bed(saved(tmp_path, content)).to_numpy().tolist() == [["1", 1, 100], ["2", 6, 50], ["3", 8, 70]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("chr1\t1O0\t500\tA\nchr1\t1\t9\tB\n", "line 1.*not a position"),
        ("A\tchr1\t1.5Mb\t2000000\nB\tchr1\t1\t9\n", "line 1.*not a position"),
        ("chr1\t1\t9\t+\tA\n", "has no name"),
        ("NA\t1\t9\tA\nchr1\t1\t9\tB\n", "line 1.*chromosome is missing"),
        ("chr1\t1\t9\tA\nTotal\t1\t9\tB\n", "totals"),
        ("TP53\nMYC\n", "a chromosome, a start and an end"),
    ],
)
def test_faults_in_a_list_of_genes(content, cause, tmp_path):
    with pytest.raises(sp.InputError, match=cause):
        sp.io.read_genes(saved(tmp_path, content))


@pytest.mark.parametrize("date", ["1-Mar", "Sep-02", "2026-03-01 00:00:00"])
def test_genes_that_became_dates(date, tmp_path):
    with pytest.warns(sp.ScphyloWarning, match="named like dates"):
        sp.io.read_genes(saved(tmp_path, f"chr1\t1\t9\tNKX2-1\nchr4\t1\t9\t{date}\n"))


@pytest.mark.parametrize("prefix", ["chr", ""])
def test_infercnvs_order_of_genes_names_the_events(prefix, tmp_path):
    path = saved(tmp_path, (REPORTS / "gene_order.txt").read_text().replace("chr", prefix))
    assert main(["run", str(REPORTS / "states.csv"), "--genes", str(path), "-o", str(tmp_path / "out")]) == 0
    events = pd.read_csv(tmp_path / "out/clone_events.csv")
    assert dict(zip(events["kind"], events["genes"], strict=True)) == {"gain": "GENE1", "loss": "GENE3"}


@pytest.mark.parametrize("way", ["plain", "spaces", "trailing separators", "windows lines", "utf-16", "xlsx"])
def test_a_list_of_barcodes(way, tmp_path):
    content = SAVED[way]([["c2"], ["c5"]])
    if way == "xlsx":
        import openpyxl

        book = openpyxl.load_workbook(saved(tmp_path, content).open("rb"))
        del book[book.sheetnames[0]]
        book.save(tmp_path / "file")
    else:
        saved(tmp_path, content)
    adata = sp.io.count_reads(CASES / "cells_in_two_samples.bam", cell_tag="ID", barcodes=tmp_path / "file")
    assert list(adata.obs_names) == ["c2", "c5"]
