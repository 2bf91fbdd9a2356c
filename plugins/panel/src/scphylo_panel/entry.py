"""The panel model as users call it."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import ExecutorLike, InputError, Result, find_observations, generator, sample_of_cells, warn
from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.blas import one_blas_thread
from scphylo_core.runtime.errors import check_between, check_choice, check_count
from scphylo_core.runtime.files import PathLike
from scphylo_panel.constants import CONSTANTS
from scphylo_panel.options import Run, Settings

# Each entry takes about 80 bytes at the peak.
MAX_ENTRIES = 100_000_000
_DEFAULT_DOUBLET_RATE = 0.1


def panel_tree(
    snvs: AnnData,
    *,
    data: Literal["auto", "calls", "reads"] = "auto",
    doublets: bool = True,
    samples: str | None = None,
    model: Literal["auto", "binary", "ternary"] = "auto",
    errors: Literal["site", "global", "fixed"] = "site",
    fp: float = 0.01,
    fn: float = 0.2,
    doublet_rate: float = _DEFAULT_DOUBLET_RATE,
    layer: str | None = None,
    n_chains: int = 4,
    n_draws: int = 50,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Find clones, their genotypes and their tree, from the point mutations of a targeted panel or a plate.

    The model is scphylo's own, and has no paper. Each mutation arises once, unless the evidence is strong that it
    arose again or that a region lost its heterozygosity (LOH). Dropout and stray reads are learnt for each site and
    droplet, and a droplet may hold two cells. With amplicon depths, deletions and gains are events of the tree too.
    Cells of several people, as after a transplant, get a tree each.

    The tree is the best that several searches find; no Markov chain is run. :func:`~scphylo.get.diagnostics` tells
    whether the searches agree.

    Parameters
    ----------
    snvs
        Cells by variants, with calls, or with the layers `alt` and `total`.
    data
        Which of the two to use; by default the reads, if there are any and no `layer` is given.
    doublets
        Let a cell be a mixture of two.
    samples
        The column of `obs` with each cell's sample or time point; by default `"sample"`, if it is there. All share
        the tree, and each has its own shares of the clones.
    model
        `"binary"` takes a call of 2 for 1. `"ternary"` tells heterozygous from homozygous. By default ternary for
        reads, and for calls that hold a 2.
    errors
        Learn the error rates of each site, learn one set for all sites, or keep `fp` and `fn` as given.
    fp
        The prior mean rate of false positives. For reads, a twentieth of it is the first guess at the rate of
        amplification errors, unless `errors` is `"fixed"`.
    fn
        The prior mean rate of false negatives; for reads and ternary calls, of the dropout of either allele.
    doublet_rate
        The prior mean share of doublets.
    layer
        The layer with the calls.
    n_chains
        The number of searches. Each adds the sites in another order.
    n_draws
        The partitions of the cells to draw from each search that ends near the best, for
        :func:`~scphylo.get.co_clustering`. They change nothing else.
    rng
        Seed or Generator. It fixes the result for any `n_jobs` or `executor`.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the searches instead of threads.
    checkpoint
        A file to save the searches to as they go. The same call resumes from it, and gives the same result.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes, with `key_added` as prefix:

    `.obs["panel_tree_clone"]`, `"_clone_probability"`, `"_doublet"`
        Each cell's clone: A, B, ... from the largest down; its probability; and that of being two different cells.
        The cells of a sample that read no variant get no clone.
    `.obs["panel_tree_person"]`
        Whose cell it is; see :func:`~scphylo.get.people`.
    `.layers["panel_tree_genotypes"]`, `"_posterior"`, `"_homozygous"`
        The genotype of each cell's clone; the cell's probability of being mutated, and if ternary of being homozygous.
    `.uns["panel_tree"]`, `.obs["panel_tree_node"]`
        The clone tree with its events and their supports, the table of the searches, the clones' copy numbers, the
        model's constants, and the median of the sites' detection limits.
    `.varm["panel_tree_profile"]`, `.obsm["panel_tree_partitions"]`
        The genotypes of the clones, and each cell's cluster in each draw.
    `.var["panel_tree_fp"]`, `"_fn"`, and for reads `"_burst"`, `"_read_error"`, `"_share"`
        The error rates, and the variant's share of the reads in a heterozygous cell.
    `.var["panel_tree_detection_limit"]`
        The least share of the cells at which a clone that only this variant marks is expected to be found.
    `.var["panel_tree_origin"]`
        Whether each variant is somatic, germline, an artefact or not found.

    Examples
    --------
    >>> snvs = sp.sim.clonal_snvs(100, n_sites=30, n_clones=3)
    >>> sp.tl.panel_tree(snvs)
    >>> list(snvs.obs["panel_tree_clone"].cat.categories)
    ['A', 'B', 'C']
    """
    check_choice("data", data, ("auto", "calls", "reads"))
    check_choice("doublets", doublets, (False, True))
    check_choice("model", model, ("auto", "binary", "ternary"))
    check_choice("errors", errors, ("site", "global", "fixed"))
    check_between("fp", fp, 1e-9, 0.5)
    check_between("fn", fn, 1e-9, 0.9)
    check_between("doublet_rate", doublet_rate, 1e-6, 0.9)
    check_count("n_chains", n_chains)
    check_count("n_draws", n_draws)
    _check_size(snvs)
    if not doublets and doublet_rate != _DEFAULT_DOUBLET_RATE:
        warn("`doublet_rate` has no effect without doublets. Leave it out, or pass `doublets=True`.")

    sample_names = sample_of_cells(snvs, samples)
    sample_numbers = pd.factorize(sample_names)[0]
    observed = find_observations(snvs, data, layer)
    settings = Settings(
        is_ternary=_is_ternary(model, observed),
        errors=errors,
        fp=float(fp),
        fn=float(fn),
        doublet_rate=float(doublet_rate) if doublets else 0.0,
    )
    run = Run(
        n_searches=n_chains,
        n_draws=n_draws,
        random=generator(rng),
        n_jobs=n_jobs,
        executor=executor,
        checkpoint=checkpoint,
    )

    # The kernels are imported on first use, so that listing the back ends stays quick.
    from scphylo_panel.fit import fit
    from scphylo_panel.inputs import prepare

    with one_blas_thread():
        data_in_order = prepare(snvs, observed, sample_numbers, settings, CONSTANTS)
        return fit(snvs, data_in_order, sample_names, settings, run)


def _check_size(snvs: AnnData) -> None:
    """Refuse a matrix that is empty, or too large for memory."""
    if not 0 < snvs.n_obs * snvs.n_vars <= MAX_ENTRIES:
        raise InputError(
            f"The panel model takes from 1 to {MAX_ENTRIES:,} entries, not the shape {snvs.shape}. Check the filters; "
            "`sp.pp.filter_variants` drops the sites that tell nothing."
        )


def _is_ternary(model: str, observed: Ints | tuple[Ints, Ints]) -> bool:
    """Whether sites can be homozygous. Unless `model` says, they can if the reads or the calls could show it."""
    if model != "auto":
        return model == "ternary"
    if isinstance(observed, tuple):
        return True
    return bool(observed.max() == 2)
