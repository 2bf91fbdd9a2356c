"""Which tools `sp.run` calls for each kind of input."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from anndata import AnnData

import scphylo_tl as tl
from scphylo._pipeline.cells import CellFilter, with_cure
from scphylo._pipeline.genome import (
    add_gc,
    add_satellites,
    drop_blacklisted,
    genome_with_bands,
    has_places,
)
from scphylo._pipeline.steps import Analysis, StepListener, draft_of
from scphylo_api import pp
from scphylo_api.get._names import GenesLike, find_genes
from scphylo_core.numerics.rng import Seed
from scphylo_core.runtime.errors import InputError, check_count
from scphylo_core.runtime.files import PathLike
from scphylo_data.genome.bands import known_assemblies
from scphylo_data.inputs.genotypes import MIN_DEPTH, has_counts
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.reads import has_alleles
from scphylo_data.inputs.root import ROOT_KEY, checked_root
from scphylo_data.inputs.states import holds_counts, holds_ratios
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import become, check_key, write_result
from scphylo_methods.copy_number.quality import MIN_QUALITY
from scphylo_pl._report.entry import RUN_KEY

# A panel with at most this many variants is taken to have been chosen by hand.
_MOST_CHOSEN_VARIANTS = 30
# With fewer cells than this, the data are from plates, and the filters for droplets do not suit them.
_FEWEST_DROPLETS = 300

Ploidy = str | float | tuple[float, float] | None


def run(
    adata: AnnData,
    *,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
    blacklist: PathLike | pd.DataFrame | None = None,
    ploidy: Ploidy = None,
    root_copy_number: int | None = None,
    min_quality: float | None = MIN_QUALITY,
    keep_replicating: bool = False,
    keep_all_cells: bool = False,
    n_clones: int | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    on_step: StepListener | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Run the whole analysis, from read counts, copy numbers or variants to a tree, its clones and their events.

    This is what the command `scphylo run` computes. The steps depend on the kind of data:

    - **Read counts** get their GC content, and are called by :func:`~scphylo.tl.chisel` if they have SNPs, or else by
      :func:`~scphylo.tl.call_cn`. Both mask the bins in which reads mislead. The calls go on as copy numbers.
    - **Depth ratios** are scaled to copy numbers by :func:`~scphylo.tl.call_cn`, and go on as those.
    - **Copy numbers** go through :func:`~scphylo.pp.flag_replicating`, :func:`~scphylo.pp.filter_cells`,
      :func:`~scphylo.tl.sitka`, :func:`~scphylo.tl.clones` and :func:`~scphylo.tl.ancestral_profiles`.
    - **Variants** go through :func:`~scphylo.pp.filter_panel` if they are an unfiltered panel of droplets, or else
      :func:`~scphylo.pp.filter_variants`; and then through the model of :func:`~scphylo.tl.panel_tree`.

    The filters remove cells, blacklisted bins or variants from `adata`, and :func:`~scphylo.get.removed` lists them.
    If a step fails, `adata` stays as it was.

    Parameters
    ----------
    adata
        Cells by bins, or cells by variants.
    genome
        The genome, for the bins' GC content, the satellite bands that are masked in read counts, and the names of
        events: `"hg19"` or `"hg38"`. For the GC content alone, it can be a FASTA file or a table of windows; for the
        bands and names alone, `"hs1"` or a file of bands. Alignments to hg19, hg38 and hs1 are recognised.
    genes
        The genes by which :func:`~scphylo.pl.report` names events, variants and regions: a BED, GTF or GFF3 file, or a
        table of :func:`~scphylo.io.read_genes`.
    blacklist
        A BED file, or a DataFrame of `chr`, `start` and `end` (1-based, closed). Bins that overlap it are removed.
    ploidy
        For read counts and ratios, what is known of the tumour's ploidy: a number, a window such as `(1.5, 2.5)`, or a
        column of `obs`.
    root_copy_number
        The copies of each autosome in a normal cell, if that is not 2. It is kept in `.uns["root_copy_number"]`, where
        the other tools find it.
    min_quality
        The least quality of a kept cell, by :func:`~scphylo.tl.call_cn` or by its metrics. `None` turns the check off.
    keep_replicating
        Keep the cells that are flagged as being in S phase, if they pass the other checks.
    keep_all_cells
        Skip the filter of cells, as for cells that you have chosen already.
    n_clones
        How many clones to cut from a tree of copy numbers; by default, as many as stand out.
    rng
        Seed or Generator.
    n_jobs
        Threads; all cores by default.
    on_step
        A function to call after each step, with the step's name and the data so far, which it must not change. Use it
        to look at the cells before they are filtered.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Each tool stores its result under its usual key, so the clones are in:

    `.obs["clone"]`
        For read counts and copy numbers.
    `.obs["siclonefit_clone"]`
        For variants, as the panel model is run through :func:`~scphylo.tl.siclonefit`.

    The warnings, the steps' remarks and the genes are kept in `.uns["scphylo_run"]`, for :func:`~scphylo.pl.report`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.run(adata)
    >>> list(adata.obs["clone"].cat.categories)
    ['A', 'B', 'C', 'normal']
    """
    check_adata(adata)
    check_key(adata, RUN_KEY)
    if n_clones is not None:
        check_count("n_clones", n_clones)
    cell_filter = CellFilter(min_quality, keep_replicating, keep_all_cells)
    is_panel = holds_variants(adata)
    if is_panel and not adata.n_vars:
        raise InputError(
            f"These {adata.n_obs:,} cells have no variant, so there are no clones to find. Give this sample together "
            "with others of the patient, as in `scphylo run first.csv second.csv` or `sp.io.read_snv([first, second])`."
        )
    needs_calls = not is_panel and holds_counts(adata)
    if ploidy is not None and not needs_calls:
        held = "variants" if is_panel else "called copy numbers"
        raise InputError(f"`ploidy` (--ploidy) is for calling copy numbers, but the data hold {held}. Drop it.")
    naming_genome = genome_with_bands(adata, genome)
    tables = {}
    if genes is not None:
        # The table is stored, as its file may be gone by the time that a report is made.
        tables["genes"] = find_genes(genes, adata)[["chr", "start", "end", "name"]].reset_index(drop=True)

    analysis = Analysis(draft_of(adata), on_step)
    if root_copy_number is not None:
        if is_panel:
            raise InputError(
                "`root_copy_number` (--root-copy-number) is for bins, but the data hold variants. Drop it."
            )
        analysis.adata.uns[ROOT_KEY] = checked_root(root_copy_number)
    has_reads = needs_calls and not holds_ratios(adata)
    if has_reads:
        add_satellites(analysis.adata, genome)
    analysis.step(add_gc, genome=genome, has_reads=has_reads)
    if blacklist is not None:
        analysis.step(drop_blacklisted, blacklist=blacklist)
    if is_panel:
        if n_clones is not None:
            analysis.warn_of_unused("n_clones", "on variants, whose model finds the number of clones itself")
        if naming_genome is not None and not has_places(adata):
            analysis.warn_of_unused("genome", "on variants whose positions are not known")
        if genes is not None and not has_places(adata):
            analysis.warn_of_unused("genes", "on variants whose positions are not known")
        for option in cell_filter.given():
            analysis.warn_of_unused(option, "on variants, whose cells are not filtered")
        tree = _analyse_variants(analysis, rng, n_jobs)
    else:
        caller = _call_copy_numbers(analysis, ploidy, rng, n_jobs) if needs_calls else None
        cell_filter.apply(analysis, caller)
        tree = _analyse_copy_numbers(analysis, caller, n_clones, rng, n_jobs)

    draft = analysis.adata
    record = {
        "tree": tree,
        "tree_id": draft.uns[tree]["id"],
        # A file of bands may be gone by the time that a report is made, so only a name is kept.
        "genome": naming_genome if naming_genome and str(naming_genome).lower() in known_assemblies() else "",
        "warnings": np.array(analysis.messages, object),
        "remarks": np.array(analysis.remarks, object),
    }
    params = {"genome": genome, "blacklist": blacklist, "ploidy": ploidy, "n_clones": n_clones, "rng": rng}
    params[ROOT_KEY] = root_copy_number
    params |= asdict(cell_filter)
    write_result(draft, RUN_KEY, Result(uns=record, tables=tables), tool="run", params=params)
    if copy:
        return draft
    become(adata, draft)
    return None


