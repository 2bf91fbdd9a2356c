"""Real tumours, downloaded on first use."""

from typing import Literal

import pandas as pd
from anndata import AnnData

from scphylo_api.datasets._catalogue import fetch
from scphylo_api.io import read_cn
from scphylo_core.runtime.errors import check_choice
from scphylo_core.runtime.files import PathLike

_DRUG_STUDY = (
    "Kabeer, Tran, Andronescu et al. (Genome Biology, 2024), under the Apache License 2.0, from "
    "github.com/molonc/drug_resistant_material"
)
_METASTASIS_STUDY = "Tran, Singh, Lee et al., under the Apache License 2.0, from github.com/molonc/metastasis_material"
_MAKERS = {"SA501": _DRUG_STUDY, "SA1035": _DRUG_STUDY, "SA919": _METASTASIS_STUDY}


def sa501(*, cache: PathLike | None = None) -> AnnData:
    """The copy numbers of 2,225 cells of SA501, a breast cancer xenograft, sequenced by DLP+.

    The data are by Kabeer, Tran, Andronescu et al. (Genome Biology, 2024), from the GitHub repository
    molonc/drug_resistant_material, under the Apache License 2.0. Please cite them. The file is downloaded once, and
    its hash is checked at every call.

    Parameters
    ----------
    cache
        The folder to keep the file in; by default `SCPHYLO_DATA_DIR`, or else the user's cache folder. On a machine
        without a network, copy the file there.

    Returns
    -------
    Cells by bins of 500 kb, as their makers filtered them, with each cell's `sample` in `obs`.
    """
    return _xenograft("SA501", cache)


def sa1035(*, cache: PathLike | None = None) -> AnnData:
    """The copy numbers of 4,453 cells of SA1035, a breast cancer xenograft, grown with and without cisplatin.

    The source, the licence and the download are those of :func:`sa501`.

    Parameters
    ----------
    cache
        The folder to keep the file in; by default `SCPHYLO_DATA_DIR`, or else the user's cache folder.

    Returns
    -------
    Cells by bins of 500 kb, as their makers filtered them, with each cell's `sample` in `obs`.
    """
    return _xenograft("SA1035", cache)


def sa919(*, cache: PathLike | None = None) -> AnnData:
    """The copy numbers of 5,908 cells of SA919, a breast cancer xenograft, from primary tumours and their metastases.

    The data are by Tran, Singh, Lee et al., from the GitHub repository molonc/metastasis_material, under the Apache
    License 2.0. Please cite them.

    Parameters
    ----------
    cache
        The folder to keep the file in; by default `SCPHYLO_DATA_DIR`, or else the user's cache folder.

    Returns
    -------
    Cells by bins of 500 kb, as their makers filtered them, with each cell's `sample` in `obs`.
    """
    return _xenograft("SA919", cache)


def sample_sheet(name: Literal["SA501", "SA1035", "SA919"], *, cache: PathLike | None = None) -> pd.DataFrame:
    """The published sample sheet of a xenograft, for :func:`~scphylo.io.add_samples`.

    Parameters
    ----------
    name
        The xenograft. The source and the licence are those of its copy numbers.
    cache
        The folder to keep the file in; by default `SCPHYLO_DATA_DIR`, or else the user's cache folder.

    Returns
    -------
    A row for each library, whose name is in the column `grouping`. SA501 and SA1035 have the `passage`, and SA1035
    has the arm of the experiment in `PDX`. SA919 has the mouse in `pdxid`, and the site in `origin`.
    """
    check_choice("name", name, _MAKERS)
    return pd.read_csv(fetch(f"studies/{name}_libraries.csv", cache, f"{name} is by {_MAKERS[name]}."))


def _xenograft(name: str, cache: PathLike | None) -> AnnData:
    """The states of one tumour, with their samples and their credit."""
    credit = f"{name} is by {_MAKERS[name]}."
    adata = read_cn(fetch(f"copy_number/tumours/{name}_total_merged_filtered_states.csv.gz", cache, credit))
    # A cell's name begins with its sample, up to the first hyphen.
    samples = adata.obs_names.str.partition("-").get_level_values(0)
    adata.obs["sample"] = samples.astype(object).astype("category")
    adata.uns["credit"] = credit
    return adata
