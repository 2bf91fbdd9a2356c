"""The assignment of RNA cells to clones as users call it."""

from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo.plugin import (
    GenesLike,
    InputError,
    Result,
    clone_medians,
    find_clones,
    generator,
    palette_of,
    run_tasks,
    warn,
)
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.blas import one_blas_thread
from scphylo_core.runtime.errors import check_between, examples
from scphylo_core.runtime.parallel import blocks
from scphylo_rna import model
from scphylo_rna.counts import Counts
from scphylo_rna.dosage import Blocks, Dosage, blocks_of, gene_dosage

# The model is fitted to at most this many cells, and then applied to all.
_MOST_FITTED = 2000
# This share of the genes, the most expressed, is left out. They would rule their blocks, and vary for other reasons.
_TOP_SHARE = 0.01
# There is a signal if the gain passes so many times the largest of so many gains of shifted profiles, by this margin.
_N_NULLS = 9
_NULL_FACTOR = 2
_NULL_MARGIN = 5


def assign_rna(
    rna: AnnData,
    adata: AnnData,
    *,
    clones: str | None = None,
    genes: GenesLike | None = None,
    layer: str | None = None,
    min_probability: float = 0.9,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
) -> Result:
    """Give each RNA cell to one of the clones that were found in the DNA of other cells of the same tumour.

    A gene's expression is taken to follow its copy number. Only the contrasts between cells tell of that, so give all
    of a patient's samples together. If the clones explain the cells no better than profiles that were shifted along
    the genome, there is no signal: no cell is named, and a warning says so.

    Parameters
    ----------
    rna
        Raw counts of cells by genes. Remove the cells that are not the tumour's, unless the DNA has normal cells too.
    adata
        The copy numbers of the DNA's cells, with their clones.
    clones
        The column of `adata.obs` with the clones; by default `"clone"`, or else the only inferred ones.
    genes
        The places of the genes, by name, on the genome of the DNA: a BED, GTF or GFF3 file, or a table of
        :func:`~scphylo.io.read_genes`. By default, they are the columns `chr`, `start` and `end` of `rna.var`.
    layer
        The layer of `rna` with the raw counts; by default `X`.
    min_probability
        A cell is named only if one clone has at least this probability.
    rng
        Seed or Generator for the shifts, and for the cells that are fitted.
    n_jobs
        Threads; all cores by default.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes in `rna`:

    `.obs[key_added]` : category
        Each cell's clone, in the colours that it has in the DNA. It is missing where that is in doubt.
    `.obs[key_added + "_probability"]`, `.obsm[key_added + "_posterior"]`
        The probability of the likeliest clone, and that of each; see :func:`~scphylo.get.posterior`. They are NaN if
        there is no signal.
    `.uns[key_added]["extra"]`
        `has_signal`; the `gain` in log-likelihood over one clone; the `null_gains`; and the `n_genes` that were used.

    Examples
    --------
    >>> import numpy as np
    >>> from anndata import AnnData
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.clones(adata, tree="truth")
    >>> rna = AnnData(np.random.default_rng(0).poisson(2 * adata.X.clip(0)), var=adata.var)
    >>> sp.tl.assign_rna(rna, adata)
    >>> list(rna.obs["clone"].cat.categories)
    ['A', 'B', 'C', 'normal']
    """
    check_between("min_probability", min_probability, 0, 1)
    random = generator(rng)
    counts = Counts(rna, layer)
    labels = find_clones(adata, clones)
    # The largest clones come first, since those get starts of their own.
    sizes = labels.value_counts()
    if len(sizes) < 2:
        raise InputError(f"The DNA has only the clones {examples(sizes.index) or 'none'}, but two or more are needed.")
    medians = clone_medians(adata, clones).loc[list(sizes.index)]

    fitted_rows = np.sort(random.permutation(rna.n_obs)[:_MOST_FITTED])
    fitted_counts = counts.of_cells(fitted_rows)
    dosage = _of_usable_genes(gene_dosage(rna, adata, medians, genes), fitted_counts)
    first_twin = _first_twins(dosage, list(sizes.index))
    distinct = np.unique(first_twin)
    dosage = dosage._replace(copies=dosage.copies[distinct])
    own_blocks = blocks_of(dosage, rna.n_vars)
    shifts = random.integers(len(dosage.columns), size=_N_NULLS, endpoint=False)
    null_blocks = [blocks_of(dosage.shifted(_at_least_a_tenth(shift, dosage)), rna.n_vars) for shift in shifts]

    with one_blas_thread():
        gain, fit = _gain(fitted_counts, own_blocks)
        null_gains = [gain for gain, _ in run_tasks(partial(_gain, fitted_counts), null_blocks, n_jobs=n_jobs)]
        has_signal = gain > _NULL_FACTOR * max(0, *null_gains) + _NULL_MARGIN
        posterior = np.full((rna.n_obs, len(sizes)), np.nan)
        if has_signal:
            posterior[:] = 0
            posterior[:, distinct] = _posterior(counts.in_blocks(own_blocks.members), own_blocks, fit)
    if not has_signal:
        warn(
            f"There is no signal of these clones in the RNA, so no cell is named: they gain {gain:,.0f} log units over "
            f"one clone, and shifted profiles up to {max(null_gains):,.0f}. The cells may all be of one clone or of "
            "another tumour, or the clones too alike. Give all of the patient's samples together."
        )

    # Twins are named together, after the largest. Their probability is then shared out as their cells are in the DNA.
    share_among_twins = sizes.to_numpy() / np.bincount(first_twin, sizes)[first_twin]
    in_order = sizes.index.get_indexer(labels.cat.categories)
    of_profiles = posterior[:, in_order]
    of_clones = (posterior[:, first_twin] * share_among_twins)[:, in_order]

    names = [str(name) for name in labels.cat.categories]
    table = pd.DataFrame({"dna_share": sizes.to_numpy()[in_order] / sizes.sum()}, index=names)
    return Result(
        obs={"": _labels(of_profiles, names, min_probability), "probability": of_profiles.max(axis=1)},
        obsm={"posterior": of_clones.astype(np.float32)},
        colours={"": palette_of(adata, str(labels.name))},
        tables={"shares": table.assign(rna_share=pd.DataFrame(of_clones).mean().to_numpy())},
        uns={"has_signal": has_signal, "gain": gain, "null_gains": null_gains, "n_genes": len(dosage.columns)},
    )


