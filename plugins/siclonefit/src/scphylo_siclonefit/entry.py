"""SiCloneFit as users call it: the published model, or by default the back end `panel_tree`."""

from dataclasses import replace
from typing import Literal

import numpy as np
from anndata import AnnData

from scphylo.plugin import ExecutorLike, InputError, Result, call_backend, find_observations, generator, warn
from scphylo_core.mcmc.sampling import check_run_lengths
from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import check_between, check_choice
from scphylo_core.runtime.files import PathLike
from scphylo_siclonefit.options import Run, Settings

# Each entry takes about 30 bytes at the peak.
MAX_ENTRIES = 100_000_000
# Data with fewer entries leave the clones uncertain, and need more scans for each draw; but those are cheap.
_SMALL_DATA = 15_000
_MOST_THINNING = 3
_DEFAULT_FP = 0.01
_DEFAULT_FN = 0.2
_DEFAULT_DOUBLET_RATE = 0.1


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
    fp: float = _DEFAULT_FP,
    fn: float = _DEFAULT_FN,
    doublet_rate: float = _DEFAULT_DOUBLET_RATE,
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
    """Find clones and their tree from SNVs: by default with our own `panel_tree`, or else with SiCloneFit.

    **The default is not the published model.** It runs :func:`~scphylo.tl.panel_tree`, which is scphylo's own model,
    and stores that result under this tool's key. The model of Zafar, Navin, Chen and Nakhleh runs only with
    `preset="paper"` or `read_model="binomial"`. `uns[key]["extra"]["method"]` says which one ran.

    In the published model, cells fall into an unknown number of clones, which are the leaves of a tree. Any site may
    mutate again or be lost on any branch. Markov chains sample the clones, the tree and the error rates.

    An option that the chosen model does not use gets a warning.

    Parameters
    ----------
    snvs
        Cells by variants, with calls, or with the layers `alt` and `total`.
    preset
        `"panel"` runs :func:`~scphylo.tl.panel_tree`, which serves targeted panels and plates alike. `"paper"` samples
        the published model.
    data
        Whether to use the calls or the reads; by default the reads, if there are any and no `layer` is given.
    doublets
        Let a cell be a mixture of two. By default the panel model does, and the published model does not.
    samples
        For the panel model only: the column of `obs` with each cell's sample or time point; by default `"sample"`, if
        it is there. All share the tree, and each has its own shares of the clones.
    model
        `"binary"` takes a call of 2 for 1. `"ternary"` tells heterozygous from homozygous. By default ternary for
        calls that hold a 2, and for reads in the panel model.
    read_model
        `"mixture"` allows for allelic dropout and uneven amplification. `"binomial"` does not, as published. Only the
        published model has binomial reads, so `"binomial"` runs that model whatever `preset` says.
    errors
        Learn one set of error rates, learn one per site, or keep `fp` and `fn` as given. By default the panel model
        learns one per site, and the published model one set.
    fp
        The prior mean rate of false positives; for reads, of amplification errors. Binomial reads have none.
    fn
        The prior mean rate of false negatives; for reads and ternary calls, of the dropout of either allele. Binomial
        reads have none.
    doublet_rate
        The prior mean share of doublets.
    layer
        The layer with the calls.
    n_chains
        The panel model's searches, or the published model's chains.
    burn_in
        For the published model only: the scans to discard. By default burn-in lasts until the likelihood levels off.
    n_draws
        The partitions of the cells to draw from each search, or the states to retain from each chain.
    thin
        For the published model only: the scans per retained state. By default 1, and up to 3 for small data.
    rng
        Seed or Generator. It fixes the result for any `n_jobs` or `executor`.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the searches or chains instead of threads.
    checkpoint
        A file to save them to as they go. The same call resumes from it, and gives the same result.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes, with `key_added` as prefix:

    `.obs["siclonefit_clone"]`, `"_clone_probability"`, `"_doublet"`
        Each cell's clone: A, B, ... from the largest down; its probability; and that of being two different cells.
        `"_certainty"` is another name for `"_clone_probability"`. In the panel model, the cells of a sample in which no
        variant was read get no clone, NaN as their probabilities and -1 as their genotypes, and are outside the tree.
    `.obs["siclonefit_person"]`
        From the panel model only: whose cell it is. :func:`~scphylo.get.people` has the people's shares.
    `.layers["siclonefit_genotypes"]`, `"_posterior"`, `"_homozygous"`
        The genotype of each cell's clone; the cell's probability of being mutated, and if ternary of being homozygous.
    `.uns["siclonefit"]`, `.obs["siclonefit_node"]`
        The clone tree, with supports and events, and the `method` that ran: `"panel"` or `"paper"`. The panel model
        adds deletions and gains of regions to the events, and stores its searches, the clones' copy numbers, the
        people, its `constants` and the median `detection_limit`. The published model stores its traces.
    `.varm["siclonefit_profile"]`, `.obsm["siclonefit_partitions"]`
        The genotypes of the clones, and each cell's cluster in each draw.
    `.var["siclonefit_fp"]`, `"_fn"`, and for reads `"_read_error"`, `"_share"`
        The error rates, and the variant's share of the reads in a heterozygous cell.
    `.var["siclonefit_origin"]`
        From the panel model only: whether each variant is somatic, germline, an artefact or not found.
    `.var["siclonefit_detection_limit"]`, and for reads `"_burst"`
        From the panel model only: the least share of the cells at which a clone that only this variant marks is
        expected to be kept, or NaN if half of the cells would not do; and the rate of bursts of stray reads.

    Examples
    --------
    >>> snvs = sp.sim.clonal_snvs(100, n_sites=30, n_clones=3)
    >>> sp.tl.siclonefit(snvs, preset="paper")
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
    _check_size(snvs)

    if not runs_published_model(preset, read_model):
        _warn_of_chain_options(burn_in, thin)
        result = call_backend(
            "panel_tree",
            snvs,
            data=data,
            doublets=True if doublets is None else doublets,
            samples=samples,
            model=model,
            errors=errors or "site",
            fp=fp,
            fn=fn,
            doublet_rate=doublet_rate,
            layer=layer,
            n_chains=n_chains,
            n_draws=n_draws,
            rng=rng,
            n_jobs=n_jobs,
            executor=executor,
            checkpoint=checkpoint,
        )
        return _as_siclonefit(result, method="panel")

    observed = find_observations(snvs, data, layer)
    settings = Settings(
        n_states=_count_states(model, observed),
        read_model=read_model,
        errors=errors or "global",
        fp=fp,
        fn=fn,
        doublet_rate=float(doublet_rate) if doublets else 0.0,
    )
    run = Run(
        n_chains=n_chains,
        burn_in=burn_in,
        n_draws=n_draws,
        thin=thin or _default_thinning(snvs),
        random=generator(rng),
        n_jobs=n_jobs,
        executor=executor,
        checkpoint=checkpoint,
    )
    if samples is not None:
        warn("`samples` has no effect on the published model. Leave it out, or use `sp.tl.panel_tree`.")
    if not doublets and doublet_rate != _DEFAULT_DOUBLET_RATE:
        warn("`doublet_rate` has no effect without doublets. Leave it out, or pass `doublets=True`.")
    if read_model == "binomial":
        _warn_of_binomial_options(settings, has_reads=isinstance(observed, tuple))

    # The kernels are imported on first use, so that listing the back ends stays quick.
    from scphylo_siclonefit.fit import fit, published_model

    return _as_siclonefit(fit(snvs, published_model(observed, settings), run), method="paper")


def runs_published_model(preset: str, read_model: str) -> bool:
    """Whether these arguments choose the model of Zafar et al. rather than the panel model."""
    return preset == "paper" or read_model == "binomial"


def _as_siclonefit(result: Result, *, method: str) -> Result:
    """Either model's result, with the `method` that ran and the second name of the clones' probabilities."""
    obs = {"certainty": result.obs["clone_probability"], **result.obs}
    return replace(result, obs=obs, uns={**result.uns, "method": method})


def _check_size(snvs: AnnData) -> None:
    """Refuse a matrix that is empty, or too large for memory."""
    if not 0 < snvs.n_obs * snvs.n_vars <= MAX_ENTRIES:
        raise InputError(
            f"SiCloneFit takes from 1 to {MAX_ENTRIES:,} entries, not the shape {snvs.shape}. Check the filters; "
            "`sp.pp.filter_variants` drops the sites that tell nothing."
        )


def _count_states(model: str, observed: Ints | tuple[Ints, Ints]) -> int:
    """The genotypes that a site can have: 3 if `model` asks for them or the calls hold a 2, and else 2."""
    if model != "auto":
        return 3 if model == "ternary" else 2
    has_homozygous_calls = not isinstance(observed, tuple) and observed.max() == 2
    return 3 if has_homozygous_calls else 2


def _default_thinning(snvs: AnnData) -> int:
    """The scans per retained state: 1, and more for small data."""
    n_entries = snvs.n_obs * snvs.n_vars
    return int(np.clip(_SMALL_DATA // n_entries, 1, _MOST_THINNING))


def _warn_of_chain_options(burn_in: int | None, thin: int | None) -> None:
    """Warn of each option of a Markov chain that was given for the panel model."""
    for name, value in {"burn_in": burn_in, "thin": thin}.items():
        if value is not None:
            warn(
                f"`{name}` has no effect on the default model, which is a search and runs no Markov chain. "
                "Leave it out, or pass `preset='paper'`."
            )


def _warn_of_binomial_options(settings: Settings, *, has_reads: bool) -> None:
    """Warn if `read_model="binomial"` has no reads to act on, or else of each given option that it leaves unused."""
    if not has_reads:
        warn(
            "`read_model` has no effect on the likelihood of calls; `'binomial'` only chooses the published model. "
            "Pass `preset='paper'` in its place, or `data='reads'`."
        )
        return
    is_given = {
        "`fp`": settings.fp != _DEFAULT_FP,
        "`fn`": settings.fn != _DEFAULT_FN,
        "`errors='fixed'`": settings.errors == "fixed",
    }
    for option, was_given in is_given.items():
        if was_given:
            warn(
                f"{option} has no effect with `read_model='binomial'`, which has neither amplification errors nor "
                "dropout. Leave it out, or pass `read_model='mixture'` with `preset='paper'`."
            )
