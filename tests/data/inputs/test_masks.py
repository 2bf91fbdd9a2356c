"""A diploid control, and the bins that the callers mask."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main
from scphylo.plugin import Bins, Control, find_depth
from scphylo_data.genome.bands import known_assembly
from support.data import real, unchanged

CASES = Path(__file__).parents[2] / "cases" / "reports"
EXTREME = "extreme in the normal cells"


def grid(lengths, width=1_000_000):
    """Bins of one width on chromosomes with these numbers of bins."""
    rows = [(name, i * width + 1, (i + 1) * width) for name, n_bins in lengths.items() for i in range(n_bins)]
    return pd.DataFrame(rows, columns=["chr", "start", "end"]).rename(index=str)


def sequenced(states, var):
    random = np.random.default_rng(0)
    var = var.assign(gc=random.normal(0.41, 0.03, len(var)))
    obs = pd.DataFrame(index=[f"c{i}" for i in range(len(states))])
    return anndata.AnnData(random.poisson(100 * states), obs=obs, var=var)


def masked(adata, reason):
    return list(np.flatnonzero(find_depth(adata).masked == reason))


def the_two_events(adata):
    """The states of a case: 12 diploid cells, and 12 with a gain on 2 and a loss on 5."""
    states = np.full(adata.shape, 2)
    states[12:, adata.var.eval("chr == '2' and end <= 50e6")] = 3
    states[12:, adata.var.eval("chr == '5' and start > 30e6")] = 1
    return states


@pytest.mark.parametrize(
    ("name", "options", "n_normal"),
    [
        ("t2t.csv.gz", ["--genome", "hs1"], 6),
        ("pile_ups.csv.gz", ["--blacklist", str(CASES / "pile_ups.bed")], 12),
        ("pile_ups.csv.gz", [], 12),
    ],
)
def test_misleading_stretches_leave_just_the_two_events(name, options, n_normal, tmp_path):
    assert main(["run", str(CASES / name), "-o", str(tmp_path), *options]) == 0
    events = pd.read_csv(tmp_path / "clone_events.csv")[["chr", "start", "change"]]
    assert sorted(events.to_numpy().tolist()) == [[2, 1, 1], [5, 30_000_001, -1]]
    is_normal = pd.read_csv(tmp_path / "clones.csv")["clone_id"] == "normal"
    assert list(np.flatnonzero(is_normal)) == list(range(n_normal))


def test_a_blacklist_removes_bins_of_counts():
    adata = sp.io.read_cn(CASES / "pile_ups.csv.gz")
    piled_up = adata.var_names[np.argsort(adata.X.sum(axis=0))[-8:]]
    sp.pp.filter_bins(adata, blacklist=CASES / "pile_ups.bed")
    assert sp.get.removed(adata)["reason"].to_dict() == dict.fromkeys(piled_up, "blacklisted")


def test_a_control_takes_effect_in_run():
    adata = anndata.read_h5ad(CASES / "with_control.h5ad")
    sp.run(adata)
    assert list(adata.obs["clone"]) == ["normal"] * 12 + ["A"] * 12
    assert np.mean(adata.layers["call_cn_state"] == the_two_events(adata)) > 0.99
    assert (adata.obs["clone"] == "normal").sum() == 12


def test_a_shallow_control_still_corrects_broad_bias():
    adata = anndata.read_h5ad(CASES / "with_control.h5ad")
    adata.var["normal_reads"] = np.random.default_rng(0).binomial(adata.var["normal_reads"], 0.002)
    with pytest.warns(sp.ScphyloWarning, match=r"only \d.* reads in a bin"):
        sp.tl.call_cn(adata)
    assert np.mean(adata.layers["call_cn_state"] == the_two_events(adata)) > 0.85


def test_a_control_lends_neither_its_noise_nor_its_pile_ups():
    var = grid({"1": 500, "2": 500})
    reads = np.random.default_rng(0).poisson(30, 1000).astype(float)
    reads[100] = 3000
    reads[700] = 0
    control = Control.of(reads, Bins.from_var(var), np.full(1000, np.nan))
    assert list(np.flatnonzero(control.is_empty)) == [700]
    assert control.exposure[100] == pytest.approx(3000)
    assert np.std(np.delete(control.exposure, [100, 700])) < np.sqrt(30) / 3


@pytest.mark.parametrize(("control", "y_state"), [((1, 1), 1), ((2, 0), -1)], ids=["male", "female"])
def test_a_mans_x_has_one_copy_whatever_the_control(control, y_state):
    var = grid({"1": 100, "2": 100, "3": 100, "X": 60, "Y": 20})
    adata = sequenced(np.tile(np.repeat([2, 1], [300, 80]), (5, 1)), var)
    adata.var["normal_reads"] = 1000 * np.repeat([2, *control], [300, 60, 20])
    sp.tl.call_cn(adata)
    assert (adata.layers["call_cn_state"] == np.repeat([2, 1, y_state], [300, 60, 20])).all()


def test_a_bad_control_is_named():
    adata = sequenced(np.full((4, 200), 2), grid({"1": 100, "2": 100}))
    adata.var["normal_reads"] = 0
    with pytest.warns(sp.ScphyloWarning, match="has no reads, and is not used"):
        assert len(find_depth(adata).genome) == 200
    adata.var["normal_reads"] = np.repeat([500, np.nan], 100)
    with pytest.warns(sp.ScphyloWarning, match="next to no reads in 100 of 200"):
        assert masked(adata, "empty in the control") == list(range(100, 200))
    for bad in (-5, "many"):
        adata.var["normal_reads"] = bad
        with unchanged(adata), pytest.raises(sp.InputError, match="must hold read counts"):
            sp.tl.call_cn(adata)


@pytest.mark.parametrize(
    ("clones", "is_masked"),
    [
        ({"focal": 10, "focal gain": 10}, True),
        ({"focal gain": 10, "focal gain loss": 10}, False),
        ({"focal": 20}, False),
        ({"focal short": 10, "focal short gain": 10}, False),
        ({"": 3, "focal": 10, "focal gain": 10}, False),
        ({"": 10, "focal gain": 10}, False),
    ],
    ids=["normal cells", "no flat cell", "only flat cells", "flat with a short loss", "a flat clone", "tumour only"],
)
def test_focal_changes_are_masked_only_if_normal_cells_have_them(clones, is_masked):
    events = {
        "focal": ([30, 31, 130, 131, 132], [20, 20, 1, 1, 1]),
        "gain": (slice(200, 240), 3),
        "loss": (slice(350, 400), 1),
        "short": (slice(60, 67), 1),
    }
    profiles = np.full((len(clones), 600), 2)
    for profile, names in zip(profiles, clones, strict=True):
        for name in names.split():
            bins, copies = events[name]
            profile[bins] = copies
    adata = sequenced(np.repeat(profiles, list(clones.values()), axis=0), grid(dict.fromkeys("123456", 100)))
    assert masked(adata, EXTREME) == (events["focal"][0] if is_masked else [])


def test_wide_bins_that_only_touch_a_satellite_band_stay():
    # The centromere of chromosome 4 lies from 48.2 to 51.8 Mb in hg38.
    def marked(width):
        bins = Bins.from_var(grid({"4": 100_000_000 // width}, width))
        return list(bins.start[known_assembly("hg38").satellite_bins(bins)] // 1_000_000)

    assert marked(1_000_000) == [48, 49, 50, 51]
    assert marked(5_000_000) == [45, 50]
    assert marked(10_000_000) == []


def test_each_way_to_the_satellite_bands(tmp_path):
    adata = sequenced(np.full((4, 100), 2), grid({"4": 100}))
    bands = tmp_path / "cytoBand.txt"
    bands.write_text(
        "chr4\t0\t48200000\tp12\tgneg\nchr4\t48200000\t51800000\tp11\tacen\nchr4\t51800000\t190000000\tq\tgneg"
    )
    centromere = [48, 49, 50, 51]
    assert masked(sp.pp.annotate_bins(adata, bands, copy=True), "in satellite bands") == centromere
    assert list(sp.get.removed(sp.pp.filter_bins(adata, genome="hg38", copy=True)).index.astype(int)) == centromere
    with pytest.raises(sp.InputError, match="No bands are known"):
        sp.pp.filter_bins(adata, genome="mm10")

    adata.uns["genome"] = "hg38"
    assert masked(adata, "in satellite bands") == centromere
    adata.var["map"] = np.where(np.arange(100) == 49, 0.8, 0.98)
    assert masked(adata, "in satellite bands") == [49]


@pytest.mark.parametrize(
    ("start", "end", "fits"),
    [(80, 85, True), (80, 83.2, False), (80, 81.3, True), (85, 90, False)],
    ids=["on the grid", "cut at another genome's end", "rounded", "beyond the end"],
)
def test_a_last_bin_may_overrun_only_on_the_grid(start, end, fits):
    # Chromosome 17 has 81.2 Mb in hg19.
    starts = np.array([0, 5, 10, start]) * 1_000_000 + 1
    ends = (np.array([5, 10, 15, end]) * 1_000_000).astype(int)
    places = (np.full(4, "17"), starts, ends)
    if fits:
        known_assembly("hg19").check_fit(*places)
    else:
        with pytest.raises(sp.InputError, match="hg19 does not fit"):
            known_assembly("hg19").check_fit(*places)


@pytest.mark.parametrize("n_bins", [100, 600, 2000])
def test_simulated_bins_fit_hg38(n_bins):
    adata = sp.datasets.tumour(20, n_clones=2, n_bins=n_bins)
    assert sp.pp.filter_bins(adata, genome="hg38", copy=True).n_vars > 0.85 * n_bins


def test_the_high_bins_beside_a_real_centromere_are_masked():
    depth = find_depth(sp.io.read_cn(real("other_labs/SC118_counts.csv.gz")))
    assert "16:46000001-47000000" in depth.bins.names[depth.masked == EXTREME]
    assert np.mean(depth.masked == EXTREME) < 0.04


@pytest.mark.parametrize("genome", ["hg19", "hg38", "hs1"])
def test_the_band_of_ccne1_is_no_satellite(genome):
    assembly = known_assembly(genome)
    bins = Bins.from_var(grid({"19": 55}))
    bands = np.array([assembly.band("19", start, end) for start, end in zip(bins.start, bins.end, strict=True)])
    is_marked = assembly.satellite_bins(bins)
    assert not is_marked[bands == "19q12"].any()
    assert is_marked[np.char.endswith(bands, "q11")].all()
