"""From reads to states per haplotype, by the published rules or by the default's."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import MISSING, Bins, InputError, find_states, warn
from scphylo_chisel.haplotypes import phase_haplotypes
from scphylo_chisel.options import CallOptions
from scphylo_chisel.signals import Signals
from scphylo_chisel.stages import Depths, Run
from scphylo_chisel.states import Caller
from scphylo_chisel.steady import call_alleles, call_totals
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.errors import MissingError, examples
from scphylo_core.runtime.progress import notify

# A cell's ploidy is in doubt below this score. From this share of such cells on, that is worth a word.
_DOUBTFUL_SCORE = 0.5
_MANY_DOUBTFUL = 0.25


class Haplotypes(NamedTuple):
    """The states per haplotype, and what else the call has to store. All bins are in genome order.

    Attributes
    ----------
    states
        The two haplotypes by cells by bins, as int16; -1 where there are no reads.
    is_unphased
        For each bin, whether only its total is known, since its chromosome has no phased SNP.
    layers, obs, var, notes
        Entries for the Result. They are empty if the states were given.
    """

    states: Ints
    is_unphased: Bools
    layers: dict[str, Array]
    obs: dict[str, Array]
    var: dict[str, Array]
    notes: dict[str, Any]


class _AlleleSpecific(NamedTuple):
    """States before they are phased between bins. The matrices are cells by bins.

    Attributes
    ----------
    signals
        What the states were called from, with the depth ratios after all corrections.
    major, minor
        The copies of the commoner and of the rarer haplotype.
    ploidy_score
        For each cell, from 0 to 1, how clearly its scale beat the others.
    bin_clusters
        Each bin's cluster; of several clusterings, the first.
    masked
        Why each bin was masked, or ""; None under the published rules, which mask nothing.
    """

    signals: Signals
    major: Ints
    minor: Ints
    is_b_major: Bools
    is_missing: Bools
    is_unphased: Bools
    ploidy_score: Floats
    bin_clusters: Ints
    notes: dict[str, Any]
    masked: Array | None = None


def stored_haplotypes(adata: AnnData) -> Haplotypes:
    """The states per haplotype that the AnnData already holds."""
    sources = find_states(adata, "state" if "state" in adata.layers else None).haplotypes()
    if not sources:
        raise MissingError("`call_states=False` needs states per haplotype, in the layers 'A' and 'B'.")
    states = np.array([source.load().astype(np.int16) for source in sources.values()])
    return Haplotypes(states, np.zeros(adata.n_vars, bool), layers={}, obs={}, var={}, notes={})


def call_haplotypes(run: Run, options: CallOptions, windows: Floats) -> Haplotypes:
    """Call the states per haplotype from the reads. `windows` holds each cell's lowest and highest allowed ploidy."""
    given_clusters = None if options.bin_clusters is None else run.given_clusters(options.bin_clusters)
    # The published rules have no way to use a known ploidy.
    if (run.is_paper or given_clusters is not None) and options.ploidy is None:
        calls = _call_as_published(run, options, given_clusters)
    else:
        calls = _call_steadily(run, options, given_clusters, windows)

    major = calls.major.astype(np.int16)
    minor = calls.minor.astype(np.int16)
    is_masked = None if calls.masked is None else calls.masked != ""
    phased = phase_haplotypes(major, minor, calls.is_b_major, run.bins.opens_chromosome, is_masked)
    states = np.array([phased.a, phased.b])
    np.copyto(states, MISSING, where=calls.is_missing)
    var = {"cluster": calls.bin_clusters}
    if calls.masked is not None:
        var["masked"] = calls.masked
    return Haplotypes(
        states,
        calls.is_unphased,
        layers=_signal_layers(calls.signals, phased.is_swapped),
        obs={"ploidy_score": calls.ploidy_score, "certainty": calls.ploidy_score},
        var=var,
        notes=calls.notes,
    )


def _call_as_published(run: Run, options: CallOptions, given_clusters: Ints | None) -> _AlleleSpecific:
    """Give each cluster of bins one state in each cell, at the scale that the BIC prefers."""
    signals, depths = _read_signals(run, options, as_published=True)
    clusters = given_clusters
    if clusters is None:
        [clusters] = run.clusterings(signals, options.n_clusterings)
    caller = Caller(clusters, run.bins.widths.astype(float), options.sensitivity, options.max_ploidy)
    states = run.call(signals, caller)
    # These rules take a bin without SNP reads as balanced, so such a chromosome is named but keeps its states.
    _check_snp_coverage(run.bins, signals)

    # No depth in a whole cell, or in a whole bin, is a lack of data rather than of copies.
    is_empty_cell = signals.ratios.max(axis=1, keepdims=True) == 0
    is_empty_bin = signals.ratios.max(axis=0) == 0
    return _AlleleSpecific(
        signals=signals,
        major=states.major,
        minor=states.minor,
        is_b_major=signals.b > signals.a,
        is_missing=is_empty_cell | is_empty_bin,
        is_unphased=np.zeros(len(run.bins), bool),
        ploidy_score=states.ploidy_score,
        bin_clusters=clusters,
        notes={"normal": depths.normal},
    )


