"""Checking what users give MO, and bringing it into the model's form."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.special import expit

from scphylo.plugin import InputError, Tree, find_counts, warn
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.read_model import site_log_ratios
from scphylo_core.runtime.errors import check_between, examples
from scphylo_core.runtime.progress import notify
from scphylo_mo.posterior import Block, Draw

# The most cells for neighbour joining, whose distances then take 3.2 GB.
_MOST_JOINED = 20_000


def reads_as_calls(snvs: AnnData) -> tuple[Ints, Floats, Floats]:
    """Calls, with error rates for each entry (mutations by cells) that give it the likelihood ratio of its reads."""
    alt, total = find_counts(snvs)
    ratios = site_log_ratios(alt, total).clip(-15, 15)
    errors = expit(-np.abs(ratios.T))
    return np.where(total.toarray() > 0, (ratios > 0).astype(np.int8), np.int8(-1)), errors, errors


def log_ratios(block: Block) -> Floats:
    """How much likelier each call is if the cell is mutated."""
    fp, fn = (np.clip(rate, 1e-12, 1 - 1e-12) for rate in (block.fp, block.fn))
    return np.select([block.calls > 0, block.calls == 0], [np.log((1 - fn) / fp), np.log(fn / (1 - fp))], 0.0)


def tree_from_calls(calls: Ints, cells: pd.Index) -> Tree:
    """Neighbour joining, without its lengths, which would count the same calls twice."""
    from scphylo_core.phylo.distances import pairwise_distances
    from scphylo_core.phylo.joining import outgroup_tree

    if not 2 <= len(cells) <= _MOST_JOINED:
        raise InputError(
            f"Without a `tree`, MO builds one from 2 to {_MOST_JOINED:,} cells, not {len(cells):,}. Give a tree."
        )
    notify("scphylo: no tree was given or stored, so MO builds one by neighbour joining on the genotypes.")
    rows = np.vstack([np.where(calls < 0, np.nan, calls > 0), np.zeros(calls.shape[1])])
    return outgroup_tree(pairwise_distances(rows, "manhattan"), cells, "nj").replace(lengths=None)


def with_all_branches(tree: Tree, *, lengths: bool, min_length: float, stem: bool) -> tuple[Tree, Floats]:
    """The tree with a leaf for each cell and perhaps a stem, added after its own nodes; and the prior's lengths."""
    is_branch = (tree.parent >= 0) & (tree.sizes > 0)
    given = (
        tree.lengths if lengths and tree.lengths is not None and not np.isnan(tree.lengths[is_branch]).all() else None
    )
    spans = np.where(is_branch, 1.0 if given is None else given, 0)
    if (odd := np.flatnonzero(~((spans >= 0) & (spans < np.inf)))).size:
        raise InputError(
            f"{len(odd)} branches have a negative or missing length, such as {spans[odd[0]]:g} above node {odd[0]}. "
            "Mend them, or give all branches the same prior with `lengths=False`."
        )
    spans = np.where(is_branch, np.maximum(spans, min_length), 0)
    if n_zero := np.count_nonzero(is_branch & (spans == 0)):
        warn(
            f"{n_zero} branches have length 0, so no mutation can lie on them. `min_length=` or `lengths=False` "
            "opens them."
        )
    usual = float(np.median(spans[spans > 0])) if spans.any() else 1.0

    crowded = np.flatnonzero((tree.sizes[tree.cell_nodes] > 1) | (tree.cell_nodes == tree.root))
    parent = np.append(tree.parent, tree.cell_nodes[crowded])
    cell_nodes = tree.cell_nodes.copy()
    cell_nodes[crowded] = tree.n_nodes + np.arange(len(crowded))
    spans = np.append(spans, np.full(len(crowded), usual))
    if stem:
        parent[tree.root] = len(parent)
        spans[tree.root] = usual
        parent = np.append(parent, -1)
        spans = np.append(spans, 0)
    n_new = len(parent) - tree.n_nodes
    supports = None if tree.supports is None else np.append(tree.supports, np.full(n_new, np.nan))
    names = None if tree.names is None else [*tree.names, *[""] * n_new]
    return Tree(
        parent, tree.cells, cell_nodes, lengths=None if given is None else spans, supports=supports, names=names
    ), spans


