"""Real samples from other assays than DLP+, downloaded on first use."""

from pathlib import Path

from anndata import AnnData

from scphylo_api.datasets._catalogue import catalogue, fetch
from scphylo_api.io import read_chisel, read_cn, read_snv
from scphylo_core.runtime.errors import check_choice
from scphylo_core.runtime.files import PathLike

_AML_CREDIT = (
    "{} is by Morita et al. (Nature Communications, 2020), as prepared by Sollier et al. (Nature Communications, "
    "2023), from github.com/cbg-ethz/COMPASS, which is under the GPL 3.0."
)
_KIM_CREDIT = (
    "P2 is by Kim et al. (Cell, 2018), as counted by Zaccaria and Raphael (Nature Biotechnology, 2021), under the "
    "BSD-3-Clause licence, from github.com/raphael-group/chisel-data."
)
_KTN126_CREDIT = (
    "KTN126 is by Kim et al. (Cell, 2018), as called by the authors of scSVAS, from github.com/deepomicslab/scSVAS, "
    "which states no licence."
)


def aml(sample: str = "AML-38-001", *, cache: PathLike | None = None) -> AnnData:
    """The reads of a few thousand cells of an acute myeloid leukaemia, on a Tapestri panel.

    The data are by Morita et al. (Nature Communications, 2020), as prepared by Sollier et al. (Nature Communications,
    2023). They come from the GitHub repository cbg-ethz/COMPASS, which is under the GPL 3.0. Please cite them.

    Parameters
    ----------
    sample
        The patient and the sample. An unknown name raises an error that lists the known ones.
    cache
        The folder to keep the files in; by default `SCPHYLO_DATA_DIR`, or else the user's cache folder.

    Returns
    -------
    Cells by variants, with the layers `alt` and `total`, and each cell's reads by gene in `obsm["region_reads"]`.
    """
    suffix = "_variants.csv.gz"
    tables = [name for name in catalogue() if "/AML-" in name and name.endswith(suffix)]
    stems = {Path(name).name.removesuffix(suffix): name.removesuffix(suffix) for name in tables}
    check_choice("sample", sample, sorted(stems))
    credit = _AML_CREDIT.format(sample)
    regions = fetch(f"{stems[sample]}_regions.csv.gz", cache, credit)
    return _with_credit(read_snv(fetch(stems[sample] + suffix, cache, credit), regions=regions), credit)


def kim_p2(*, cache: PathLike | None = None) -> AnnData:
    """The read counts and phased allele counts of 89 cells of P2, a triple-negative breast cancer.

    The reads are by Kim et al. (Cell, 2018), and were counted by Zaccaria and Raphael (Nature Biotechnology, 2021).
    They come from the GitHub repository raphael-group/chisel-data, under the BSD-3-Clause licence. Please cite them.

    Parameters
    ----------
    cache
        The folder to keep the files in; by default `SCPHYLO_DATA_DIR`, or else the user's cache folder.

    Returns
    -------
    Cells by bins of 5 Mb, with the counts that :func:`~scphylo.tl.chisel` takes. The published copy numbers are left
    out. `obs["published_clone"]` has the published clones, and is missing for the cells that were taken for noisy.
    """
    calls = fetch("chisel/kim_p2/calls.tsv.gz", cache, _KIM_CREDIT)
    published = read_chisel(calls, mapping=fetch("chisel/kim_p2/mapping.tsv", cache, _KIM_CREDIT))
    adata = AnnData(
        published.X,
        obs=published.obs[["clone"]].rename(columns={"clone": "published_clone"}),
        var=published.var.drop(columns="cluster"),
        layers={name: published.layers[name] for name in ("rdr", "alleleA", "alleleB")},
    )
    return _with_credit(adata, _KIM_CREDIT)


def ktn126(*, cache: PathLike | None = None) -> AnnData:
    """The unfiltered copy numbers of 93 cells of KTN126, a triple-negative breast cancer with many failed libraries.

    The cells are by Kim et al. (Cell, 2018). The calls come from the GitHub repository deepomicslab/scSVAS, which
    states no licence, so do not pass the file on. Please cite them.

    Parameters
    ----------
    cache
        The folder to keep the file in; by default `SCPHYLO_DATA_DIR`, or else the user's cache folder.

    Returns
    -------
    Cells by bins of 500 kb.
    """
    return _with_credit(read_cn(fetch("other_labs/KTN126.csv.gz", cache, _KTN126_CREDIT)), _KTN126_CREDIT)


def _with_credit(adata: AnnData, credit: str) -> AnnData:
    adata.uns["credit"] = credit
    return adata
