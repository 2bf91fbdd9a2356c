import gzip
import hashlib
import runpy
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

import scphylo as sp
from scphylo_api.datasets import _catalogue
from scphylo_core.runtime.downloads import has_hash
from support.data import DATA, real

FILE = "SA501_total_merged_filtered_states.csv.gz"
TABLE = b",X2-A-R1,X3-B-R2\n1_1_500000,2,3\n1_500001_1000000,2,1\n"
CONTENT = gzip.compress(TABLE)
SCRIPT = Path(__file__).parents[3] / "scripts" / "fetch-data"


class ByLastName(SimpleHTTPRequestHandler):
    def translate_path(self, path):
        self.server.paths.append(path)
        return super().translate_path("/" + path.rpartition("/")[2])


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / FILE).write_bytes(CONTENT)
    with HTTPServer(("127.0.0.1", 0), partial(ByLastName, directory=tmp_path)) as server:
        server.paths = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(_catalogue, "SERVER", f"http://127.0.0.1:{server.server_port}")
        published = _catalogue.catalogue()[f"copy_number/tumours/{FILE}"]
        served = published._replace(sha256=hashlib.sha256(TABLE).hexdigest())
        monkeypatch.setitem(_catalogue.catalogue(), published.name, served)
        monkeypatch.setenv("SCPHYLO_DATA_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


def test_it_downloads_once_and_mends_a_damaged_copy(server, tmp_path):
    adata = sp.datasets.sa501()
    assert (adata.X.tolist(), list(adata.obs["sample"])) == ([[2, 2], [3, 1]], ["X2", "X3"])
    assert "Kabeer" in adata.uns["credit"]
    (tmp_path / "cache" / FILE).write_bytes(CONTENT[:20])
    assert sp.datasets.sa501().shape == (2, 2)
    (tmp_path / FILE).unlink()
    assert sp.datasets.sa501().shape == (2, 2)


def test_a_wrong_file_is_refused_and_not_kept(server, tmp_path):
    (tmp_path / FILE).write_bytes(b"something else")
    with pytest.raises(sp.InputError, match="SHA256"):
        sp.datasets.sa501()
    assert not list((tmp_path / "cache").iterdir())


def test_without_a_network_it_says_what_to_do(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match=r"Check the network.*copy it there"):
        sp.datasets.sa501()


def test_a_download_is_quiet_and_others_may_read_it(server, tmp_path, capfd, caplog):
    sp.datasets.sa501()
    (tmp_path / "ordinary").touch()
    assert (tmp_path / "cache" / FILE).stat().st_mode == (tmp_path / "ordinary").stat().st_mode
    printed = capfd.readouterr()
    assert "ownload" not in printed.out + printed.err + caplog.text


def test_a_damaged_copy_is_named_as_such(server, tmp_path):
    sp.datasets.sa501()
    (tmp_path / "cache" / FILE).write_bytes(CONTENT[:20])
    (tmp_path / FILE).unlink()
    with pytest.raises(sp.InputError, match="is damaged"):
        sp.datasets.sa501()


def fetch_data(monkeypatch, *arguments):
    monkeypatch.setattr("sys.argv", ["fetch-data", *map(str, arguments), "--server", _catalogue.SERVER])
    return runpy.run_path(str(SCRIPT))["main"]()


def test_the_script_fetches_by_commit_under_the_names_of_the_tests(server, tmp_path, monkeypatch, capsys):
    sha256 = hashlib.sha256(TABLE).hexdigest()
    (tmp_path / "[a] plain.csv").write_bytes(TABLE)
    for name, path in {"x/packed.csv.gz": "[a] plain.csv", "x/y/plain.csv": FILE, "x/absent.csv": "absent"}.items():
        file = _catalogue.PublishedFile(name, "lab/data", "abc1234", f"files/{path}", sha256)
        monkeypatch.setitem(_catalogue.catalogue(), name, file)
    folder = tmp_path / "data"

    assert fetch_data(monkeypatch, folder, "--only", "x/") == 1
    assert gzip.decompress((folder / "x/packed.csv.gz").read_bytes()) == TABLE
    assert (folder / "x/y/plain.csv").read_bytes() == TABLE
    assert not (folder / "x/absent.csv").exists()
    printed = capsys.readouterr()
    assert "2 of 3 files" in printed.out
    assert "absent.csv could not be downloaded" in printed.err
    assert server.paths[0] == "/lab/data/abc1234/files/%5Ba%5D%20plain.csv"

    server.paths.clear()
    assert fetch_data(monkeypatch, folder, "--only", "x/y") == 0
    assert not server.paths


def test_the_checksums_are_those_of_the_real_files():
    assert all(has_hash(real(name), file.sha256) for name, file in _catalogue.catalogue().items())


@pytest.mark.parametrize(
    ("load", "shape"),
    [(sp.datasets.aml, (7016, 9)), (sp.datasets.kim_p2, (89, 565)), (sp.datasets.ktn126, (93, 5019))],
)
def test_real_sets_come_from_the_test_data_with_their_credit(load, shape, server, monkeypatch):
    real("panels")
    monkeypatch.setenv("SCPHYLO_TEST_DATA", str(DATA))
    adata = load()
    assert adata.shape == shape
    assert "github.com" in adata.uns["credit"]
    assert not server.paths


@pytest.mark.slow
def test_a_sheet_fits_its_tumour(server, monkeypatch):
    real("studies")
    monkeypatch.setenv("SCPHYLO_TEST_DATA", str(DATA))
    adata = sp.datasets.sa919()
    sp.io.add_samples(adata, sp.datasets.sample_sheet("SA919"))
    assert adata.obs["pdxid"].nunique() == 7


def test_an_unknown_sample_lists_the_known_ones():
    with pytest.raises(sp.InputError, match="AML-38-001"):
        sp.datasets.aml("AML-1")
