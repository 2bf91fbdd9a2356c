"""The published files that `sp.datasets`, the tests and the benchmarks use, each at a fixed commit of its makers.

`catalogue.tsv` lists them. A checksum is that of the file's content after any gzip is undone.
"""

import csv
import os
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from scphylo_core.runtime.downloads import download, has_hash
from scphylo_core.runtime.files import PathLike

# It serves each file of a GitHub repository under the repository, the commit and the path.
SERVER = "https://raw.githubusercontent.com"


class PublishedFile(NamedTuple):
    """A file with its `name` in a folder of test data, and its `path` in its makers' repository."""

    name: str
    repository: str
    commit: str
    path: str
    sha256: str

    def download(self, folder: PathLike | None, credit: str, cure: str) -> Path:
        """Return the file's path in `folder`, by default the cache of data. It is downloaded unless it is there."""
        url = f"{SERVER}/{self.repository}/{self.commit}/{quote(self.path)}"
        return download(url, self.sha256, folder, credit, cure, name=Path(self.name).name)


@cache
def catalogue() -> dict[str, PublishedFile]:
    """Return all files by their names."""
    lines = files("scphylo_api.datasets").joinpath("catalogue.tsv").read_text(encoding="utf-8").splitlines()
    return {row["name"]: PublishedFile(**row) for row in csv.DictReader(lines, delimiter="\t")}


def fetch(name: str, cache: PathLike | None, credit: str) -> Path:
    """Return the path of a checked copy of a file. Unless `cache` is given, one in `SCPHYLO_TEST_DATA` comes first."""
    published = catalogue()[name]
    test_data = os.environ.get("SCPHYLO_TEST_DATA")
    if cache is None and test_data:
        copy = Path(test_data, name)
        if copy.is_file() and has_hash(copy, published.sha256):
            return copy.absolute()
    return published.download(cache, credit, "`sp.datasets.tumour()` needs no network.")