def error_rates(snvs: AnnData, name: str, given: Any) -> Floats:
    """A rate as mutations by cells, where either axis may have length 1."""
    if isinstance(given, str):
        if (given in snvs.var) == (given in snvs.obs):
            raise InputError(f"`{name}={given!r}` must name a column of either `var` or `obs`, and of only one.")
        given = snvs.var[given].to_numpy()[None] if given in snvs.var else snvs.obs[given].to_numpy()[:, None]
    elif isinstance(given, pd.DataFrame):
        given = given.reindex(index=snvs.obs_names, columns=snvs.var_names)
    elif isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        is_per_site = snvs.var_names.isin(given.index).all()
        given = (
            given[snvs.var_names].to_numpy()[None] if is_per_site else given.reindex(snvs.obs_names).to_numpy()[:, None]
        )
    try:
        rates = np.array(given, float)
    except (TypeError, ValueError):
        rates = np.array(np.nan)
    if rates.ndim == 1 and (len(rates) == snvs.n_obs) != (len(rates) == snvs.n_vars):
        rates = rates[:, None] if len(rates) == snvs.n_obs else rates[None]
    rates = rates.reshape(1, 1) if rates.ndim == 0 else rates
    if rates.ndim != 2 or any(size not in (1, whole) for size, whole in zip(rates.shape, snvs.shape, strict=True)):
        raise InputError(
            f"`{name}` has the shape {rates.shape}. Give a number, or an array of the shape {snvs.shape}, "
            f"({snvs.n_obs}, 1) for cells or (1, {snvs.n_vars}) for sites."
        )
    if not (is_valid := (rates >= 0) & (rates <= 1)).all():
        raise InputError(
            f"`{name}` must lie from 0 to 1 for every cell and site, but holds {examples(rates[~is_valid])}."
        )
    return np.ascontiguousarray(rates.T)


def mutation_rates(model: str, rates: Any) -> tuple[float, float]:
    """The rates of the first and of the second mutation of a site."""
    if model == "binary":
        check_between("rates", 1e-7 if rates is None else rates, 1e-300, 1e6)
        return float(1e-7 if rates is None else rates), 0.0
    if rates is not None and np.shape(rates) != (2,):
        raise InputError(f"The ternary model takes a pair of `rates`, from 0 to 1 and from 1 to 2, not {rates!r}.")
    first, second = (1e-7, 1e-2) if rates is None else rates
    check_between("rates[0]", first, 1e-300, 1e6)
    check_between("rates[1]", second, 0, 1e6)
    return float(first), float(second)


def parameter_draws(
    rates: tuple[float, float],
    priors: dict[str, tuple[float, float] | None],
    rate_shape: float | None,
    n_draws: int,
    random: np.random.Generator,
) -> list[Draw]:
    """The fixed parameters as one draw, or `n_draws` from the priors that are given."""
    if rate_shape is None and not any(priors.values()):
        return [Draw(rates)]
    drawn: dict[str, list[Any]] = {}
    for name, prior in priors.items():
        if prior is not None and (np.shape(prior) != (2,) or not min(prior) > 0):
            raise InputError(
                f"`{name}_prior` must be the two positive parameters of a Beta distribution, not {prior!r}."
            )
        # The paper's priors are so extreme that draws round to 0 or 1.
        drawn[name] = [None] * n_draws if prior is None else list(random.beta(*prior, n_draws).clip(1e-300, 1 - 1e-16))
    factors = np.ones((n_draws, 2))
    if rate_shape is not None:
        check_between("rate_shape", rate_shape, 1e-3, np.inf)
        factors = random.gamma(rate_shape, 1 / rate_shape, (n_draws, 2)).clip(1e-100)
    return [Draw((rates[0] * a, rates[1] * b), fp, fn) for (a, b), fp, fn in zip(factors, *drawn.values(), strict=True)]


def find_ambiguous(adata: AnnData) -> Bools | None:
    """Which missing calls were ambiguous rather than absent, if the file said so."""
    return adata.to_df("ambiguous").to_numpy() == 1 if "ambiguous" in adata.layers else None
