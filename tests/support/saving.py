"""The ways in which people save a table."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import openpyxl


def text(rows, **dialect):
    csv.writer(buffer := io.StringIO(), **{"lineterminator": "\n"} | dialect).writerows(rows)
    return buffer.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("states.csv", content)
    return buffer.getvalue()


SAVED = {
    "plain": text,
    **{f"separator {sep!r}": lambda rows, sep=sep: text(rows, delimiter=sep) for sep in "\t;|"},
    "spaces": lambda rows: text(rows, delimiter=" ", quoting=csv.QUOTE_NONNUMERIC),
    "space after comma": lambda rows: "\n".join(", ".join(f'"{field}"' for field in row) for row in rows),
    "declared separator": lambda rows: "sep=;\n" + text(rows, delimiter=";"),
    "windows lines": lambda rows: text(rows, lineterminator="\r\n"),
    "mac lines": lambda rows: text(rows, lineterminator="\r"),
    "no last newline": lambda rows: text(rows).rstrip(),
    **{
        code: lambda rows, code=code: text(rows).encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    },
    **{tool.__name__: lambda rows, tool=tool: tool.compress(text(rows).encode()) for tool in (gzip, bz2, lzma)},
    "zip": lambda rows: zipped(text(rows)),
    "titles": lambda rows: text([["Table S1: copy number, by cell"], [], ["Run 2"] + [""] * (len(rows[0]) - 1), *rows]),
    "blank rows": lambda rows: text([rows[0], [], *rows[1:3], [""] * len(rows[0]), *rows[3:], [], []]),
    "comments": lambda rows: text([["# made by a caller"], *rows[:2], ["# more"], *rows[2:]]),
    "trailing separators": lambda rows: text([[*row, "", ""] for row in rows]),
    "empty first column": lambda rows: text([["", *row] for row in rows]),
    "repeated header and row": lambda rows: text([*rows, *rows[:2]]),
    "xlsx": workbook,
    "xlsx with a title and notes": lambda rows: workbook(
        [["Notes"]], [["Table S1"], [], *([None, *row] for row in rows)]
    ),
}
