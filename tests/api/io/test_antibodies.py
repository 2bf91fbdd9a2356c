"""Tapestri's counts of antibodies."""

import re
import shutil
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans

import scphylo as sp
from scphylo.cli import main
from support.data import real

ROOT = Path(__file__).parents[3]
PANEL = ROOT / "tests" / "cases" / "reports" / "panel.dna.h5"
KEY = "protein_counts"


def with_antibodies(path, antibodies, cells=slice(None)):
    """Write the panel with antibodies for some of its cells, in reverse order. Returns their counts by barcode."""
    shutil.copy(PANEL, path)
    with h5py.File(path, "a") as file:
        barcodes = [*file["assays/dna_variants/ra/barcode"].asstr()[cells][::-1], "OTHER"]
        counts = np.arange(len(barcodes) * len(antibodies)).reshape(len(barcodes), -1)
        assay = file.create_group("assays/protein_read_counts")
        assay["layers/read_counts"] = counts
        assay["ra/barcode"] = np.array(barcodes, "S")
        assay["ca/id"] = np.array(antibodies, "S")
    return pd.DataFrame(counts, barcodes, antibodies)


def test_they_are_matched_by_barcode_and_can_be_stored(tmp_path):
    counts = with_antibodies(tmp_path / "a.h5", ["CD34", "HLA-A/B/C"])
    snvs = sp.io.read_snv(tmp_path / "a.h5")
    assert list(snvs.obsm[KEY]) == ["CD34", "HLA-A_B_C"]
    np.testing.assert_array_equal(snvs.obsm[KEY], counts.loc[snvs.obs_names])
    snvs.write_zarr(tmp_path / "a.zarr")
    # Which type of text the names come back as depends on the version of pandas.
    pd.testing.assert_frame_equal(
        sp.io.read_snv(tmp_path / "a.zarr").obsm[KEY], snvs.obsm[KEY], check_column_type=False
    )

    chosen = sp.io.read_snv(tmp_path / "a.h5", cell_names=[snvs.obs_names[5], "absent"])
    np.testing.assert_array_equal(chosen.obsm[KEY], [snvs.obsm[KEY].iloc[5], [np.nan, np.nan]])


def test_a_cell_that_the_assay_lacks_has_no_counts(tmp_path):
    counts = with_antibodies(tmp_path / "a.h5", ["CD34"], slice(10, None))
    with pytest.warns(sp.ScphyloWarning, match="10 of the 300 cells are not in"):
        snvs = sp.io.read_snv(tmp_path / "a.h5")
    np.testing.assert_array_equal(snvs.obsm[KEY], counts.reindex(snvs.obs_names))

    with_antibodies(tmp_path / "b.h5", ["CD34"], slice(0))
    with pytest.warns(sp.ScphyloWarning, match="antibodies are left out"):
        assert KEY not in sp.io.read_snv(tmp_path / "b.h5").obsm


@pytest.mark.parametrize(("variant_samples", "protein_samples"), [("ab", "ab"), ("aa", "pp")])
def test_the_samples_names_count_only_in_a_merged_file(variant_samples, protein_samples, tmp_path):
    with_antibodies(tmp_path / "a.h5", ["CD34"])
    with h5py.File(tmp_path / "a.h5", "a") as file:
        cells = file["assays/dna_variants/ra"]
        if variant_samples == "ab":
            cells["barcode"][150:] = cells["barcode"][:150]
        cells["sample_name"] = np.repeat(list(variant_samples), 150).astype("S")
        assay = file["assays/protein_read_counts"]
        assay["ra/barcode"][:300] = cells["barcode"][:][::-1]
        assay["ra/sample_name"] = np.repeat(list(protein_samples[::-1]), [150, 151]).astype("S")
    assert sp.io.read_snv(tmp_path / "a.h5").obsm[KEY]["CD34"].tolist() == list(range(299, -1, -1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*lacks . of the 3 antibodies")
def test_samples_with_other_antibodies_or_none_go_through_the_command(tmp_path):
    first = with_antibodies(tmp_path / "a.h5", ["CD34", "CD3"])
    second = with_antibodies(tmp_path / "b.h5", ["CD19", "CD34"])
    files = [str(path) for path in (tmp_path / "a.h5", tmp_path / "b.h5", PANEL)]
    with pytest.warns(sp.ScphyloWarning, match="'b' lacks 1 of the 3 antibodies .'CD3'"):
        sp.io.read_snv(files)
    assert not main(["run", *files, "-o", str(tmp_path / "out")])

    barcodes = sp.io.read_snv(PANEL).obs_names
    expected = pd.concat([first.loc[barcodes], second.loc[barcodes], pd.DataFrame(index=barcodes)])
    stored = anndata.read_h5ad(tmp_path / "out" / "siclonefit.h5ad").obsm[KEY]
    assert list(stored) == ["CD34", "CD3", "CD19"]
    np.testing.assert_array_equal(stored, expected)


def test_the_recipe_of_the_manual_tells_the_t_cell_line_from_the_others(tmp_path, monkeypatch):
    snvs = sp.io.read_snv(real("more_variants/three_lines_tapestri.h5"))
    sp.pp.filter_panel(snvs)
    assert snvs.obsm[KEY].shape == (2476, 16)
    # The lines differ at so many variants that the calls alone part them.
    lines = KMeans(3, n_init=3, random_state=0).fit_predict(snvs.X)
    snvs.obs["siclonefit_clone"] = pd.Categorical(lines.astype(str))
    snvs.obs["siclonefit_doublet"] = 0.0

    section = (ROOT / "docs" / "variant_files.md").read_text().split("## Antibodies")[1]
    recipe = re.search(r"```python\n(.*?)```", section, re.DOTALL)[1]
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    names = {"snvs": snvs}
    exec(recipe, names)
    cd3 = names["proteins"].to_df()["CD3"].groupby(lines).mean().sort_values()
    assert cd3.iloc[-1] > cd3.iloc[-2] + 1
