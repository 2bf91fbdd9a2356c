import inspect
import re
from contextlib import suppress

import anndata as ad
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main
from scphylo.cli._inputs import any_reader_options, read_counts
from scphylo.cli._run import reading_commands
from support.alignments import write_alignments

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


def test_run_passes_on_every_option_that_it_shares_with_python(states, tmp_path, monkeypatch):
    passed = {}

    def record(adata, **options):
        passed.update(options)
        raise sp.InputError("enough")

    shared = set(inspect.signature(sp.run).parameters) - {"adata", "copy", "on_step"}
    monkeypatch.setattr(sp, "run", record)
    flags = "--min-quality 0.5 --keep-replicating --keep-all-cells --blacklist b.bed --n-jobs 1"
    assert main(["run", states, "-o", str(tmp_path / "out"), *flags.split()]) == 2
    assert shared <= set(passed)
    assert (passed["min_quality"], passed["keep_replicating"], passed["keep_all_cells"]) == (0.5, True, True)
    assert (passed["blacklist"].name, passed["n_jobs"]) == ("b.bed", 1)


@pytest.mark.parametrize(
    ("name", "readable"),
    [
        ("plate", {"bin_size"}),
        ("states.csv", {"zero_based", "decimal"}),
        ("states.h5ad", {"zero_based", "backed"}),
        ("calls.csv", {"cells"}),
        ("calls.h5ad", set()),
    ],
)
def test_no_option_of_the_readers_is_passed_over(name, readable, tmp_path):
    """Each option gets a value that must fail if it is used, except for those in `readable`, which no value fails."""
    adata = sp.datasets.panel(20, n_sites=5) if "calls" in name else sp.datasets.tumour(20, n_clones=2, n_bins=100)
    path = tmp_path / name
    if name == "plate":
        path.mkdir()
        write_alignments(path / "cell.bam", [0])
    elif name.endswith("h5ad"):
        adata.write_h5ad(path)
    else:
        (sp.get.genotypes(adata) if "calls" in name else sp.get.copy_number(adata).T).to_csv(path)

    values = {"bin_size": 12345, "min_reads": 10**9, "cells": "rows", "decimal": ",", "haplotype_columns": ("x", "y")}
    values |= {"zero_based": True, "backed": True, "sep": "|", "encoding": "utf-16", "chromosomes": ["absent"]}
    accepted = set()
    for option in any_reader_options():
        with suppress(sp.InputError, OSError, sp.ScphyloWarning):
            read_counts(path, **{option: values.get(option, "absent")})
            accepted.add(option)
    assert accepted <= readable


@pytest.mark.parametrize("kind", ["states", "variants"])
def test_a_reference_without_effect_is_named(kind, tmp_path):
    if kind == "states":
        table = pd.DataFrame({"chr": "1", "start": [1, 5], "end": [4, 8], "c0": [2, 3], "c1": [2, 2]})
        table.to_csv(tmp_path / "input.csv", index=False)
    else:
        sp.get.genotypes(sp.datasets.panel(20, n_sites=5)).to_csv(tmp_path / "input.csv")
    (tmp_path / "genome.fa").write_text(">1\nACGTACGT\n")
    with pytest.raises((sp.InputError, sp.ScphyloWarning), match="--reference"):
        reading_commands()["run"](tmp_path / "input.csv", output=tmp_path / "out", reference=tmp_path / "genome.fa")


def test_a_back_end_takes_a_blacklist(states, tmp_path):
    (tmp_path / "bad.bed").write_text("chr1\t0\t1000\n")
    assert main(["distance-tree", states, "-o", str(tmp_path / "out"), "--blacklist", str(tmp_path / "bad.bed")]) == 0
    assert ad.read_h5ad(tmp_path / "out/distance_tree.h5ad").n_vars == sp.io.read_cn(states).n_vars - 1
