"""What a reader understood."""

import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import MissingError
from scphylo_data.inputs.kinds import READING_KEY

# The entries of the record, in the order in which they are shown.
_ORDER = ("file", "layout", "n_cells", "n_bins", "n_variants", "values", "coordinates", "notes")


def reading(adata: AnnData) -> pd.Series:
    """What was understood when the file was read: its layout, size, values and coordinates, and notes.

    The notes, one on each line, say what was dropped or converted.

    Parameters
    ----------
    adata
        From :func:`~scphylo.io.read_cn`, :func:`~scphylo.io.read_snv` or :func:`~scphylo.io.count_reads`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.get.copy_number(adata).T.to_csv("states.csv")
    >>> int(sp.get.reading(sp.io.read_cn("states.csv"))["n_cells"])
    100
    """
    record = adata.uns.get(READING_KEY)
    if not hasattr(record, "keys") or "layout" not in record:
        raise MissingError("This AnnData has no record of its reading. `sp.io.read_cn` and `sp.io.read_snv` keep one.")
    return pd.Series({name: record[name] for name in _ORDER if name in record}, dtype=object)
