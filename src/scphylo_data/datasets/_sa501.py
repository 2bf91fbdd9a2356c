"""A real tumour, downloaded on first use."""

import os
from pathlib import Path

from anndata import AnnData
from platformdirs import user_cache_path

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.progress import notify
from scphylo_data.io import read_cn

URL = (
    "https://raw.githubusercontent.com/molonc/drug_resistant_material/"
    "76efbc5dd0814c50d1e5870c30520c216c5afcaa/materials/cell_clones/"
)
FILE = "SA501_total_merged_filtered_states.csv.gz"
SHA256 = "e63d30148d68d19fce4565d16d3b66b0c903b5f50fdb5d0f2dfd7af608de11c0"
CREDIT = (
    "SA501 is by Kabeer, Tran, Andronescu et al. (Genome Biology, 2024), under the Apache License 2.0, from "
    "github.com/molonc/drug_resistant_material."
)


class DownloadError(InputError, OSError):
    """A data set could not be fetched."""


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
    import pooch

    folder = Path(
        cache or os.environ.get("SCPHYLO_DATA_DIR") or user_cache_path("scphylo", appauthor=False) / "data"
    ).expanduser()
    if not (folder / FILE).exists():
        notify(f"scphylo: downloading to {folder}. {CREDIT}")
    try:
        path = pooch.retrieve(URL + FILE, f"sha256:{SHA256}", FILE, folder, downloader=pooch.HTTPDownloader(timeout=30))
    except (OSError, ValueError) as error:
        raise DownloadError(
            f"SA501 could not be downloaded into {folder} ({type(error).__name__}: {error}). Check the network, "
            "and that the "
            f"folder can be written; or fetch {URL + FILE} elsewhere and copy it there. `sp.datasets.tumour()` "
            "needs no network."
        ) from error
    adata = read_cn(path)
    adata.obs["sample"] = adata.obs_names.str.partition("-").get_level_values(0).astype(object).astype("category")
    adata.uns["credit"] = CREDIT
    return adata