def _of_usable_genes(dosage: Dosage, counts: sparse.csr_array) -> Dosage:
    """The dosage of the genes that are expressed in these cells, but not among the very highest."""
    totals = counts.sum(axis=0)[dosage.columns]
    is_usable = totals > 0
    n_top = int(_TOP_SHARE * is_usable.sum())
    is_usable[np.argsort(-totals, kind="stable")[:n_top]] = False
    usable = dosage.of_genes(is_usable)
    if not (usable.copies != usable.copies[0]).any():
        raise InputError(
            f"The clones have the same relative copy numbers at all {is_usable.sum():,} genes that are expressed and "
            "have a place, so RNA cannot tell them apart. A doubling alone changes no ratio."
        )
    return usable


def _first_twins(dosage: Dosage, names: list[object]) -> Ints:
    """For each clone, the first one with the same dosage at every gene, which is mostly itself. Warns of the others."""
    _, first_of_profile, profile = np.unique(dosage.copies, axis=0, return_index=True, return_inverse=True)
    first_twin = first_of_profile[profile.ravel()]
    for clone, first in enumerate(first_twin):
        if clone != first:
            warn(
                f"The clone {names[clone]!r} has the same copy numbers as the larger {names[first]!r} at all of these "
                f"genes. Cells that are named {names[first]!r} may be of either."
            )
    return first_twin


def _at_least_a_tenth(shift: int, dosage: Dosage) -> int:
    """A shift from 0 to the number of genes, squeezed so that it moves them a tenth of the way round or more.

    After a shorter one, a chromosome would keep some of its own copy numbers, and the null some of the signal.
    """
    return round(0.1 * len(dosage.columns) + 0.8 * shift)


def _gain(counts: sparse.csr_array, own_blocks: Blocks) -> tuple[float, model.Fit]:
    """The log-likelihood of the mixture over that of one clone, and the mixture's fit."""
    block_counts = (counts @ own_blocks.members).toarray()
    one_clone = model.fit_one_clone(block_counts)
    fit = model.fit_mixture(block_counts, own_blocks.copies, one_clone)
    return fit.log_likelihood - one_clone.log_likelihood, fit


def _posterior(block_counts: Floats, own_blocks: Blocks, fit: model.Fit) -> Floats:
    """Each cell's probability of each clone, as cells by clones."""
    parts = blocks(*block_counts.shape)
    log_likelihoods = [model.clone_log_likelihoods(block_counts[part], fit, own_blocks.copies) for part in parts]
    posterior = model.cell_probabilities(np.vstack(log_likelihoods))
    # A cell without counts would otherwise be named by the shares alone.
    posterior[block_counts.sum(axis=1) == 0] = np.nan
    return posterior


def _labels(posterior: Floats, names: list[str], min_probability: float) -> pd.Categorical:
    """The likeliest clone of each cell that has a likely one, with only the clones that are used as categories."""
    known = np.nan_to_num(posterior, nan=-1)
    codes = np.where(known.max(axis=1) >= min_probability, known.argmax(axis=1), -1)
    # scanpy refuses to compare groups if one of them has a single cell.
    is_alone = np.bincount(codes + 1)[codes + 1] == 1
    codes[is_alone] = -1
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object)).remove_unused_categories()
