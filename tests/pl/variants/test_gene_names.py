"""With a file of genes, variants and regions are named by gene."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from PIL import Image

import scphylo as sp
from scphylo.cli import main
from scphylo.plugin import Regions
from scphylo_pl._explore.entry import viewer_data
from scphylo_pl._parts.events import branch_labels, with_labels
from scphylo_pl._parts.gene_labels import labels_of_variants

CASES = Path(__file__).parents[2] / "cases" / "reports"
GENES = CASES / "panel_genes.bed"
LABELS = ["DNMT3A 2:25457242:C:T", "IDH2 15:90631934:C:T", "FLT3 13:28592642:C:T"]


@pytest.fixture
def snvs():
    return sp.io.read_snv(CASES / "panel.dna.h5")


def texts(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def test_the_command_names_them_everywhere(snvs, tmp_path, monkeypatch):
    places = pd.DataFrame({"chr": ["2", "13", "15"], "start": [25457200, 100, -1], "end": [25457400, 300, -1]})
    Regions(places.set_axis(["AMP1", "AMP2", "AML_IDH2_1"]), np.full((300, 3), 50)).store(snvs)
    snvs.write_h5ad(tmp_path / "panel.h5ad")
    drawn = {}

    def note_texts(figure, path, **_):
        drawn[len(drawn)] = texts(figure)
        Image.new("RGB", (1, 1)).save(path, "png", dpi=(100, 100))

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", note_texts)
    assert not main(["run", str(tmp_path / "panel.h5ad"), "--genes", str(GENES), "-o", str(tmp_path / "out")])

    clones = (tmp_path / "out" / "report.html").read_text().split("<h2>Clones</h2>")[1].split("</table>")[0]
    # The tree of clones is drawn once, for its own file and for the report.
    assert len(drawn) == 2
    for text in (clones, *drawn.values()):
        assert all(label in text for label in LABELS)
    assert {"DNMT3A", "IDH2", "FLT3"} == set(pd.read_csv(tmp_path / "out" / "events.csv")["genes"])
    regions = pd.read_csv(tmp_path / "out" / "regions.csv", dtype={"chr": str}, keep_default_na=False)
    assert dict(zip(regions["chr"], regions["genes"], strict=True)) == {"2": "DNMT3A", "13": "", "15": "IDH2"}


def test_the_report_remembers_the_genes_of_the_run(snvs, tmp_path):
    sp.run(snvs, genes=GENES)
    snvs.write_h5ad(tmp_path / "run.h5ad")
    sp.pl.report(anndata.read_h5ad(tmp_path / "run.h5ad"), save=tmp_path / "report.html")
    assert LABELS[2] in (tmp_path / "report.html").read_text()

    data, _ = viewer_data(snvs, None, None, None, None, GENES)
    assert sorted(data["columns"]["names"]) == sorted(LABELS)
    assert all(label in str(data["clones"]["tree"]["events"]) for label in LABELS)


def test_a_gene_is_named_once_and_a_cancer_gene_before_those_that_overlap_it(snvs):
    snvs.var["name"] = ["DNMT3A p.R882H", "p.R140Q", None]
    genes = sp.io.read_genes(GENES)
    overlapping = pd.DataFrame({"chr": "13", "start": 1, "end": 10**8, "name": ["LINC1", "RB1"]})
    labels = labels_of_variants(snvs, pd.concat([genes[genes["name"] != "FLT3"], overlapping]))
    assert list(labels) == ["DNMT3A p.R882H", "IDH2 p.R140Q", "RB1 13:28592642:C:T"]


@pytest.mark.parametrize(
    ("genes", "expected"),
    [
        (GENES, ["DNMT3A loss", "FLT3 gain? 0.50", "chr6 loss"]),
        (None, ["2:25457200-25457400 loss", "FLT3 gain? 0.50", "chr6 loss"]),
    ],
)
def test_gains_and_losses_of_regions_go_by_position_or_else_by_name(genes, expected, snvs):
    rows = [
        (1, "loss", "2:25457200-25457400", "2", 25457200, 25457400, 1.0),
        (1, "gain", "FLT3", "13", -1, -1, 0.5),
        (1, "loss", "chr6", "6", -1, -1, 1.0),
    ]
    events = pd.DataFrame(rows, columns=["node", "kind", "name", "chr", "start", "end", "support"])
    named = with_labels(events, snvs, "hg19", genes)
    assert [label.text for label in branch_labels(named, 4)[1]] == expected
    if genes:
        assert list(named["genes"]) == ["DNMT3A", "FLT3", ""]