def _call_copy_numbers(analysis: Analysis, ploidy: Ploidy, rng: Seed, n_jobs: int | None) -> str:
    """Call copy numbers from read counts. Returns the key of the calls."""
    if has_alleles(analysis.adata):
        analysis.step(tl.chisel, ploidy=ploidy, rng=rng, n_jobs=n_jobs)
        return "chisel"
    analysis.step(tl.call_cn, ploidy=ploidy, n_jobs=n_jobs)
    return "call_cn"


def _analyse_copy_numbers(
    analysis: Analysis, layer: str | None, n_clones: int | None, rng: Seed, n_jobs: int | None
) -> str:
    """Infer the cells' tree, its clones and its events. Returns the key of the tree."""
    analysis.step(tl.sitka, layer=layer, rng=rng, n_jobs=n_jobs)
    analysis.step(tl.clones, tree="sitka", layer=layer, n_clones=n_clones)
    analysis.step(tl.ancestral_profiles, tree="sitka", layer=layer)
    return "sitka"


def _analyse_variants(analysis: Analysis, rng: Seed, n_jobs: int | None) -> str:
    """Filter the variants, and infer the clones and their tree. Returns the key of the tree."""
    variant_filter = pp.filter_panel if _is_unfiltered_panel(analysis.adata) else pp.filter_variants
    try:
        analysis.step(variant_filter)
    except InputError as error:
        cure = (
            f"Loosen the checks of `sp.pp.{variant_filter.__name__}` and then call `sp.tl.panel_tree`, or use "
            "`scphylo panel-tree`, which does not filter."
        )
        raise with_cure(error, cure) from None
    # The default of `siclonefit` is `panel_tree`. It is called by this name, as programs read the results under it.
    analysis.step(tl.siclonefit, rng=rng, n_jobs=n_jobs)
    return "siclonefit"


def _is_unfiltered_panel(snvs: AnnData) -> bool:
    """Whether these are all the variants that a deep panel of droplets saw, of which most are not the tumour's."""
    if snvs.n_vars <= _MOST_CHOSEN_VARIANTS or snvs.n_obs < _FEWEST_DROPLETS:
        return False
    return not has_counts(snvs) or snvs.layers["total"].mean() >= 2 * MIN_DEPTH
