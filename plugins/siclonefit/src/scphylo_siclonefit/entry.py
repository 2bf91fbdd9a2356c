"""SiCloneFit as users call it."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import ExecutorLike, InputError, Result, find_observations, generator
from scphylo_core.mcmc.sampling import check_run_lengths
from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import MissingError, check_between, check_choice, examples
from scphylo_core.runtime.files import PathLike
from scphylo_siclonefit.run import Run

# Each entry takes about 30 bytes at the peak.
MAX_ENTRIES = 100_000_000
# Small data leave the clones uncertain, and need more scans; but those are cheap.
_SMALL = 15_000


def siclonefit(
    snvs: AnnData,
    *,
    preset: Literal["panel", "paper"] = "panel",
    data: Literal["auto", "calls", "reads"] = "auto",
    doublets: bool | None = None,
    samples: str | None = None,
    model: Literal["auto", "binary", "ternary"] = "auto",
    read_model: Literal["mixture", "binomial"] = "mixture",
    errors: Literal["global", "site", "fixed"] | None = None,
    fp: float = 0.01,
    fn: float = 0.2,
    doublet_rate: float = 0.1,
    layer: str | None = None,
    n_chains: int = 4,
    burn_in: int | None = None,
    n_draws: int = 50,
    thin: int | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Find clones, their genotypes and their tree, from point mutations.

    By default each mutation arises once, unless the evidence is strong that it arose again or that a region lost its
    heterozygosity (LOH). Dropout and stray reads are learnt for each site, and a droplet may hold two cells. With
    amplicon depths, the clones' copy numbers tell a deletion from copy-neutral LOH.

    Parameters
    ----------
    snvs
        Cells by variants, with calls, or with the layers `alt` and `total`.
    preset
        `"panel"` serves targeted panels and plates alike. `"paper"` samples the model of Zafar, Navin, Chen and
        Nakhleh, in which any site may mutate again or be lost on any branch.
    data
        Which of the two to use; by default the reads, if there are any and no `layer` is given.
    doublets
        Let a cell be a mixture of two. By default so, except with the paper's preset.
    samples
        The column of `obs` with each cell's sample or time point; by default `"sample"`, if it is there. All share
        the tree, and each has its own shares of the clones.
    model
        `"binary"` takes a call of 2 for 1. `"ternary"` tells heterozygous from homozygous. By default ternary for
        calls that hold a 2, and for reads except with the paper's preset.
    read_model
        `"mixture"` allows for allelic dropout and uneven amplification. `"binomial"` does not, as published, and
        implies the paper's preset.
    errors
        Learn one set of error rates, learn one per site, or keep `fp` and `fn` as given. By default per site, and
        one set with the paper's preset.
    fp
        The prior mean rate of false positives; for reads, of amplification errors.
    fn
        The prior mean rate of false negatives; for reads and ternary calls, of the dropout of either allele.
    doublet_rate
        The prior mean share of doublets.
    layer
        The layer with the calls.
    n_chains
        Independent searches, or chains.
    burn_in
        Scans that the paper's preset discards. By default burn-in lasts until the likelihood levels off.
    n_draws
        States to retain from each.
    thin
        Scans per retained state of the paper's preset: by default 1, and up to 3 for small data.
    rng
        Seed or Generator. It fixes the result for any `n_jobs` or `executor`.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the chains instead of threads.
    checkpoint
        A file to save the chains to as they go. The same call resumes from it, and gives the same result.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes, with `key_added` as prefix:

    `.obs["siclonefit_clone"]`, `"_certainty"`, `"_doublet"`
        Each cell's clone: A, B, ... from the largest down; its probability; and that of being two different cells.
    `.layers["siclonefit_genotypes"]`, `"_posterior"`, `"_homozygous"`
        The genotype of each cell's clone; the cell's probability of being mutated, and if ternary of being homozygous.
    `.uns["siclonefit"]`, `.obs["siclonefit_node"]`
        The clone tree, with supports, gains, losses and LOH; the traces; and the clones' copy numbers.
    `.varm["siclonefit_profile"]`, `.obsm["siclonefit_partitions"]`
        The genotypes of the clones, and each cell's cluster in each draw.
    `.var["siclonefit_fp"]`, `"_fn"`, and for reads `"_read_error"`, `"_share"`
        The error rates, and the variant's share of the reads in a heterozygous cell.
    `.var["siclonefit_origin"]`
        Whether each variant is somatic, germline, an artefact or not found; not with the paper's preset.

    Examples
    --------
    >>> snvs = sp.sim.clonal_snvs(100, n_sites=30, n_clones=3)
    >>> sp.tl.siclonefit(snvs)
    >>> list(snvs.obs["siclonefit_clone"].cat.categories)
    ['A', 'B', 'C']
    """
    check_choice("data", data, ("auto", "calls", "reads"))
    check_choice("preset", preset, ("panel", "paper"))
    check_choice("doublets", doublets, (None, False, True))
    check_choice("model", model, ("auto", "binary", "ternary"))
    check_choice("read_model", read_model, ("mixture", "binomial"))
    check_choice("errors", errors, (None, "global", "site", "fixed"))
    check_between("fp", fp, 1e-9, 0.5)
    check_between("fn", fn, 1e-9, 0.9)
    check_between("doublet_rate", doublet_rate, 1e-6, 0.9)
    check_run_lengths(n_chains, burn_in, n_draws, thin)
    if not 0 < snvs.n_obs * snvs.n_vars <= MAX_ENTRIES:
        raise InputError(
            f"SiCloneFit takes from 1 to {MAX_ENTRIES:,} entries, not the shape {snvs.shape}. Check the filters; "
            "`sp.pp.filter_variants` drops the sites that tell nothing."
        )
    groups = _sample_numbers(snvs, samples)
    observed = find_observations(snvs, data, layer)
    thin = thin or int(np.clip(_SMALL // (snvs.n_obs * snvs.n_vars), 1, 3))
    run = Run(n_chains, burn_in, n_draws, thin, generator(rng), n_jobs, executor, checkpoint)
    is_paper = preset == "paper" or read_model == "binomial"
    shows_pure = not is_paper if isinstance(observed, tuple) else observed.max() == 2
    is_ternary = model == "ternary" or (model == "auto" and bool(shows_pure))
    doublet_rate = float(doublet_rate) * (not is_paper if doublets is None else doublets)
    if is_paper:
        from scphylo_siclonefit.fit import fit, published_model

        return fit(snvs, published_model(observed, 2 + is_ternary, read_model, errors, fp, fn, doublet_rate), run)

    from scphylo_siclonefit.panel import fit as default
    from scphylo_siclonefit.panel.inputs import Settings, prepare

    settings = Settings(is_ternary, errors or "site", float(fp), float(fn), doublet_rate)
    return default.fit(snvs, prepare(snvs, observed, groups, settings), settings, run)


def _sample_numbers(snvs: AnnData, column: str | None) -> Ints:
    if column is not None and column not in snvs.obs:
        raise MissingError(f"`obs` has no column {column!r} for `samples`. It has: {examples(snvs.obs.columns, 20)}.")
    labels = snvs.obs.get(column or "sample")
    # A column that names each cell, as a VCF's samples do, groups nothing.
    if labels is None or (column is None and labels.nunique() > snvs.n_obs / 10):
        return np.zeros(snvs.n_obs, int)
    return pd.factorize(labels, use_na_sentinel=False)[0]
