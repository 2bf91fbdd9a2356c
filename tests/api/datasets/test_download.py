import gzip
import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import scphylo as sp
from scphylo_api.datasets import _xenografts
from support.data import real_tumour

FILE = _xenografts.FILE.format("SA501")
CONTENT = gzip.compress(b",X2-A-R1,X3-B-R2\n1_1_500000,2,3\n1_500001_1000000,2,1\n")


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / FILE).write_bytes(CONTENT)
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(_xenografts, "URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setitem(_xenografts.SHA256, "SA501", hashlib.sha256(CONTENT).hexdigest())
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


def test_the_hash_is_that_of_the_real_file():
    for name, expected in _xenografts.SHA256.items():
        assert hashlib.sha256(real_tumour(name).read_bytes()).hexdigest() == expected
