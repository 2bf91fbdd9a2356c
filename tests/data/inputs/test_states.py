from statistics import median_low

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scphylo as sp
from scphylo.plugin import Result
from scphylo_data.genome import Bins, chromosome_column, parse_bin_name
from scphylo_data.inputs.states import median_profile
from scphylo_data.storage.store import write_result
from support.data import cn


def test_chromosomes_get_one_spelling_and_their_natural_order():
    column = chromosome_column(["chrY", "GL000.1", "Chr_10", "chr2", 2.0, "x", "chrM", "01", "3L"])
    assert list(column.categories) == ["1", "2", "3L", "10", "X", "Y", "MT", "GL000.1"]


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("1_1e+05_2e+05", ("1", 100_000, 200_000)),
        ("chr_1:1,001-2,000", ("chr_1", 1001, 2000)),
        ("chrUn_gl000220_1_50", ("chrUn_gl000220", 1, 50)),
        ("X1_1_50", ("1", 1, 50)),
        ("chr2.1.50", ("chr2", 1, 50)),
        ("SA501-A95621B-R22-C10", None),
    ],
)
def test_bin_names(name, place):
    assert parse_bin_name(name) == place


def test_positions_find_their_bins():
    bins = Bins.from_var(cn(np.ones((1, 3)), "221").var)
    assert list(bins.locate(["chr1", "2", "2", "2", "9"], np.array([1, 10**6, 10**6 + 1, 3 * 10**6, 1]))) == [
        0,
        1,
        2,
        -1,
        -1,
    ]


def test_where_states_come_from():
    adata = cn([[1, 1]])
    assert sp.get.copy_number(adata).iloc[0, 0] == 1
    write_result(adata, "caller", Result(layers={"state": [[2, 2]], "A": [[0, 0]], "B": [[2, 2]]}), tool="x", params={})
    assert sp.get.copy_number(adata).iloc[0, 0] == 2
    assert sp.get.copy_number(adata, "caller", allele="A").iloc[0, 0] == 0
    adata.layers["state"] = np.array([[3, 3]])
    assert sp.get.copy_number(adata).iloc[0, 0] == 3
    assert sp.get.copy_number(adata, "X").iloc[0, 0] == 1
    with pytest.raises(sp.InputError, match="haplotype"):
        sp.get.copy_number(adata, allele="A")


def test_fractions_are_rounded_with_a_warning_and_amplifications_kept():
    with pytest.warns(sp.ScphyloWarning, match="rounded"):
        states = sp.get.copy_number(cn([[1.8, np.nan, 300, 2.2, 2]], "21111"))
    assert states.to_dict("records") == [{"bin1": -1, "bin2": 300, "bin3": 2, "bin4": 2, "bin0": 2}]


@given(st.lists(st.tuples(st.integers(-1, 127), st.integers(-1, 1), st.just(-1)), min_size=1, max_size=9))
def test_the_median_profile_is_each_bins_lower_median_of_the_known_states(rows):
    plain = [median_low([state for state in column if state >= 0] or [-1]) for column in zip(*rows, strict=True)]
    assert median_profile(np.array(rows, np.int8)).tolist() == plain
