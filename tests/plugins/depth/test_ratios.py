"""Ratios are scaled to copy numbers, and a given ploidy leaves normal cells diploid."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scphylo as sp
from scphylo.cli import main
from scphylo_data.inputs.states import holds_counts
from support.data import cn, real, unchanged

FILES = Path(__file__).parents[2] / "cases" / "files"
CHROMOSOMES = [name for name in [*map(str, range(1, 10)), "X"] for _ in range(60)]
IS_X = np.array(CHROMOSOMES) == "X"


def biopsy(n_normal=10, n_tumour=10):
    """The states of normal cells, and then of a tumour with a ploidy of 3.2."""
    states = np.full((n_normal + n_tumour, len(CHROMOSOMES)), 2)
    states[n_normal:] = np.repeat([3, 2, 3, 4, 5, 3, 4, 2, 3, 3, 4, 2], 50)
    return states


def as_ratios(states, noise=0.0, centre=np.mean):
    depth = states * np.random.default_rng(0).normal(1, noise, states.shape)
    return cn((depth / centre(depth, axis=1, keepdims=True)).round(2), CHROMOSOMES)


def as_counts(states):
    adata = cn(np.random.default_rng(0).poisson(100 * states), CHROMOSOMES)
    adata.var["gc"] = 0.4
    return adata


def called(adata, **options):
    return sp.tl.call_cn(adata, copy=True, **options).layers["call_cn_state"]


@pytest.mark.parametrize("centre", [np.mean, np.median])
@pytest.mark.parametrize("noise", [0, 0.1], ids=["segmented", "per bin"])
def test_ratios_give_the_outputs_of_counts_without_a_warning(noise, centre):
    result = sp.tl.call_cn(as_ratios(biopsy(), noise, centre), copy=True)
    assert np.mean(result.layers["call_cn_state"] == biopsy()) > 0.995
    assert result.obs["call_cn_quality"].min() > 0.95
    of_counts = sp.tl.call_cn(as_counts(biopsy()), copy=True)
    assert all(list(getattr(result, slot)) == list(getattr(of_counts, slot)) for slot in ("obs", "obsm", "layers"))


def test_the_segments_of_a_small_file_are_kept_to_the_bin():
    with pytest.warns(sp.ScphyloWarning, match="ratios"):
        adata = sp.io.read_cn(FILES / "copykit_ratios.tsv")
    with pytest.warns(sp.ScphyloWarning, match="ratios.*call_cn"):
        sp.get.copy_number(adata)
    sp.tl.call_cn(adata)
    states = sp.get.copy_number(adata)
    assert list(states.loc["c3"]) == [2, 2, 3, 3, 4, 2, 2, 2, 2, 2, 2, 1]
    assert list(states.loc["c6"]) == [2, 2, 2, 2, 2, 1, 1, 0, 2, 3, 3, 2]


def test_ratios_are_not_corrected_again_whatever_their_bins():
    adata = as_ratios(biopsy(), noise=0.05)
    random = np.random.default_rng(0)
    adata.var["end"] -= random.integers(0, 700_000, adata.n_vars)
    adata.var["map"] = np.where(IS_X, 0.6, 1)
    adata.var["normal_reads"] = np.where(IS_X, 2000, 1000)
    adata.X[0, 5] = np.nan
    expected = biopsy()
    expected[0, 5] = -1
    order = random.permutation(adata.n_vars)
    with pytest.warns(sp.ScphyloWarning, match="normal_reads.*not used"):
        states = called(adata[:, order])
    np.testing.assert_array_equal(states, expected[:, order])


@pytest.mark.parametrize("place", ["sparse", "backed", "layer", "rdr"])
def test_ratios_wherever_they_are_stored(tmp_path, place):
    adata = as_ratios(biopsy())
    if place == "sparse":
        adata.X = sparse.csc_matrix(adata.X)
    elif place == "backed":
        adata.write_h5ad(tmp_path / "ratios.h5ad")
        adata = anndata.read_h5ad(tmp_path / "ratios.h5ad", backed="r")
    else:
        adata.layers[place] = adata.X
        adata.X = None
    np.testing.assert_array_equal(called(adata, layer="layer" if place == "layer" else None), biopsy())


def test_negative_ratios_are_refused():
    adata = as_ratios(biopsy())
    adata.X[3, 3] = -0.2
    with unchanged(adata), pytest.raises(sp.InputError, match="ratios, but has negative"):
        sp.tl.call_cn(adata)


def test_what_counts_as_ratios():
    # The first cells are all exactly 1.
    assert holds_counts(as_ratios(biopsy(n_normal=300, n_tumour=3)))
    before_rounding = biopsy() * 0.97
    haploid = (biopsy(n_normal=18, n_tumour=2) - 1).astype(float)
    assert not holds_counts(cn(before_rounding, CHROMOSOMES))
    assert not holds_counts(cn(haploid, CHROMOSOMES))


@pytest.mark.parametrize("ploidy", [6.3, (5, 7), "6.3"], ids=str)
@pytest.mark.parametrize("measured", [as_ratios, as_counts])
def test_one_ploidy_for_the_sample_leaves_a_mans_normal_cells_diploid(measured, ploidy):
    states = biopsy()
    states[:10, IS_X] = 1
    # A normal cell stays one with a gain that no other has.
    states[0, :30] = 3
    result = called(measured(states), ploidy=ploidy)
    assert np.mean(result[:10] == states[:10]) > 0.995
    assert np.mean(result[10:] == 2 * states[10:]) > 0.99


def test_flat_cells_take_a_ploidy_that_can_only_be_meant_for_them():
    adata = as_counts(biopsy())
    adata.obs["facs"] = [4] * 5 + [np.nan] * 15
    assert list(np.median(called(adata, ploidy="facs")[:10], axis=1)) == [4] * 5 + [2] * 5
    assert (called(adata[:10], ploidy=4) == 4).all()
    haploid = np.ones((10, len(CHROMOSOMES)), int)
    haploid[5:, :60] = 2
    np.testing.assert_array_equal(called(as_counts(haploid), ploidy=1), haploid)


@pytest.mark.parametrize(("flags", "factor"), [([], 1), (["--ploidy", "6.3"], 2)])
def test_the_command_calls_ratios(tmp_path, flags, factor):
    as_ratios(biopsy()).write_h5ad(tmp_path / "ratios.h5ad")
    assert main(["run", str(tmp_path / "ratios.h5ad"), *flags, "-o", str(tmp_path / "out")]) == 0
    result = anndata.read_h5ad(tmp_path / "out" / "sitka.h5ad")
    assert list(result.obs["clone"]) == ["normal"] * 10 + ["A"] * 10
    np.testing.assert_array_equal(result.layers["call_cn_state"][10:], factor * biopsy()[10:])


@pytest.mark.filterwarnings("ignore:.*BL1_ratios")
def test_real_ratios():
    adata = sp.io.read_cn(real("other_labs/BL1_ratios.csv.gz"), state_column="ratio")
    kind = pd.read_csv(real("other_labs/BL1_cells.csv"), index_col="cell_id")["kind"]
    flat = kind.index[kind == "flat"][:200]
    tumour = kind.index[kind == "tumour"][:30]

    obs = sp.tl.call_cn(adata[[*flat, *tumour]], ploidy=5.2, copy=True).obs
    assert obs["call_cn_ploidy"][flat].between(1.8, 2.2).mean() > 0.97
    assert obs["call_cn_ploidy"][tumour].between(4.7, 5.7).mean() >= 0.9
    assert np.mean(obs["call_cn_quality"][tumour] > 0.75) >= 0.9
