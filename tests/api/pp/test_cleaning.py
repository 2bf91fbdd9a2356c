import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from support.data import cn, real, real_tumour, unchanged


def test_qc_metrics_by_eye():
    adata = cn([[2, 2, 3, 0], [2, 2, 3, 3], [-1, 2, 2, 2]], "1112")
    sp.pp.qc_metrics(adata)
    assert list(adata.obs["qc_ploidy"][:2]) == [1.75, 2.5]
    assert list(adata.obs["qc_change_points"]) == [1, 1, 0]
    assert list(adata.obs["qc_private_change_points"]) == [0, 0, 0]
    assert (list(adata.obs["qc_missing"]), list(adata.obs["qc_zero"])) == ([0, 0, 0.25], [0.25, 0, 0])
    assert (list(adata.var["qc_missing"]), list(adata.var["qc_change_rate"])) == (
        [1 / 3, 0, 0, 0],
        [0, 0, 2 / 3, 0],
    )


def test_filter_cells_reports_each_reason(capsys, monkeypatch):
    monkeypatch.setattr(sp.settings, "progress", True)
    adata = cn([[2, 2, 2, -1]] * 7 + [[2, -1, -1, -1], [1, 2, 1, -1]])
    adata.obs["quality"] = [np.nan, 0.1, 0.1, 1, 1, 1, 1, 1, 1]
    adata.obs["total_mapped_reads"] = [1e6, 1e6, 10, 1e6, 1e6, 1e6, 1e6, 1e6, 1e6]
    adata.obs["is_contaminated"] = np.where(np.arange(9) == 3, "TRUE", "FALSE")
    adata.obs["is_s_phase"] = pd.array([None, 0, 0, 0, 1, 0, 0, 0, 0], "boolean")
    adata.obs["experimental_condition"] = ["A", None, "A", "A", "A", "NTC", "GMP-1", "A", "A"]
    with unchanged(adata):
        assert sp.pp.filter_cells(adata, drop_controls=False, min_quality=None, copy=True).n_obs == 5
    sp.pp.filter_cells(adata)
    sp.pp.filter_cells(adata, max_change_points=1)
    assert list(adata.obs_names) == ["c0", "c6"]
    assert sp.get.removed(adata)["reason"].to_dict() == {
        "c1": "low quality",
        "c2": "low quality, few reads",
        "c3": "contaminated",
        "c4": "S phase",
        "c5": "control",
        "c7": "missing states",
        "c8": "many change points",
    }
    assert "removed 6 of 9 cells (2 low quality, 1 few reads" in capsys.readouterr().err


def test_filters_refuse_to_empty_the_data_or_to_ignore_a_threshold(tumour):
    with unchanged(tumour):
        with pytest.raises(sp.InputError, match="All 80 cells"):
            sp.pp.filter_cells(cn([[1, 2]] * 80), max_change_points=0)
        with pytest.raises(sp.InputError, match="add_metrics"):
            sp.pp.filter_cells(tumour, min_quality=0.9)
        with pytest.raises(sp.InputError, match="blacklist"):
            sp.pp.filter_bins(tumour, min_mappability=0.5)


def test_filter_bins(tmp_path):
    adata = cn([[2, 2, 2, 2, -1, 2]] * 3, "222111")
    adata.var["map"] = np.array([1, 0.99, 1, 1, 1, 0.5], np.float32)
    # BED is half open, so these touch the third bin alone.
    (tmp_path / "bad.bed").write_text(
        "track name=x\n# note\nchr2\t2000000\t2000001\tHigh Signal\nchr1\t3000000\t9000000\n"
    )
    sp.pp.filter_bins(adata, blacklist=tmp_path / "bad.bed")
    assert list(adata.var_names) == ["bin0", "bin1", "bin3"]
    assert sp.get.removed(adata, "filter_bins")["reason"].to_dict() == {
        "bin2": "blacklisted",
        "bin4": "missing states",
        "bin5": "low mappability",
    }


def test_filtering_a_backed_file_leaves_it_whole(tumour, tmp_path):
    tumour.obs["quality"] = np.arange(80) % 2
    tumour.write_h5ad(tmp_path / "a.h5ad")
    backed = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    sp.pp.filter_cells(backed)
    np.testing.assert_array_equal(backed.X, tumour.X[1::2])
    assert ad.read_h5ad(tmp_path / "a.h5ad").n_obs == 80


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_cycling_cells_are_found_warned_about_and_removed(share):
    adata = sp.sim.copy_number(300, n_bins=4000, replicating=share, jitter=0.3, fp=0.003, fn=0.002, rng=1)
    if share > 0.1:
        with pytest.warns(sp.ScphyloWarning, match="unfiltered.*cycling"):
            sp.pp.markers(adata)
    sp.pp.flag_replicating(adata)
    flagged = adata.obs["replicating"]
    truth = adata.obs["truth_replicating"]
    assert flagged[truth].mean() > 0.95
    assert flagged[~truth].mean() < 0.01
    sp.pp.filter_cells(adata)
    sp.pp.markers(adata)
    assert adata.n_obs == (~flagged).sum()


def test_a_rearranged_clone_and_chromothripsis_are_not_cycling():
    adata = sp.datasets.tumour(200, n_bins=2000, doubled_calls=0)
    adata.X[:10] += np.repeat(np.random.default_rng(0).integers(2, size=200), 10).astype(np.int8)
    adata.X[10, :160] += np.arange(160, dtype=np.uint8).view(np.int8) % 2
    sp.pp.flag_replicating(adata)
    assert not adata.obs["replicating"].any()


def test_bad_metrics_draw_the_warning(tumour):
    tumour.obs["quality"] = np.linspace(0, 1, 80)
    with pytest.warns(sp.ScphyloWarning, match="75% are of low quality"):
        sp.tl.sitka(tumour)


def test_correct_ploidy_inverts_the_scale():
    profile = np.repeat([2, 3, 4, 3, 1, 5], 5)
    miscalled = np.rint(profile * 5 / 3).astype(int)
    adata = cn([profile] * 10 + [miscalled, 2 * profile] + [np.full(30, 2)] * 3)
    adata.layers["A"], adata.layers["B"] = adata.X.copy(), np.zeros_like(adata.X)
    before = adata.X.copy()
    sp.pp.correct_ploidy(adata)
    assert sp.get.copy_number(adata, "corrected").to_numpy().tolist() == [list(profile)] * 12 + [[2] * 30] * 3
    assert (sp.get.copy_number(adata, "corrected", allele="A").to_numpy() == adata.layers["corrected"]).all()
    np.testing.assert_array_equal(adata.X, before)


def test_real_doubled_calls_are_found():
    adata = sp.io.read_cn(real_tumour("SA501"))
    sp.pp.correct_ploidy(adata)
    assert (adata.X.mean(axis=1) > 3).sum() > 30
    assert adata.layers["corrected"].mean(axis=1).max() < 2.7


def test_real_10x_metrics_drive_the_filter():
    path = real("copy_number/formats/tenx_per_cell_summary_metrics.csv.gz")
    metrics = pd.read_csv(path)
    adata = cn(np.full((len(metrics), 2), 2))
    adata.obs_names = metrics["barcode"].to_numpy()
    sp.io.add_metrics(adata, path)
    sp.pp.filter_cells(adata)
    assert list(adata.obs_names) == list(metrics.query("is_noisy == 0 and num_mapped_dedup_reads >= 1e5")["barcode"])
