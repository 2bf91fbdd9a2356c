"""The folder of a command: one run's results, no input replaced, and nothing lost when writing fails."""

import io
import os
import resource
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import anndata
import pytest

import scphylo as sp
from scphylo.cli import main
from scphylo.cli._folder import OutputFolder

CASES = Path(__file__).parent / "cases" / "sturdiness"
STATES = str(CASES / "states.csv")
PANEL = str(CASES / "panel.csv")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def _first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    assert main(["run", STATES, "-o", str(folder)]) == 0
    return folder


@pytest.fixture
def out(_first_run, tmp_path):
    """A folder with the results of `scphylo run` on copy numbers."""
    return shutil.copytree(_first_run, tmp_path / "out")


def test_an_earlier_runs_files_go_and_the_users_stay(out, capsys):
    (out / "notes.txt").write_text("mine")
    (out / "people.csv").write_text("mine")
    with (out / "subclones.csv").open("a") as file:
        file.write("edited,by hand\n")
    with pytest.raises(sp.ScphyloWarning, match=r"'subclones\.csv', 'people\.csv', which this run did not write"):
        main(["run", PANEL, "-o", str(out)])
    assert "tree_events.csv, clone_events.csv, which an earlier run wrote" in capsys.readouterr().out
    names = set(contents(out))
    assert {"notes.txt", "people.csv", "subclones.csv", "sitka.h5ad", "siclonefit.h5ad"} <= names
    assert not names & {"tree_events.csv", "clone_events.csv"}


def test_a_second_run_waits_for_the_first(tmp_path, tumour):
    is_writing = threading.Event()
    may_finish = threading.Event()

    def write_slowly(path):
        path.write_text("first")
        is_writing.set()
        assert may_finish.wait(30)

    def publish(writers):
        OutputFolder(tmp_path, ["sitka"]).publish(tumour.copy(), "sitka", writers)

    first = threading.Thread(target=publish, args=({"clones.csv": write_slowly, "subclones.csv": write_slowly},))
    second = threading.Thread(target=publish, args=({"clones.csv": lambda path: path.write_text("second")},))
    first.start()
    assert is_writing.wait(30)
    second.start()
    second.join(0.5)
    assert second.is_alive()
    may_finish.set()
    first.join()
    second.join()
    assert set(contents(tmp_path)) == {"sitka.h5ad", "clones.csv"}
    assert (tmp_path / "clones.csv").read_text() == "second"


