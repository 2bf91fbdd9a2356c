import functools
import gzip
import http.server
import threading

import anndata
import numpy as np
import pytest

import scphylo as sp
from support.data import cn, real, unchanged


@pytest.fixture
def adata():
    bins = cn(np.ones((1, 4)), "1112")
    bins.var["start"] = [1, 11, 21, 1]
    bins.var["end"] = [10, 20, 30, 10]
    return bins[:, ::-1].copy()


def test_a_fasta_file(adata, tmp_path):
    text = ">chr2 second\r\nGGGGGAAAAA\r\n>chr1\nGCgcat\nATATNNNNNNgcgA\nNNNNNNNNNN\n>other\nG\n"
    (tmp_path / "genome.fa.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.raises(sp.InputError, match="no chromosome '3'"):
        sp.pp.annotate_bins(cn([[1]], "3"), tmp_path / "genome.fa.gz")
    sp.pp.annotate_bins(adata, tmp_path / "genome.fa.gz")
    np.testing.assert_array_equal(adata.var["gc"], [0.5, np.nan, 0.75, 0.4])


def test_windows_count_by_their_overlap_and_gaps_not_at_all(adata, tmp_path):
    rows = ["chr1,0,8,40,1", "chr1,8,16,50,0.5", "chr1,16,24,0,0", "chr1,24,32,45,1", "chr2,0,8,42,1"]
    (tmp_path / "windows.csv").write_text("\n".join(["Chrom,Start,End,GC,Mappability", *rows]))
    sp.pp.annotate_bins(adata, tmp_path / "windows.csv")
    np.testing.assert_allclose(adata.var[["gc", "map"]][::-1], [[0.42, 0.9], [0.5, 0.3], [0.45, 0.6], [0.42, 1]])


def test_wig_files(adata, tmp_path):
    wig = "fixedStep chrom=1 start=1 step=10 span=10\n{}\n{}\n{}\nfixedStep chrom=2 start=1 step=10 span=10\n{}\n"
    (tmp_path / "a.wig").write_text(wig.format(0.4, -1, 0.5, 0.45))
    (tmp_path / "b.wig").write_text(wig.format(1, 0, 0.9, 0.95))
    sp.pp.annotate_bins(adata, [tmp_path / "a.wig", tmp_path / "b.wig"])
    np.testing.assert_allclose(adata.var[["gc", "map"]][::-1], [[0.4, 1], [np.nan, 0], [0.5, 0.9], [0.45, 0.95]])


def test_an_unknown_genome(adata):
    with unchanged(adata), pytest.raises(sp.InputError, match="FASTA"):
        sp.pp.annotate_bins(adata, "mm10")


@pytest.mark.parametrize(("name", "build", "other"), [("t10", "hg38", "hg19"), ("peo1", "hg19", "hg38")])
def test_published_tracks_are_fetched_once(name, build, other, tmp_path, monkeypatch):
    given = anndata.read_h5ad(real(f"depth/{name}.h5ad"))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=real("depth/tracks"))
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr("scphylo_api.pp._annotate.URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        fetched = sp.pp.annotate_bins(given, build, cache=tmp_path, copy=True).var
        server.shutdown()
    assert fetched.equals(sp.pp.annotate_bins(given, build, cache=tmp_path, copy=True).var)
    assert np.mean((fetched["gc"] - given.var["gc"])[given.var["map"] > 0.9].abs() < 0.01) > 0.98
    table = sp.pp.annotate_bins(given, real(f"depth/{build}_100kb.tsv.gz"), copy=True).var
    assert np.mean((table["gc"] - fetched["gc"]).abs().dropna() < 1e-3) > 0.999
    with pytest.raises(sp.InputError, match="does not fit"):
        sp.pp.annotate_bins(given, other, cache=tmp_path)
    next(tmp_path.glob("*_k100*")).write_text("spoilt")
    with pytest.raises(sp.InputError, match="could not be downloaded"):
        sp.pp.annotate_bins(given, build, cache=tmp_path)
