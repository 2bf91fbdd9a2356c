"""Small simulated inputs for the methods that take reads or variants."""

import numpy as np
from anndata import AnnData

from scphylo_api import sim
from scphylo_api.datasets._tumour import tumour
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import check_count
from scphylo_data.inputs.genotypes import call_from_counts, find_counts


def tumour_reads(n_cells: int = 300, *, rng: Seed = 0) -> AnnData:
    """Read counts of a simulated tumour, for :func:`~scphylo.tl.chisel`; see :func:`~scphylo.sim.read_counts`.

    Parameters
    ----------
    n_cells
        The number of cells.
    rng
        Seed or Generator.

    Examples
    --------
    >>> sp.datasets.tumour_reads().shape
    (300, 575)
    """
    return sim.read_counts(n_cells, rng=rng)


def panel(n_cells: int = 300, *, n_sites: int = 30, n_clones: int = 5, rng: Seed = 0) -> AnnData:
    """Calls and reads of a simulated gene panel.

    They suit :func:`~scphylo.tl.panel_tree`, :func:`~scphylo.tl.siclonefit` and :func:`~scphylo.tl.mo`.

    Parameters
    ----------
    n_cells
        The number of cells.
    n_sites
        The number of sites.
    n_clones
        The number of clones.
    rng
        Seed or Generator.

    Returns
    -------
    Cells by sites, as from :func:`~scphylo.sim.clonal_snvs`.

    Examples
    --------
    >>> sp.datasets.panel().shape
    (300, 30)
    """
    return sim.clonal_snvs(n_cells, n_sites=n_sites, n_clones=n_clones, rng=rng)


def paired(n_cells: int = 400, *, n_snvs: int = 200, rng: Seed = 0) -> tuple[AnnData, AnnData]:
    """Thin SNV reads and the copy numbers of the same simulated cells, for :func:`~scphylo.tl.place_snvs`.

    Parameters
    ----------
    n_cells
        The number of cells.
    n_snvs
        The number of SNVs.
    rng
        Seed or Generator.

    Returns
    -------
    The SNVs, and the copy numbers. Each holds the result `"truth"`.

    Examples
    --------
    >>> snvs, cn = sp.datasets.paired(100)
    >>> snvs.shape, cn.shape
    ((100, 200), (100, 1000))
    """
    random = generator(rng)
    cn = tumour(n_cells, n_bins=1000, rng=random)
    snvs = sim.snv_reads(cn, n_snvs=n_snvs, depth=0.3, rng=random)
    return snvs, cn


def unpaired(n_cells: int = 400, *, n_snv_cells: int = 150, n_snvs: int = 40, rng: Seed = 0) -> tuple[AnnData, AnnData]:
    """SNV calls of some cells of a simulated tumour and copy numbers of others, for :func:`~scphylo.tl.scsnvcna`.

    Parameters
    ----------
    n_cells
        The number of copy-number cells.
    n_snv_cells
        The number of SNV cells.
    n_snvs
        The number of SNVs.
    rng
        Seed or Generator.

    Returns
    -------
    The SNVs, and the copy numbers. Each holds the result `"truth"`, and `obs["true_clone"]`.

    Examples
    --------
    >>> snvs, cn = sp.datasets.unpaired(100)
    >>> snvs.shape, cn.shape
    ((150, 40), (100, 1000))
    """
    check_count("n_cells", n_cells)
    check_count("n_snv_cells", n_snv_cells)
    random = generator(rng)
    cn = tumour(n_cells + n_snv_cells, n_bins=1000, rng=random)
    snvs = sim.snv_reads(cn, n_snvs=n_snvs, depth=8, clade_shares=(0.05, 0.99), rng=random)
    snvs.obs["true_clone"] = cn.obs["true_clone"]

    alt, total = find_counts(snvs)
    ternary_calls = call_from_counts(alt, total)
    snvs.X = np.minimum(ternary_calls, 1)
    # All cells were simulated with both kinds of data, and each keeps only one.
    return snvs[n_cells:].copy(), cn[:n_cells].copy()
