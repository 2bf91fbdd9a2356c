"""NumPy's parser reads a wide table only where it gives what the reading field by field gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scphylo as sp
from scphylo_data.formats.copy_number import matrix

ODD_FIELDS = [
    "NA",
    "",
    "-1",
    "-2",
    "2.0",
    "2.5",
    " 3",
    "+2",
    "1e1",
    "nan",
    "inf",
    "1_0",
    "0x2",
    '"2"',
    "2,2",
    "99999",
    "#",
]
ODD_LINES = ["", "# a note", "chr,start,end,a,b,c", '"1",7001,8000,2,2,2', '"1,2",7001,8000,2,2', "1,7001,8000"]


def outcome(path):
    try:
        adata = sp.io.read_cn(path)
    except sp.InputError as error:
        return str(error)
    return np.nan_to_num(adata.X, nan=-1).tolist(), adata.X.dtype, list(adata.var_names)


@pytest.mark.filterwarnings("ignore::scphylo.ScphyloWarning")
@given(st.integers(0, 29), st.sampled_from(ODD_FIELDS), st.integers(1, 30), st.sampled_from([None, *ODD_LINES]))
def test_both_parsers_agree(tmp_path_factory, row, field, place, line):
    lines = [f"2,{1000 * bin + 1},{1000 * bin + 1000},2,{field if bin == row else 3},{bin // 9}" for bin in range(30)]
    if line is not None:
        lines.insert(place, line)
    path = tmp_path_factory.mktemp("wide") / "states.csv"
    path.write_text("\n".join(["chr,start,end,a,b,c", *lines, ""]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matrix, "_ENTRIES_PER_BLOCK", 12)
        quick = outcome(path)
        patch.setattr(matrix, "plain_blocks", lambda *arguments: [])
        assert quick == outcome(path)


def test_a_plain_table_needs_no_reading_field_by_field(tmp_path, monkeypatch):
    path = tmp_path / "states.csv"
    path.write_text('"chr","start","end","a","b"\r\n"1",1,1000,2,-1\r\n"1",1001,2000,2,3\r\n')
    monkeypatch.setattr(matrix, "state", lambda field, **options: pytest.fail(f"{field} was parsed by itself"))
    assert sp.io.read_cn(path).X.tolist() == [[2, 2], [-1, 3]]
