import anndata as ad
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main

FILES = {"sitka.h5ad", "tree.nwk", "events.csv", "clones.csv", "clone_events.csv", "heatmap.png"}


@pytest.fixture
def states(tumour, tmp_path):
    sp.get.copy_number(tumour).T.to_csv(tmp_path / "states.csv")
    return str(tmp_path / "states.csv")


def test_demo(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == FILES
    assert "Rand index 1.00" in capsys.readouterr().out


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
