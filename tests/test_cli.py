import os
import re
import subprocess
import sys

import anndata as ad
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main

FILES = {
    "sitka.h5ad",
    "tree.nwk",
    "events.csv",
    "tree_events.csv",
    "clones.csv",
    "clone_events.csv",
    "clone_tree.png",
    "subclones.csv",
    "heatmap.png",
    "report.html",
}


@pytest.fixture
def states(tumour, tmp_path):
    sp.get.copy_number(tumour).T.to_csv(tmp_path / "states.csv")
    return str(tmp_path / "states.csv")


def test_demo(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == FILES | {"clone_shares.csv", "clone_shares.png"}
    assert "Rand index 1.00" in capsys.readouterr().out


@pytest.mark.slow
def test_a_first_run_leaves_the_kernels_of_the_histories_to_a_second_process(tmp_path):
    script = """
import scphylo as sp
from numba.core import event
from scphylo.cli._ahead import compiling_histories

with compiling_histories(2):
    adata = sp.datasets.tumour(200, rng=1)
with event.install_recorder("numba:compile") as compiled:
    sp.tl.clones(adata, tree="truth")
assert not compiled.buffer, {one.data["dispatcher"] for _, one in compiled.buffer}
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)


def test_sitka_on_a_file(states, tmp_path):
    out = tmp_path / "new" / "out"
    assert main(["sitka", states, "-o", str(out), "--preset", "paper", "--n-clones", "2", "--rng", "4"]) == 0
    adata = ad.read_h5ad(out / "sitka.h5ad")
    assert (adata.uns["sitka"]["params"]["preset"], adata.uns["sitka"]["params"]["rng"]) == ("paper", 4)
    assert set(sp.io.read_tree(out / "tree.nwk").cells) == set(adata.obs_names)
    assert list(pd.read_csv(out / "clones.csv")["clone_id"]) == list(adata.obs["clone"])
    assert adata.obs["clone"].nunique() == 2


@pytest.mark.parametrize(
    ("extra", "cause"),
    [(["--preset", "x"], "preset"), (["--n-chains", "0"], "n_chains"), (["--metrics", "absent"], "no file")],
)
def test_mistakes_get_a_message_and_no_files(states, tmp_path, capsys, extra, cause):
    assert main(["sitka", states, "-o", str(tmp_path / "out"), *extra]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_late_failure_keeps_the_earlier_files(states, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    (tmp_path / "tree.nwk").write_text("old")
    monkeypatch.setattr(sp.pl, "heatmap", interrupt)
    assert main(["sitka", states, "-o", str(tmp_path)]) == 130
    assert {path.name for path in tmp_path.iterdir()} == {"states.csv", "tree.nwk"}
    assert (tmp_path / "tree.nwk").read_text() == "old"


def test_variant_back_ends_read_variant_files(fitted, tmp_path):
    sp.get.genotypes(sp.sim.mutations(12)).to_csv(tmp_path / "calls.csv")
    assert main(["mo", str(tmp_path / "calls.csv"), "-o", str(tmp_path / "mo"), "--fn", "0.05"]) == 0
    assert len(pd.read_csv(tmp_path / "mo" / "events.csv")) == 22
    fitted.write_h5ad(tmp_path / "cn.h5ad")
    sp.sim.snv_reads(fitted, n_snvs=9, depth=2).write_h5ad(tmp_path / "reads.h5ad")
    assert (
        main(["place-snvs", str(tmp_path / "reads.h5ad"), "--cn", str(tmp_path / "cn.h5ad"), "-o", str(tmp_path)]) == 0
    )
    placed = ad.read_h5ad(tmp_path / "place_snvs.h5ad").var.query("place_snvs_status == 'placed'")
    assert len(placed) > 5
    assert set(pd.read_csv(tmp_path / "events.csv").query("kind == 'snv'")["name"]) == set(placed.index)


@pytest.mark.parametrize("name", sp.tl.backends().index)
def test_every_back_end_has_help_and_survives_a_wrong_file(name, tmp_path, capsys):
    assert main([name, "--help"]) == 0
    assert "--output" in capsys.readouterr().out
    (tmp_path / "junk.csv").write_text("no table here")
    assert main([name, str(tmp_path / "junk.csv"), "-o", str(tmp_path / "out")]) == 2
    assert "Traceback" not in capsys.readouterr().err


def written(folder):
    return {path.name for path in folder.iterdir()}


def test_siclonefit_and_chisel_write_their_clones(tmp_path):
    sp.get.genotypes(sp.datasets.panel(60, n_clones=2)).to_csv(tmp_path / "calls.csv")
    assert (
        main(["siclonefit", str(tmp_path / "calls.csv"), "-o", str(tmp_path / "a"), "--doublets", "--n-draws", "9"])
        == 0
    )
    assert written(tmp_path / "a") == {
        "siclonefit.h5ad",
        "tree.nwk",
        "events.csv",
        "clones.csv",
        "clone_tree.png",
        "genotypes.csv",
        "heatmap.png",
        "report.html",
    }
    sp.datasets.tumour_reads(80).write_h5ad(tmp_path / "reads.h5ad")
    assert main(["chisel", str(tmp_path / "reads.h5ad"), "-o", str(tmp_path / "b"), "--n-clusterings", "3"]) == 0
    assert written(tmp_path / "b") == {"chisel.h5ad", "clones.csv", "heatmap.png"}


def test_scsnvcna_takes_a_bulk_tree_or_the_original_tables(tmp_path):
    (tmp_path / "D.tsv").write_text("1\t0\n" * 6 + "0\t1\n" * 2)
    (tmp_path / "tree.tsv").write_text("0\t-1\t0\t1\t1\t0\n1\t0\t1\t1\t0.25\t1\n2\t0\t2\t1\t0.75\t1\n")
    (tmp_path / "named.csv").write_text("cell,x,y\n" + "".join(f"c{i},{int(i < 6)},{int(i > 5)}\n" for i in range(8)))
    ways = {
        "D.tsv": ["--tree-table", str(tmp_path / "tree.tsv")],
        "named.csv": ["--tree", "(1,2);", "--prevalences.1", "0.25", "--prevalences.2", "0.75"],
    }
    for name, options in ways.items():
        assert main(["scsnvcna", str(tmp_path / name), "-o", str(tmp_path / "out"), *options]) == 0
        assert list(pd.read_csv(tmp_path / "out/clones.csv")["clone_id"]) == [2] * 6 + [1] * 2


@pytest.mark.parametrize("command", ["run", "inspect", "demo", *sp.tl.backends().index])
def test_help_holds_no_markup_of_the_manual(command, capsys):
    assert main([command, "--help"]) == 0
    shown = capsys.readouterr().out
    assert "Usage" in shown
    assert not re.search(r":(func|class|meth):|~scphylo", shown)
