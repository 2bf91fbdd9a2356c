"""sitka as users call it."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import (
    Bins,
    ExecutorLike,
    InputError,
    Markers,
    Result,
    find_calls,
    find_markers,
    find_observations,
    generator,
    holds_variants,
    read_result,
    stored_keys,
    warn,
)
from scphylo_core.mcmc.sampling import check_run_lengths
from scphylo_core.runtime.blas import one_blas_thread
from scphylo_core.runtime.errors import check_between, check_choice, check_count
from scphylo_core.runtime.files import PathLike
from scphylo_sitka import run_lengths
from scphylo_sitka.options import PRESETS, Options, Run

# The search holds 16 bytes for each cell and marker, and the whole process then takes about 14 GB.
MAX_RESOLVED_CELLS = 50_000
# The lowest bound on an error rate that may be asked for.
_LEAST_BOUND = 1e-9


def sitka(
    adata: AnnData,
    *,
    preset: Literal["clone", "cell", "paper"] = "clone",
    layer: str | None = None,
    markers: Any = None,
    errors: Literal["global", "marker"] | None = None,
    fp_bound: float | None = None,
    fn_bound: float | None = None,
    n_chains: int = 4,
    n_temperatures: int = 1,
    burn_in: int | None = None,
    n_draws: int | None = None,
    thin: int | None = None,
    estimator: Literal["greedy", "trace"] = "greedy",
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Infer a tree of cells from copy numbers or SNVs, by the model of Salehi, Dorri and colleagues.

    States become binary markers. Each marker arises once on the tree, and is observed with errors.
    Several Markov chains sample trees. By default their consensus is then refined, as
    :func:`~scphylo.tl.refine_tree` does: events may recur, and a branch stays only if it beats the sample's own
    noise. Supports say how well refits to half of the cells find a clade.

    Parameters
    ----------
    adata
        Cells by bins, with integer states; or cells by variants, with calls or read counts.
    preset
        `"clone"` resolves clades down to 1-2% of cells, and is rooted at the normal genome.
        `"cell"` gives a binary tree of up to 50,000 cells, with branch lengths in events. From read counts, it
        weighs each entry by its reads. From variants it has a model of its own, which learns its errors, and on
        which `n_temperatures` and `estimator` have no effect.
        `"paper"` is the method as published.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`. For variants, with the calls.
    markers
        Markers to use instead of making them: a key of `sp.pp.markers` or of `obsm`, or a binary matrix
        of cells by markers. By default those under `"markers"`, unless they were made for another preset.
    errors
        `"global"` for one pair of error rates, as in the paper, or `"marker"` for a pair per marker.
    fp_bound
        Upper bound on false-positive rates: 0.1 for the paper's preset, else 0.5.
    fn_bound
        Upper bound on false-negative rates: 0.5.
    n_chains
        Independent chains.
    n_temperatures
        Replicas per chain for parallel tempering. Each costs as much as a chain; 1 turns it off.
    burn_in
        Scans to discard. By default a few if the tree is then refined, and else until the likelihood levels off.
    n_draws
        Trees to retain from each chain.
    thin
        Scans per retained tree.
    estimator
        `"greedy"` builds the consensus marker by marker. `"trace"` picks the retained tree closest to the
        posterior, which is usually worse.
    rng
        Seed or Generator. It fixes the result for any `n_jobs` or `executor`.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the chains, and the blocks of a large sample, instead of threads.
    checkpoint
        A file to save the chains to as they go. The same call resumes from it, and gives the same result.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes:

    `.uns[key_added]` : dict
        The tree with its supports and markers, the traces, and the retained trees.
    `.obs[key_added + "_node"]` : category
        Each cell's place in the tree; read it through `sp.get.tree`.
    `.obs[key_added + "_scale"]` : float
        The factor by which each cell's states were divided: 2 for a cell called at double ploidy.
    `.obsm[key_added + "_markers"]`, `"_posterior"`, `"_draws"`
        The markers as observed, the probability of carrying each, and the node in each retained tree.
    `.layers[key_added + "_genotypes"]`, `"_posterior"`
        Instead of those, from variants with `preset="cell"`: whether each cell is mutated, and its probability.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> sp.get.tree(adata).n_cells
    100
    """
    check_choice("preset", preset, PRESETS)
    error_model: dict[str, Any] = {"errors": errors, "fp_bound": fp_bound, "fn_bound": fn_bound}
    given_error_model = {name: value for name, value in error_model.items() if value is not None}
    options = replace(
        PRESETS[preset],
        **given_error_model,
        n_chains=n_chains,
        n_temperatures=n_temperatures,
        estimator=estimator,
        burn_in=burn_in,
        n_draws=n_draws,
        thin=thin,
    )
    _check_options(options)
    _check_n_cells(adata.n_obs, preset)
    run = Run(generator(rng), n_jobs, executor, checkpoint)

    # The fitters are imported only now, which keeps `import scphylo` quick.
    from scphylo_sitka import presets

    reads_variants = markers is None and "markers" not in adata.obsm and holds_variants(adata)
    if reads_variants and preset == "cell":
        from scphylo_sitka.variants.fit import fit_variants

        _check_options_for_variants(options, list(given_error_model))
        return fit_variants(adata, find_observations(adata, layer=layer), options, run)
    if reads_variants:
        # Each variant is a marker, which a cell has if it has any variant allele.
        calls = np.minimum(find_calls(adata, layer), 1)
        markers = pd.DataFrame(calls, columns=adata.var_names)
        layer = None

    fitted_markers = find_markers(adata, markers, preset, layer, n_jobs, for_fitting=True, executor=executor)
    are_from_states = "threshold" in fitted_markers.table
    bins = Bins.from_var(adata.var) if are_from_states else None
    cells = adata.obs_names
    with one_blas_thread():
        if preset == "paper":
            return presets.paper_preset(cells, fitted_markers, options, run)
        if preset == "clone":
            return presets.clone_preset(cells, fitted_markers, bins, options, run)
        # In noisy calls, the many rare markers of single cells would drown the large clades.
        backbone = None
        if bins is not None and fitted_markers.jitter:
            backbone = presets.fit_backbone(cells, _default_markers(adata, markers, layer, run), bins, run)
        return presets.cell_preset(cells, fitted_markers, backbone, options, run)