def _call_steadily(run: Run, options: CallOptions, given_clusters: Ints | None, windows: Floats) -> _AlleleSpecific:
    """Call each cell's totals from its depth, and then divide them between the haplotypes."""
    bins = run.bins
    signals, depths = _read_signals(run, options, as_published=False)
    evidence = replace(run.evidence, control=depths.control)
    if options.gc is False:
        evidence = replace(evidence, gc=np.full(len(bins), np.nan))
    totals = call_totals(signals, evidence, windows, options.sensitivity, run.n_jobs)
    signals = signals._replace(ratios=totals.ratios)
    _report_doubt(totals.scales.certainty)

    clusterings = run.clusterings(signals, options.n_clusterings) if given_clusters is None else [given_clusters]
    alleles = call_alleles(signals, totals, clusterings, run.n_jobs)
    return _AlleleSpecific(
        signals=signals,
        major=totals.states.clip(0) - alleles.minors,
        minor=alleles.minors,
        is_b_major=alleles.is_b_major,
        is_missing=totals.states < 0,
        is_unphased=_check_snp_coverage(bins, signals),
        ploidy_score=totals.scales.certainty,
        bin_clusters=clusterings[0],
        notes={"normal": depths.normal, "phasing_error": alleles.error},
        masked=totals.masked,
    )


def _read_signals(run: Run, options: CallOptions, *, as_published: bool) -> tuple[Signals, Depths]:
    """The checked signals, and the depths that they were made from."""
    depths = run.depths(options.normal, options.gc, as_published=as_published)
    a, b = run.alleles(options.block_size, depths.ratios)
    signals = Signals(depths.ratios, depths.counts, a, b)
    _check_reads(run.adata, signals)
    return signals, depths


def _signal_layers(signals: Signals, is_swapped: Bools) -> dict[str, Array]:
    """The layers of depth ratios, of SNP reads, and of their share on haplotype B after phasing."""
    reads = signals.a + signals.b
    reads_on_b = np.where(is_swapped, signals.a, signals.b)
    baf = np.divide(reads_on_b, reads, out=np.full(reads.shape, np.nan), where=reads > 0)
    return {
        "rdr": signals.ratios.astype(np.float32),
        "baf": baf.astype(np.float32),
        "snp_reads": reads.astype(np.int32),
    }


def _report_doubt(ploidy_score: Floats) -> None:
    """Say so if the ploidy of many cells is in doubt."""
    n_cells = len(ploidy_score)
    n_doubtful = int((ploidy_score < _DOUBTFUL_SCORE).sum())
    if n_doubtful >= _MANY_DOUBTFUL * n_cells:
        notify(
            f"scphylo: the ploidy of {n_doubtful:,} of {n_cells:,} cells is in doubt, as their depth is noisy or "
            "another scale fits as well. `obs['chisel_certainty']` tells which. If you know it, give `ploidy=`."
        )


def _check_snp_coverage(bins: Bins, signals: Signals) -> Bools:
    """Warn of autosomes without a read at a phased SNP. Returns for each bin whether its chromosome has none."""
    reads_per_bin = signals.a.sum(axis=0) + signals.b.sum(axis=0)
    reads_per_chromosome = np.add.reduceat(reads_per_bin, bins.edges[:-1])
    lacks_snps = np.repeat(reads_per_chromosome == 0, np.diff(bins.edges))

    # A man's X and Y have no heterozygous SNPs, so they need no word.
    names = pd.unique(bins.chromosome[lacks_snps & ~bins.is_sex])
    if len(names):
        warn(
            f"There are no reads at phased SNPs on chromosome {examples(names, 25)}, so "
            "the haplotypes are not known there. Check that the VCF covers it, under a name that the alignments have."
        )
    return lacks_snps


def _check_reads(adata: AnnData, signals: Signals) -> None:
    """Refuse a sample without reads or without SNP reads, and warn of single cells that lack them."""
    has_reads = signals.ratios.any(axis=1)
    has_snp_reads = signals.a.any(axis=1) | signals.b.any(axis=1)
    if not has_reads.any() or not has_snp_reads.any():
        lacking = "SNP reads" if has_reads.any() else "reads"
        raise InputError(
            f"There are no {lacking} in any bin. Check that the reads, the SNPs and the bins are of one genome build."
        )
    is_unread = ~has_reads | ~has_snp_reads
    if is_unread.any():
        warn(
            f"{is_unread.sum()} cells have no reads, or none at SNPs ({examples(adata.obs_names[is_unread])}). Without "
            "reads their states are missing; without SNP reads their alleles are guessed to be balanced."
        )
