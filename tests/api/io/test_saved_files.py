"""Small tables, saved in the ways that people save them."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import scphylo as sp
from scphylo_data.formats import grid as _cn_grid
from scphylo_data.text import columns as _columns
from support.saving import SAVED, text, workbook

CELLS = ["007", "NA", "Zoë, 2"]
BINS = [(name, i * 500_000 + 1, (i + 1) * 500_000) for name in ("2", "10", "X") for i in range(3)]
STATES = np.array([[2, 2, 3, 1, 1, 1, 2, 0, 0], [2, 3, 3, 4, -1, 4, 2, 2, 2], [1, 2, 2, 2, 2, 11, 3, 3, 3]])
LAYOUTS = ["sitka", "coordinates", "cells", "long", "segments"]


def table(layout, states=STATES, cells=CELLS, *, na="NA", spell="{}".format, shift=0, case=str, number=int):
    values = [[na if state < 0 else number(state) for state in row] for row in states.tolist()]
    bins = [(spell(name), start + shift, end) for name, start, end in BINS]
    by_bin = list(zip(*values, strict=True))
    if layout == "sitka":
        return [["", *cells], *(["{}_{}_{}".format(*b), *row] for b, row in zip(bins, by_bin, strict=True))]
    if layout == "coordinates":
        return [
            [*map(case, ["chr", "start", "end", "width"]), *cells],
            *([*b, 500_000, *row] for b, row in zip(bins, by_bin, strict=True)),
        ]
    if layout == "cells":
        return [
            ["", *("{}:{}-{}".format(*b) for b in bins)],
            *([cell, *row] for cell, row in zip(cells, values, strict=True)),
        ]
    rows = [list(map(case, ["cell_id", "chr", "start", "end", "state"]))]
    for cell, row in zip(cells, values, strict=True):
        for (name, start, end), state in zip(bins, row, strict=True):
            if layout == "segments" and rows[-1][:2] == [cell, name] and rows[-1][4] == state:
                rows[-1][3] = end
            else:
                rows.append([cell, name, start, end, state])
    return rows


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "states").write_bytes(content.encode() if isinstance(content, str) else content)
        return sp.io.read_cn(tmp_path / "states", **options)

    return read


def check(adata, states=STATES, cells=CELLS):
    assert list(adata.obs_names) == cells
    assert list(adata.var[["chr", "start", "end"]].itertuples(index=False, name=None)) == BINS
    assert adata.X.tolist() == states.tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_ways_of_saving(read, layout, save):
    check(read(save(table(layout))))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "style",
    [
        *({"na": na} for na in ("", "NaN", "n/a", "#N/A", "null", ".", -1)),
        *({"spell": form.format} for form in ("chr{}", "Chr{}", "chr_{}")),
        {"spell": str.lower},
        {"shift": -1},
        {"case": str.upper},
        {"number": float},
    ],
)
def test_ways_of_writing(read, layout, style):
    check(read(text(table(layout, **style))))


names = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=5).map("s{}".format)


@given(
    st.sampled_from(LAYOUTS[:4]),
    arrays(int, STATES.shape, elements=st.integers(-1, 200)),
    st.lists(names, min_size=3, max_size=3, unique=True),
    st.sampled_from(",\t;"),
)
def test_any_matrix_round_trips(read, layout, states, cells, sep):
    check(read(text(table(layout, states, cells), delimiter=sep)), states, cells)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_windows_code_page_is_read_with_a_warning(read, layout):
    with pytest.warns(sp.ScphyloWarning, match="cp1252"):
        check(read(text(table(layout)).encode("cp1252")))


def test_short_header_row_numbers_and_grouped_thousands(read):
    rows = table("sitka")
    check(read(text([rows[0][1:], *rows[1:]])))
    for layout in ("coordinates", "long"):
        header, *rows = table(layout)
        check(read(text([["", *header], *([i, *row] for i, row in enumerate(rows))])))
        for mark in ",. ":
            grouped = [[f"{f:,}".replace(",", mark) if isinstance(f, int) else f for f in row] for row in rows]
            check(read(text([header, *grouped], delimiter="\t")))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_fractions_are_kept_and_decimal_commas_understood(read, layout):
    with_commas = table(layout, number=lambda state: f"{state},5")
    expected = np.where(STATES < 0, np.nan, STATES + 0.5)
    np.testing.assert_array_equal(read(text(with_commas, delimiter=";")).X, expected)
    with pytest.raises(sp.InputError, match=r"line 2.*ambiguous.*decimal="):
        read(text(with_commas, delimiter="\t"))
    np.testing.assert_array_equal(read(text(with_commas, delimiter="\t"), decimal=",").X, expected)


def test_other_column_names_and_sheets(read):
    content = text([["library", "contig_name", "from", "to", "call"], *table("long")[1:]])
    with pytest.raises(sp.InputError, match="cell_column="):
        read(content)
    check(
        read(
            content,
            cell_column="library",
            chr_column="contig_name",
            start_column="from",
            end_column="to",
            state_column="call",
        )
    )
    with pytest.raises(sp.InputError, match="sheet="):
        read(content := workbook(table("long"), table("cells")))
    check(read(content, sheet="Sheet2"))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda row: row[:-1], "ragged"),
        (lambda row: [*row, 2], "ragged"),
        (lambda row: [*row[:-1], -3], "out of range"),
        (lambda row: [*row[:-1], 99_999], "out of range"),
        (lambda row: [*row[:-1], "two"], "not a number"),
    ],
)
def test_bad_rows_are_named(read, layout, spoil, cause):
    rows = table(layout)
    with pytest.raises(sp.InputError, match=f"states, line 4: .*{cause}"):
        read(text([*rows[:2], [], spoil(rows[2]), *rows[3:]]))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_conflicting_duplicates_name_both_lines(read, layout):
    rows = table(layout)
    with pytest.raises(sp.InputError, match=f"line {len(rows) + 1}: .*duplicate.*line 2"):
        read(text([*rows, [*rows[1][:-1], 7]]))


def test_truncation(read):
    content = text(table("long"))
    with pytest.raises(sp.InputError, match=r"line \d+: .*truncated"):
        read(gzip.compress(content.encode())[:-30])
    with pytest.raises(sp.InputError, match=r"line 26: .*truncated"):
        read(text(table("long")[:-2]))
    with pytest.raises(sp.InputError, match="truncated"):
        read(workbook(table("long"))[:-200])
    with pytest.raises(sp.InputError, match="no header"):
        read(text(table("sitka")[1:]))


def test_rows_that_a_cell_lacks_are_missing(read):
    rows = table("long")
    with pytest.warns(sp.ScphyloWarning, match="1 cells have no row.*'007'"):
        assert read(text(rows[:2] + rows[3:])).X[0, :3].tolist() == [2, -1, 3]


def test_lines_are_right_across_batches_and_readers(read, monkeypatch):
    monkeypatch.setattr(_columns, "_BATCH_BYTES", 128)
    monkeypatch.setattr(_columns, "_BATCH_ROWS", 4)
    rows = table("long")
    check(read(text([*rows[:15], ["# from here on the slow reader"], *rows[15:]])))
    with pytest.raises(sp.InputError, match="line 28"):
        read(text([*rows[:-1], [*rows[-1][:-1], -5]]))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_size_limits(read, layout, monkeypatch):
    monkeypatch.setattr(_cn_grid, "MAX_ENTRIES", 20)
    with pytest.raises(sp.InputError, match="limits"):
        read(text(table(layout)))


def test_files_that_are_no_tables(read, tmp_path):
    for content, cause in (
        (b"", "empty"),
        (bytes(300), "binary"),
        (b"\x89HDF\r\n\x1a\nrest", "h5ad"),
        (b"hello", "not recognised"),
    ):
        with pytest.raises(sp.InputError, match=cause):
            read(content)
    with pytest.raises(FileNotFoundError):
        sp.io.read_cn(tmp_path / "absent.csv")


def test_segments_off_any_grid_and_on_chosen_bins(read):
    content = "cell,chrom,start,end,cn\na,1,1,1234567,2\na,1,1234568,9000001,3\nb,1,1,9000001,1\nb,GL000.1,1,500,4\n"
    with pytest.warns(sp.ScphyloWarning, match="'a'.*missing"):
        adata = read(content)
    with pytest.warns(sp.ScphyloWarning, match="'a'.*missing"):
        coarse = read(content, bin_size=2_000_000)
    assert list(adata.var_names) == ["1:1-1234567", "1:1234568-9000001", "GL000.1:1-500"]
    assert adata.X.tolist() == [[2, 3, -1], [1, 1, 4]]
    assert coarse.X[0].tolist() == [2, 3, 3, 3, 3, -1]


def test_cell_ranger_groups_are_dropped_and_barcodes_joined(read, tmp_path):
    rows = [
        ("chr1", 0, 40_000, 2, 3, 9),
        ("chr1", 0, 20_000, 1, 2, 9),
        ("chr1", 0, 40_000, 0, 1, 9),
        ("chr1", 20_000, 40_000, 1, 4, 9),
    ]
    head = "#cellranger-dna 1.1.0\n#reference genome: /ref\n#chrom\tstart\tend\tid\tcopy_number\tevent_confidence\n"
    (tmp_path / "metrics.csv").write_text("barcode,cell_id,is_noisy\nCCC-1,1,1\nAAA-1,0,0\n")
    adata = read(head + text(rows, delimiter="\t"), metrics=tmp_path / "metrics.csv")
    assert (list(adata.var_names), adata.X.tolist()) == (["1:1-20000", "1:20001-40000"], [[1, 1], [2, 4]])
    assert adata.obs.to_dict("list") == {"barcode": ["AAA-1", "CCC-1"], "is_noisy": [0, 1]}
    with pytest.raises(sp.InputError, match="format='segments'"):
        read(head + text(rows[1:], delimiter="\t"))
    assert read(head + text(rows[1:], delimiter="\t"), format="segments").n_obs == 2


def test_signals_major_allele_goes_to_its_haplotype(read):
    adata = read(
        "cell_id,chr,start,end,state,state_AS,state_phase,gc\na,1,1,9,3,2|1,B-Gained,0.4\na,1,10,19,3,2|1,A-Gained,0.5\na,1,20,29,7,7,A-Hom,NA\n"
    )
    assert (adata.layers["A"].tolist(), adata.layers["B"].tolist()) == ([[1, 2, -1]], [[2, 1, -1]])
    np.testing.assert_allclose(adata.var["gc"], [0.4, 0.5, np.nan])


def test_metrics_join_by_name(read, tmp_path):
    adata = read(text(table("sitka")))
    (tmp_path / "m.csv").write_text(
        "Metrics\ncell_id;quality;is_control;well;reads/bin\nNA;0,9;TRUE;01;5\n007;NA;FALSE;02;6\n7;1;TRUE;03;7\n"
    )
    with pytest.warns(sp.ScphyloWarning, match="1 of 3 cells have no row"):
        sp.io.add_metrics(adata, tmp_path / "m.csv")
    assert adata.obs.loc["NA"].to_dict() == {
        "quality": 0.9,
        "is_control": True,
        "well": "01",
        "reads_per_bin": 5,
    }
    adata.write_h5ad(tmp_path / "a.h5ad")
    (tmp_path / "m.csv").write_text("cell_id,quality\nx,1\n")
    with pytest.raises(sp.InputError, match=r"no row matches.*'007'.*'x'"):
        sp.io.add_metrics(adata, tmp_path / "m.csv")
