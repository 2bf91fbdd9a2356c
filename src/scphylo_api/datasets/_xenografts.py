"""Real tumours, downloaded on first use."""

from anndata import AnnData

from scphylo_api.io import read_cn
from scphylo_core.runtime.downloads import download
from scphylo_core.runtime.files import PathLike

URL = (
    "https://raw.githubusercontent.com/molonc/drug_resistant_material/"
    "76efbc5dd0814c50d1e5870c30520c216c5afcaa/materials/cell_clones/"
)
FILE = "{}_total_merged_filtered_states.csv.gz"
SHA256 = {
    "SA501": "e63d30148d68d19fce4565d16d3b66b0c903b5f50fdb5d0f2dfd7af608de11c0",
    "SA1035": "46910ca027d9b1e2226a570c16467b2704bbf4402b95305939b75b7363d0c590",
}
CREDIT = (
    "{} is by Kabeer, Tran, Andronescu et al. (Genome Biology, 2024), under the Apache License 2.0, from "
    "github.com/molonc/drug_resistant_material."
)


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


def _xenograft(name: str, cache: PathLike | None) -> AnnData:
    """The states of one tumour, with their samples and their credit."""
    credit = CREDIT.format(name)
    path = download(URL + FILE.format(name), SHA256[name], cache, credit, "`sp.datasets.tumour()` needs no network.")
    adata = read_cn(path)
    # A cell's name begins with its sample, up to the first hyphen.
    samples = adata.obs_names.str.partition("-").get_level_values(0)
    adata.obs["sample"] = samples.astype(object).astype("category")
    adata.uns["credit"] = credit
    return adata
