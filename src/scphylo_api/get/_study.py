"""Clones across the samples of a study: their shares, their differences, their fitness and their migrations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._keys import find_result, has_table
from scphylo_api.get._names import GenesLike, with_names
from scphylo_core.runtime.errors import InputError, MissingError, check_between, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.samples import in_order
from scphylo_data.storage.checks import obs_column
from scphylo_data.storage.store import Stored
from scphylo_methods.clones.batches import warn_of_batch_clones
from scphylo_methods.clones.comparing import cells_of_clones, differing_regions, states_of_clones
from scphylo_methods.clones.shares import find_clones

_COUNT_COLUMNS = ("clone", "n_cells", "share", "low", "high")


def clone_counts(
    adata: AnnData, by: str | Sequence[str] = "sample", *, clones: str | None = None, level: float = 0.95
) -> pd.DataFrame:
    """The cells and the share of each clone in each group of cells, with an interval for that share.

    The interval is Jeffreys's: for k of n cells, the middle of Beta(k + 1/2, n - k + 1/2). It covers the sampling of
    cells, but not the difference between two mice. Likely doublets and cells without a clone do not count.

    Parameters
    ----------
    adata
        The cells.
    by
        One or more columns of `obs`. Ordered categories keep their order; other labels are sorted with their numbers
        as numbers, so that X2 comes before X10.
    clones
        The column of `obs` with the clones; by default `"clone"`, or else the only inferred ones.
    level
        The probability that the interval covers.

    Returns
    -------
    A row for each group and clone, also where that has no cells: the columns `by`, `clone`, `n_cells`, `share`, `low`
    and `high`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> list(sp.get.clone_counts(adata, "sample", clones="true_clone").columns)
    ['sample', 'clone', 'n_cells', 'share', 'low', 'high']
    """
    from scipy import stats

    check_between("level", level, 0, 1)
    labels = find_clones(adata, clones)
    columns = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    if not columns or set(columns) & set(_COUNT_COLUMNS):
        raise InputError(f"`by` needs a column of `obs`, under another name than {examples(_COUNT_COLUMNS, 5)}.")
    cells = pd.DataFrame({column: in_order(obs_column(adata, column)) for column in columns})
    cells = cells.assign(clone=labels).dropna()
    if cells.empty:
        raise InputError(f"No cell has both a clone and a value in {examples(columns)}.")
    warn_of_batch_clones(adata, clones)

    by_clone = cells.groupby([*columns, "clone"], observed=True).size().unstack("clone", fill_value=0)
    by_clone = by_clone.sort_index().sort_index(axis=1)
    table = by_clone.stack(future_stack=True).rename("n_cells").reset_index()
    n_in_clone = table["n_cells"].to_numpy()
    n_in_group = np.repeat(by_clone.sum(axis=1).to_numpy(), by_clone.shape[1])
    low, high = stats.beta.interval(level, n_in_clone + 0.5, n_in_group - n_in_clone + 0.5)
    # The interval must hold the share that was seen, also if that is 0 or 1.
    share = n_in_clone / n_in_group
    return table.assign(share=share, low=np.minimum(low, share), high=np.maximum(high, share))


def clone_differences(
    adata: AnnData,
    clone: object,
    reference: object,
    *,
    clones: str | None = None,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
) -> pd.DataFrame:
    """The regions in which the median copy numbers of two clones differ.

    A bin counts only if it parts the clones' cells, and not just their medians: the shares of the cells that reach the
    higher state must differ by over a half. A region runs on across other bins, and across gaps.

    Parameters
    ----------
    adata
        Cells by bins.
    clone, reference
        The labels of the two clones.
    clones
        The column of `obs` with the clones; by default `"clone"`, or else the only inferred ones.
    genome
        Name places by their bands in this genome: `"hg19"`, `"hg38"`, another that bioframe has, or a file like UCSC's
        cytoBand.txt.
    genes
        Name the genes in each region, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`.

    Returns
    -------
    A row for each region, in genome order: `chr`, `start`, `end`, `copies`, `reference_copies`, the `n_bins` that
    count, and the `length` in bases. `band` and `genes` are added on request.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> regions = sp.get.clone_differences(adata, "clone1", "clone2", clones="true_clone")
    >>> bool((regions["copies"] != regions["reference_copies"]).all())
    True
    """
    labels = find_clones(adata, clones)
    label_of_text = {str(label): label for label in labels.cat.categories}
    for name in (clone, reference):
        if str(name) not in label_of_text:
            raise MissingError(f"There is no clone {name!r}, only {examples(label_of_text, 20)}.")
    wanted = [label_of_text[str(name)] for name in (clone, reference)]
    states = states_of_clones(adata, clones)
    cells, reference_cells = cells_of_clones(states, labels, wanted)
    regions = differing_regions(cells, reference_cells, states.bins)
    return with_names(regions.assign(name=""), adata, genome, genes).drop(columns="name")


def fitness(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """Each clone's selection coefficient, from :func:`~scphylo.tl.fitness`.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default `"fitness"`, or else the only such result.

    Returns
    -------
    A row for each group and clone: the column that was given as `by`, if any; `clone`; its `n_cells` over all times;
    its `fitness`, which is how much faster than the `reference` clone it grows, in natural logs for each unit of time;
    the 95% interval from `low` to `high`; and `p_fittest`, the probability that it is the fittest of its group.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> adata.obs["passage"] = [1, 2, 3, 4] * 25
    >>> sp.tl.fitness(adata, "passage", clones="true_clone")
    >>> list(sp.get.fitness(adata).columns)
    ['clone', 'n_cells', 'fitness', 'low', 'high', 'p_fittest', 'reference']
    """
    return stored_study(adata, key, "fitness").table("fitness")


def seeding(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """The migrations of the best history, from :func:`~scphylo.tl.seeding`. Other histories may be as short.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default `"seeding"`, or else the only such result.

    Returns
    -------
    A row for each migration: the column that was given as `by`, if any; the `clone` that moved; its `source` and
    `target`; the `support` of that route, which is the share of the shortest histories that use it; and the clone's
    `source_share` and `target_share` of the cells at the two sites.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.clones(adata, tree="truth")
    >>> adata.obs["site"] = ["liver" if clone == "B" else "breast" for clone in adata.obs["clone"]]
    >>> sp.tl.seeding(adata, "site", primary="breast")
    >>> sp.get.seeding(adata)[["clone", "source", "target"]].iloc[0].tolist()
    ['B', 'breast', 'liver']
    """
    return stored_study(adata, key, "seeding").table("seeding")


def routes(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """Every route between two sites that any of the shortest histories of :func:`~scphylo.tl.seeding` uses.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default `"seeding"`, or else the only such result.

    Returns
    -------
    A row for each route: the column that was given as `by`, if any; `source` and `target`; the `support`; and the
    `n_migrations` by that route in the best history, which may be 0.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.clones(adata, tree="truth")
    >>> adata.obs["site"] = ["liver" if clone == "B" else "breast" for clone in adata.obs["clone"]]
    >>> sp.tl.seeding(adata, "site", primary="breast")
    >>> list(sp.get.routes(adata).columns)
    ['source', 'target', 'support', 'n_migrations']
    """
    return stored_study(adata, key, "seeding").table("routes")


def stored_study(adata: AnnData, key: str | None, tool: str) -> Stored:
    """The result of `sp.tl.fitness` or `sp.tl.seeding`, each of which has a table under the name of its `tool`."""
    cure = f"Run `sp.tl.{tool}` first."
    return find_result(adata, key, usual_key=tool, has_part=has_table(tool), part=f"result of {tool}", cure=cure)