def _default_markers(adata: AnnData, markers: Any, layer: str | None, run: Run) -> Markers:
    """The markers of `preset="clone"`, from the same states as the `markers` that the call names or finds stored."""
    key = markers if isinstance(markers, str) else "markers"
    if layer is None and key in stored_keys(adata):
        layer = read_result(adata, key).params.get("layer")
    return find_markers(adata, None, "clone", layer, run.n_jobs, executor=run.executor)


def _check_options(options: Options) -> None:
    """Refuse options that describe no model or no run."""
    check_choice("estimator", options.estimator, ("greedy", "trace"))
    check_choice("errors", options.errors, ("global", "marker"))
    check_between("fp_bound", options.fp_bound, _LEAST_BOUND, 1)
    check_between("fn_bound", options.fn_bound, _LEAST_BOUND, 1)
    check_count("n_temperatures", options.n_temperatures)
    # Every default is valid, so any one will do to check what the user gave.
    length = options.run_length(run_lengths.PAPER)
    check_run_lengths(options.n_chains, length.burn_in, length.n_draws, length.thin)


def _check_n_cells(n_cells: int, preset: str) -> None:
    """Refuse a sample that is too small for a tree, or too large for the preset."""
    if n_cells < 2:
        raise InputError("A tree needs at least two cells, but the AnnData holds one. Pass the whole sample.")
    if preset == "cell" and n_cells > MAX_RESOLVED_CELLS:
        raise InputError(
            f"`preset='cell'` takes at most {MAX_RESOLVED_CELLS:,} cells, not {n_cells:,}. Use the default "
            "preset, and then this one within each clone."
        )


def _check_options_for_variants(options: Options, error_options: list[str]) -> None:
    """Refuse the `error_options` that were given, and warn of other options that the model for variants ignores."""
    if error_options:
        raise InputError(f"`{error_options[0]}` is for markers. From variants the errors are learnt, so drop it.")
    defaults = PRESETS["cell"]
    if options.n_temperatures != defaults.n_temperatures:
        warn("`n_temperatures` has no effect with `preset='cell'` on variants, whose chains are not tempered. Drop it.")
    if options.estimator != defaults.estimator:
        warn(
            "`estimator` has no effect with `preset='cell'` on variants, where the tree is always the one whose "
            "clades were sampled most often. Drop it."
        )
