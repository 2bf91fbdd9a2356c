"""SiCloneFit as users call it."""

from typing import Literal

import numpy as np
from anndata import AnnData

from scphylo_core.mcmc.sampling import check_run_lengths
from scphylo_core.numerics.rng import generator
from scphylo_core.runtime.errors import InputError, check_between, check_choice
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike
from scphylo_tl.plugin import Result, find_calls, find_counts, has_counts

# Each entry takes about 30 bytes at the peak.
MAX_ENTRIES = 100_000_000
# Small data leave the clones uncertain, and need more scans; but those are cheap.
_SMALL = 15_000


def siclonefit(
    snvs: AnnData,
    *,
    data: Literal["auto", "calls", "reads"] = "auto",
    doublets: bool = False,
    model: Literal["auto", "binary", "ternary"] = "auto",
    read_model: Literal["mixture", "binomial"] = "mixture",
    errors: Literal["global", "site", "fixed"] = "global",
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
    """Find clones, their genotypes and their tree, by the model of Zafar, Navin, Chen and Nakhleh.

    Cells fall into an unknown number of clones, which are the leaves of a tree. Along its branches sites mutate,
    and may mutate again or be lost. The number of clones and the error rates are learnt.

    Parameters
    ----------
    snvs
        Cells by variants, with calls, or with the layers `alt` and `total`.
    data
        Which of the two to use; by default the reads, if there are any and no `layer` is given.
    doublets
        Let a cell be a mixture of two.
    model
        `"binary"` takes a call of 2 for 1. `"ternary"` tells heterozygous from homozygous. By default ternary
        for calls that hold a 2, and else binary.
    read_model
        `"mixture"` allows for allelic dropout and uneven amplification. `"binomial"` does not, as published.
    errors
        Learn one set of error rates, learn one per site, or keep `fp` and `fn` as given.
    fp
        The prior mean rate of false positives; for reads, of amplification errors.
    fn
        The prior mean rate of false negatives; for reads and ternary calls, of the dropout of either allele.
    doublet_rate
        The prior mean share of doublets.
    layer
        The layer with the calls.
    n_chains
        Independent chains.
    burn_in
        Scans to discard. By default burn-in lasts until the likelihood levels off.
    n_draws
        States to retain from each chain.
    thin
        Scans per retained state: by default 1, and up to 3 for small data. A scan is three sweeps over the cells.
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
        The clone tree, with supports, gains and losses, and the traces.
    `.varm["siclonefit_profile"]`, `.obsm["siclonefit_partitions"]`
        The genotypes of the clones, and each cell's cluster in each draw.
    `.var["siclonefit_fp"]`, `"_fn"`, and for reads `"_read_error"`, `"_share"`
        The posterior mean error rates, and the variant's share of the reads in a heterozygous cell.

    Examples
    --------
    >>> snvs = sp.sim.clonal_snvs(100, n_sites=30, n_clones=3)
    >>> sp.tl.siclonefit(snvs)
    >>> list(snvs.obs["siclonefit_clone"].cat.categories)
    ['A', 'B', 'C']
    """
    check_choice("data", data, ("auto", "calls", "reads"))
    check_choice("doublets", doublets, (False, True))
    check_choice("model", model, ("auto", "binary", "ternary"))
    check_choice("read_model", read_model, ("mixture", "binomial"))
    check_choice("errors", errors, ("global", "site", "fixed"))
    check_between("fp", fp, 1e-9, 0.5)
    check_between("fn", fn, 1e-9, 0.9)
    check_between("doublet_rate", doublet_rate, 1e-6, 0.9)
    check_run_lengths(n_chains, burn_in, n_draws, thin)
    if not 0 < snvs.n_obs * snvs.n_vars <= MAX_ENTRIES:
        raise InputError(
            f"SiCloneFit takes from 1 to {MAX_ENTRIES:,} entries, not the shape {snvs.shape}. Check the filters; "
            "`sp.pp.filter_variants` drops the sites that tell nothing."
        )
    if data == "reads" and layer is not None:
        raise InputError("`layer` names a layer of calls, so it does not go with `data='reads'`. Drop one of them.")

    from scphylo_siclonefit.fit import fit
    from scphylo_siclonefit.model.calls import Calls
    from scphylo_siclonefit.model.chain import Model
    from scphylo_siclonefit.model.reads import Binomial, Mixture, encode

    observed: Calls | Binomial
    per_site, learns = errors == "site", errors != "fixed"
    if data == "reads" or (data == "auto" and layer is None and has_counts(snvs)):
        alt, total = (counts.toarray() for counts in find_counts(snvs))
        n_states, is_empty = 3 if model == "ternary" else 2, not total.any()
        shared = encode(alt, total), n_states, per_site
        observed = Mixture(*shared, fp, fn, learns) if read_model == "mixture" else Binomial(*shared)
    else:
        calls = find_calls(snvs, layer)
        n_states = 3 if model == "ternary" or (model == "auto" and calls.max() == 2) else 2
        is_empty = bool(calls.max() < 0)
        observed = Calls(Calls.encode(calls, n_states), n_states, fp, fn, per_site, learns)
    if is_empty:
        raise InputError("Every entry is missing, so there is nothing to fit. Check the filters, `data` and `layer`.")
    return fit(
        snvs,
        Model(observed, float(doublet_rate) if doublets else 0.0),
        n_chains=n_chains,
        burn_in=burn_in,
        n_draws=n_draws,
        thin=thin or int(np.clip(_SMALL // (snvs.n_obs * snvs.n_vars), 1, 3)),
        random=generator(rng),
        n_jobs=n_jobs,
        executor=executor,
        checkpoint=checkpoint,
    )
