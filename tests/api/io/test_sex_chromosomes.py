import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from hypothesis import given
from hypothesis import strategies as st

import scphylo as sp
from scphylo_data.genome import Bins
from scphylo_data.genome.chromosomes import numbered_sex_chromosomes
from support.data import real

# The lengths of the autosomes, then of X and Y, in Mb.
MEGABASES = {
    "human": "249 242 198 190 182 171 159 145 138 134 135 133 114 107 102 90 83 80 59 64 47 51 156 57",
    "mouse": "195 182 160 157 152 150 145 129 125 131 122 120 120 125 104 98 95 91 61 171 92",
    "rat": "283 266 178 184 174 148 146 133 122 113 90 53 114 115 111 91 91 88 62 56 160 3",
    "dog": "123 85 92 88 89 78 81 74 61 69 74 72 63 61 64 60 64 56 54 58 51 61 52 48 52 39 46 41 42 40 40 39 31 42 "
    "27 31 31 24 124 4",
}
LENGTHS = {species: [int(size) * 10**6 for size in sizes.split()] for species, sizes in MEGABASES.items()}


def numbered(lengths):
    """Three diploid cells on bins of about 5 Mb, with the chromosomes numbered from 1."""
    rows = [
        (number, start + 1, min(start + 5_000_000, length))
        for number, length in enumerate(lengths, 1)
        for start in range(0, length, 5_000_000)
    ]
    return pd.DataFrame(rows, columns=["chr", "start", "end"]).assign(a=2, b=2, c=2)


def built_by_hand(table):
    return AnnData(table[["a", "b", "c"]].to_numpy().T, var=table[["chr", "start", "end"]].rename(index=str))


@pytest.mark.parametrize("letters", [["X", "Y"], ["X"], []])
@pytest.mark.parametrize("species", LENGTHS)
def test_numbered_sex_chromosomes_are_renamed(species, letters, tmp_path):
    n_autosomes = len(LENGTHS[species]) - 2
    table = numbered(LENGTHS[species][: n_autosomes + len(letters)])
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "states.csv", index=False)
    adata = sp.io.read_cn(tmp_path / "states.csv")
    assert list(adata.var["chr"].unique()) == [*map(str, range(1, n_autosomes + 1)), *letters]
    assert (f"{n_autosomes + 1} was renamed X" in sp.get.reading(adata).get("notes", "")) == bool(letters)


@given(st.dictionaries(st.integers(1, 22), st.floats(0.01, 1)))
def test_no_part_of_the_human_autosomes_is_renamed(covered_shares):
    lengths = {str(number): int(share * LENGTHS["human"][number - 1]) for number, share in covered_shares.items()}
    assert numbered_sex_chromosomes(lengths) == {}


@pytest.mark.parametrize("n_chromosomes", [20, 21, 22])
def test_a_short_chromosome_does_not_make_the_next_an_x(n_chromosomes):
    lengths = {str(number): length for number, length in enumerate(LENGTHS["human"][:n_chromosomes], 1)}
    lengths[str(n_chromosomes - 1)] = 5_000_000
    assert numbered_sex_chromosomes(lengths) == {}


def test_an_anndata_keeps_its_numbers_and_knows_its_sex_chromosomes():
    table = numbered(LENGTHS["mouse"])
    bins = Bins.from_var(built_by_hand(table).var)
    assert list(bins.chromosomes[-2:]) == ["20", "21"]
    np.testing.assert_array_equal(bins.is_sex, table["chr"] >= 20)
    np.testing.assert_array_equal(bins.is_degenerate, table["chr"] == 21)


def test_an_h5ad_file_is_renamed_unless_it_holds_results(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sp.settings, "progress", True)
    adata = built_by_hand(numbered(LENGTHS["mouse"]))
    adata.write_h5ad(tmp_path / "plain.h5ad")
    assert list(sp.io.read_cn(tmp_path / "plain.h5ad").var["chr"].unique()[-2:]) == ["X", "Y"]
    assert "20 was renamed X and 21 was renamed Y" in capsys.readouterr().err

    sp.pp.qc_metrics(adata)
    adata.write_h5ad(tmp_path / "analysed.h5ad")
    assert list(sp.io.read_cn(tmp_path / "analysed.h5ad").var["chr"].unique()[-2:]) == ["20", "21"]


@pytest.mark.parametrize("name", ["mouse_tumour2", "mouse_early1"])
def test_real_mice(name):
    adata = sp.io.read_cn(real(f"other_labs/{name}.txt.gz"))
    assert list(adata.var["chr"].unique()) == [*map(str, range(1, 20)), "X", "Y"]