@pytest.mark.parametrize(
    ("command", "option", "name"),
    [
        (["run", STATES], "--metrics", "clones.csv"),
        (["run", STATES], "--genes", "events.csv"),
        (["run", STATES], "--blacklist", "removed.csv"),
        (["run", STATES], "--genome", "regions.csv"),
        (["mo", PANEL], "--tree", "tree.nwk"),
        (["sitka", STATES], "--checkpoint", "sitka.h5ad"),
        (["place-snvs", PANEL], "--cn", "place_snvs.h5ad"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_no_input_is_replaced(command, option, name, tmp_path, capsys):
    (tmp_path / name).write_text("mine")
    assert main([*command, option, str(tmp_path / name), "-o", str(tmp_path)]) == 2
    printed = capsys.readouterr()
    assert "would replace the input" in printed.err
    assert not printed.out
    assert contents(tmp_path) == {name: b"mine"}


def test_an_input_is_known_under_another_name(out, tmp_path, capsys):
    os.link(out / "clones.csv", tmp_path / "labels.csv")
    assert main(["run", STATES, "--metrics", str(tmp_path / "labels.csv"), "-o", str(out)]) == 2
    assert "would replace the input" in capsys.readouterr().err


def test_a_file_that_a_reader_finds_by_itself_is_guarded(tmp_path, capsys):
    shutil.copy(PANEL, tmp_path / "genotypes.csv")
    assert main(["run", str(tmp_path), "-o", str(tmp_path)]) == 2
    assert "would replace the input" in capsys.readouterr().err


def test_if_one_file_cannot_be_replaced_none_is(out, monkeypatch, capsys):
    replace = Path.replace

    def refuse_one(path, target):
        if target.name == "heatmap.png":
            raise PermissionError(13, "The file is open in another program", str(target))
        return replace(path, target)

    before = contents(out)
    monkeypatch.setattr(Path, "replace", refuse_one)
    assert main(["run", PANEL, "-o", str(out)]) == 2
    assert "heatmap.png" in capsys.readouterr().err
    assert contents(out) == before


def test_a_failed_runs_picture_does_not_join_another_runs_results(out, tmp_path):
    simulated = sp.sim.read_counts(30, bin_size=5_000_000)
    anndata.AnnData(simulated.X, simulated.obs[[]], simulated.var).write_h5ad(tmp_path / "counts.h5ad")
    before = contents(out)
    for folder in (out, tmp_path / "new"):
        assert main(["run", str(tmp_path / "counts.h5ad"), "--min-quality", "2", "-o", str(folder)]) == 2
    assert contents(out) == before
    assert set(contents(tmp_path / "new")) == {"ploidy.png"}


def test_the_h5ad_is_as_anndata_writes_it(out, tmp_path):
    import h5py

    def layout(path):
        names = []
        with h5py.File(path) as file:
            file.visit(names.append)
        return names

    with anndata.settings.override(allow_write_nullable_strings=True):
        anndata.read_h5ad(out / "sitka.h5ad").write_h5ad(tmp_path / "plain.h5ad")
    assert set(layout(out / "sitka.h5ad")) == set(layout(tmp_path / "plain.h5ad")) - {"raw"}


def test_a_console_that_cannot_show_a_name(tmp_path, monkeypatch):
    shutil.copy(STATES, tmp_path / "患者.csv")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["inspect", str(tmp_path / "患者.csv")]) == 0
    assert rb"\u60a3\u8005.csv" in console.buffer.getvalue()


def test_a_fault_in_a_table_of_bins_gets_one_error(tmp_path, capsys):
    (tmp_path / "states.csv").write_text(Path(STATES).read_text().replace("40964000,2,", "40964000,two,", 1))
    assert main(["inspect", str(tmp_path / "states.csv")]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "line 5" in message


def test_a_lack_of_memory_is_no_traceback(monkeypatch, tmp_path, capsys):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr(sp, "run", exhaust)
    assert main(["run", STATES, "-o", str(tmp_path)]) == 2
    assert "not enough memory" in capsys.readouterr().err


def limited(limit, most, *arguments, **environment):
    """Run Python under a limit of the system."""
    return subprocess.run(
        [sys.executable, "-B", *arguments],
        preexec_fn=lambda: resource.setrlimit(limit, (most, most)),
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )


@pytest.mark.slow
def test_a_full_disk(out):
    before = contents(out)
    # Each table and picture fits, and the h5ad file does not.
    room = max(len(content) for name, content in before.items() if name != "sitka.h5ad") + 1000
    assert room < len(before["sitka.h5ad"])
    run = limited(resource.RLIMIT_FSIZE, room, "-m", "scphylo", "run", STATES, "--rng", "1", "-o", str(out))
    assert run.returncode == 2
    assert "not enough space" in run.stderr.splitlines()[-1]
    assert len(run.stderr.splitlines()) < 5
    assert contents(out) == before


@pytest.mark.slow
def test_kernels_run_though_their_cache_is_full(tmp_path):
    script = "import scphylo as sp; print(sp.Tree.from_newick('((a,b),c);').sizes.max())"
    run = limited(resource.RLIMIT_FSIZE, 0, "-c", script, NUMBA_CACHE_DIR=str(tmp_path))
    assert (run.returncode, run.stdout) == (0, "3\n")


def test_a_limit_on_the_address_space_is_seen():
    script = "from scphylo_core.runtime._memory import most_memory; print(most_memory())"
    assert 0 < int(limited(resource.RLIMIT_AS, 2 * 10**9, "-c", script).stdout) < 2 * 10**9
