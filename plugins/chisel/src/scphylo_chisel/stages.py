"""CHISEL's stages, each taking from the AnnData what an earlier one would have made."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import (
    BinEvidence,
    Bins,
    Control,
    ExecutorLike,
    InputError,
    Snps,
    find_control,
    find_snps,
    read_matrix,
    run_tasks,
)
from scphylo_chisel import depth
from scphylo_chisel.blocks import BinSnps, phase_bin
from scphylo_chisel.clustering import Clustering, choose_k, k_medians, varied_cells
from scphylo_chisel.options import has_phased_bins
from scphylo_chisel.signals import Signals
from scphylo_chisel.states import Caller, CellStates
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import MissingError, examples
from scphylo_core.runtime.parallel import blocks, stream_tasks
from scphylo_core.runtime.progress import notify

# A matrix whose median is no higher than this holds copy numbers rather than read counts.
_HIGHEST_TYPICAL_STATE = 8
# Diploid cells needed for a pseudo-normal; fewer would add their own noise to every cell.
_LEAST_DIPLOID = 5
_MATCHED_NORMAL = "matched normal"
# The original program tests for switch errors at this level, divided by this many tests for each SNP.
_SWITCH_LEVEL = 0.05
_TESTS_PER_SNP = 20
# Cells on which bins are clustered, which bounds the time.
_CELLS_CLUSTERED = 2000
# The fewest clusters of bins, so that the events of rare clones get their own, if each then has this many bins.
_LEAST_CLUSTERS = 40
_BINS_PER_CLUSTER = 10
# The cells and bins that one task calls.
_ENTRIES_PER_TASK = 50_000


class Depths(NamedTuple):
    """Depth `ratios` of cells by bins, the `counts` that weigh them, and the `normal` that they are relative to.

    `control` holds the reads of that normal, if they are known.
    """

    ratios: Floats
    counts: Floats
    normal: str
    control: Control | None = None


class _Effort(NamedTuple):
    """How hard k-medians tries: in `n_tasks` tasks, each of which keeps the best of `n_restarts` restarts."""

    n_tasks: int
    n_restarts: int


# The original program takes the best of 200 restarts. The default needs only a rough number of clusters.
_PUBLISHED_EFFORT = _Effort(n_tasks=20, n_restarts=10)
_QUICK_EFFORT = _Effort(n_tasks=4, n_restarts=1)
_ONE_TRY = _Effort(n_tasks=1, n_restarts=1)


@dataclass(frozen=True)
class Run:
    """What all stages share. Every matrix that they return has its bins in genome order."""

    adata: AnnData
    bins: Bins
    is_paper: bool
    random: np.random.Generator
    n_jobs: int | None
    executor: ExecutorLike | None

    @cached_property
    def evidence(self) -> BinEvidence:
        """What `var` says of the bins, apart from a control."""
        return BinEvidence.of(self.adata, self.bins)

    def depths(self, normal: str, gc: bool | None, *, as_published: bool) -> Depths:
        """Depth ratios against `normal`. With `as_published`, the original's rules apply, which remove GC bias here."""
        counts = self._read_counts()
        gc_content = self._per_bin("gc")
        if gc and gc_content is None:
            raise _missing_column("gc")
        if normal == "matched" and "normal_reads" not in self.adata.var:
            raise _missing_column("normal_reads")

        # Given ratios are used, unless the user asks for something that is better made from the counts.
        must_correct = bool(gc) and as_published
        starts_from_counts = normal != "auto" or (must_correct and counts is not None)
        if "rdr" in self.adata.layers and not starts_from_counts:
            ratios = self._layer("rdr")
            if must_correct and gc_content is not None:
                ratios = depth.correct_gc(ratios, gc_content)
            # The original's files have a column of zeros where there was no normal.
            normal_reads = self._per_bin("normal_reads")
            has_control = normal_reads is not None and normal_reads.any()
            control = find_control(self.adata, self.bins, self.evidence.mappability) if has_control else None
            return Depths(ratios, ratios * self.bins.widths if counts is None else counts, "given", control)

        depths = self._depths_from_counts(counts, normal, gc_content, as_published)
        # A matched normal has about the cells' GC bias, so the original corrects against it only on request.
        wants_correction = depths.normal != _MATCHED_NORMAL if gc is None else gc
        if as_published and wants_correction and gc_content is not None:
            return depths._replace(ratios=depth.correct_gc(depths.ratios, gc_content))
        return depths

    def _depths_from_counts(
        self, counts: Floats | None, normal: str, gc_content: Floats | None, as_published: bool
    ) -> Depths:
        """Depth ratios against the matched normal, if there is one and `normal` allows it, or else without it."""
        if counts is None or not counts.any() or np.median(counts[counts > 0]) <= _HIGHEST_TYPICAL_STATE:
            raise MissingError(
                "CHISEL needs read counts per bin in `X` or `layers['reads']`, or depth ratios in `layers['rdr']`; "
                "what is there looks like states, or is empty. See `sp.io.count_reads` and `sp.io.read_chisel`."
            )
        if normal in ("auto", "matched"):
            control = find_control(self.adata, self.bins, self.evidence.mappability)
            if control is not None:
                return _against_control(counts, control, _MATCHED_NORMAL, as_published)
        if normal == "matched":
            raise InputError("`normal='matched'` needs reads in `var['normal_reads']`. Use `normal='auto'`.")

        depths = self._depths_without_matched_normal(counts, normal, gc_content, as_published)
        notify(f"scphylo: depth ratios are taken against {depths.normal}.")
        return depths

    def _depths_without_matched_normal(
        self, counts: Floats, normal: str, gc_content: Floats | None, as_published: bool
    ) -> Depths:
        """Depth ratios against the pooled diploid cells, or failing those against the bins' mappable widths."""
        bins = self.bins
        mappability = self._per_bin("map")
        mappable_widths = bins.widths * (1.0 if mappability is None else mappability)
        ratios = depth.depth_ratios(counts, mappable_widths)
        if normal == "none":
            return Depths(ratios, counts, "no normal")

        unbiased = ratios if gc_content is None else depth.correct_gc(ratios, gc_content)
        is_diploid = depth.diploid_cells(unbiased[:, ~bins.is_sex])
        if normal == "auto" and not as_published and is_diploid.any():
            # The paper's test also passes a nearly diploid tumour, whose events would then be divided away.
            is_diploid[is_diploid] = self.evidence.flat_cells(counts[is_diploid])
        n_diploid = is_diploid.sum()
        if normal == "diploid" and not n_diploid:
            raise InputError("No cell looks diploid, so there is no pseudo-normal. Use `normal='none'`.")
        if normal != "diploid" and n_diploid < _LEAST_DIPLOID:
            return Depths(ratios, counts, "no normal")

        pseudo_normal = Control.of(counts[is_diploid].sum(axis=0), bins, self.evidence.mappability)
        return _against_control(counts, pseudo_normal, f"{n_diploid} diploid cells", as_published)

    def alleles(self, block_size: int, ratios: Floats) -> tuple[Floats, Floats]:
        """The SNP reads on haplotypes A and B, each as cells by bins. The SNPs are phased if that is still to do."""
        if has_phased_bins(self.adata):
            return self._layer("alleleA"), self._layer("alleleB")
        snps = find_snps(self.adata)
        if snps is None:
            raise MissingError(
                "CHISEL needs reads at heterozygous SNPs: per bin in the layers 'alleleA' and 'alleleB', or per SNP "
                "as `sp.io.count_reads(..., vcf=...)` stores them."
            )
        return self._phase_snps(snps, block_size, ratios)

    def _phase_snps(self, snps: Snps, block_size: int, ratios: Floats) -> tuple[Floats, Floats]:
        """Cut each bin into blocks, phase them, and return the reads on A and on B as cells by bins."""
        n_bins = len(self.bins)
        bin_of_snp = self.bins.locate(snps.chromosome, snps.position)
        block_of_snp = (snps.position - self.bins.start[bin_of_snp]) // block_size
        if snps.phase_set is not None:
            # A block also ends where its phase set does.
            block_of_snp = block_of_snp * (snps.phase_set.max() + 1) + snps.phase_set
        order = np.lexsort((snps.position, block_of_snp, bin_of_snp))
        bounds = np.searchsorted(bin_of_snp[order], np.arange(n_bins + 1))
        switch_level = _SWITCH_LEVEL / (_TESTS_PER_SNP * max(1, len(bin_of_snp)))
        seeds = self.random.integers(2**63, size=n_bins)

        def snps_of(one_bin: slice) -> BinSnps:
            inside = order[bounds[one_bin.start] : bounds[one_bin.stop]]
            return BinSnps(
                a=snps.a[:, inside],
                b=snps.b[:, inside],
                block=block_of_snp[inside],
                depth=ratios[:, one_bin.start],
                switch_level=switch_level,
                uses_cells=not self.is_paper,
                seed=int(seeds[one_bin.start]),
            )

        a = np.empty((self.adata.n_obs, n_bins))
        b = np.empty((self.adata.n_obs, n_bins))
        for one_bin, (reads_a, reads_b) in self._stream(phase_bin, snps_of, blocks(n_bins, 1, 1), "chisel: phasing"):
            a[:, one_bin.start] = reads_a
            b[:, one_bin.start] = reads_b
        return a, b

    def given_clusters(self, clusters: Any) -> Ints:
        """Each bin's cluster, numbered from 0, from a user's labels or the name of their column in `var`."""
        var = self.adata.var
        if isinstance(clusters, str):
            if clusters not in var:
                raise MissingError(
                    f"`var` has no column {clusters!r} for `bin_clusters`, only {examples(var.columns, 10)}."
                )
            clusters = var[clusters]
        if isinstance(clusters, pd.Series) and var.index.isin(clusters.index).all():
            clusters = clusters[var.index]
        if np.shape(clusters) != (len(var),) or pd.isna(np.asarray(clusters)).any():
            raise InputError(
                f"`bin_clusters` must have one label for each of the {len(var)} bins, none of them missing."
            )
        codes, _ = pd.factorize(np.asarray(clusters)[self.bins.columns])
        return codes

    def clusterings(self, signals: Signals, n_clusterings: int) -> list[Ints]:
        """Each bin's cluster in the paper's one clustering, or else in each of `n_clusterings` quick ones."""
        if self.is_paper:
            points = signals.points(slice(None))
            k = self._number_of_clusters(points, _PUBLISHED_EFFORT)
            best = min(self._cluster(points, k, _PUBLISHED_EFFORT), key=lambda clustering: clustering.cost)
            return [best.labels]

        points = signals.points(varied_cells(signals.ratios, _CELLS_CLUSTERED, self.random))
        # The elbow ignores the events of rare clones, and the vote evens out clusters that are split needlessly.
        least_k = min(_LEAST_CLUSTERS, len(points) // _BINS_PER_CLUSTER)
        k = max(self._number_of_clusters(points, _QUICK_EFFORT), least_k)
        voters = self._cluster(points, k, _Effort(n_tasks=n_clusterings, n_restarts=2))
        return [clustering.labels for clustering in voters]

    def _number_of_clusters(self, points: Floats, effort: _Effort) -> int:
        """The number of clusters at the elbow of the cost."""

        def least_cost(k: int) -> float:
            # A single cluster is the same from every start.
            clusterings = self._cluster(points, k, _ONE_TRY if k == 1 else effort)
            return min(clustering.cost for clustering in clusterings)

        return choose_k(len(points), least_cost)

    def _cluster(self, points: Floats, k: int, effort: _Effort) -> list[Clustering]:
        """The best clustering into `k` clusters from each task."""
        seeds = self.random.integers(2**63, size=effort.n_tasks).tolist()
        task = partial(k_medians, points, k, effort.n_restarts)
        return run_tasks(task, seeds, n_jobs=self.n_jobs, executor=self.executor)

    def call(self, signals: Signals, caller: Caller) -> CellStates:
        """The states of all cells by the published rules, called in blocks of cells."""
        parts = blocks(len(signals.ratios), len(self.bins), _ENTRIES_PER_TASK)
        called = [states for _, states in self._stream(caller, signals.of_cells, parts, "chisel: calling")]
        return CellStates(
            major=np.concatenate([states.major for states in called]),
            minor=np.concatenate([states.minor for states in called]),
            ploidy_score=np.concatenate([states.ploidy_score for states in called]),
        )

    def _read_counts(self) -> Floats | None:
        """The read counts of cells by bins, if there are any."""
        source = self.adata.layers.get("reads", self.adata.X)
        if source is None:
            return None
        return read_matrix(self.adata, source, "The matrix of read counts", self.bins)

    def _layer(self, name: str) -> Floats:
        """A layer as cells by bins."""
        return read_matrix(self.adata, self.adata.layers[name], f"`layers[{name!r}]`", self.bins)

    def _per_bin(self, name: str) -> Floats | None:
        """A column of `var`, with 0 for missing values; None if there is no such column."""
        if name not in self.adata.var:
            return None
        return self.adata.var[name].to_numpy(float, na_value=0)[self.bins.columns]

    def _stream(
        self, task: Callable[[Any], Any], prepare: Callable[[slice], Any], parts: list[slice], description: str
    ) -> Iterator[tuple[slice, Any]]:
        """Yield each part with `task(prepare(part))`, computed on this run's workers."""
        return stream_tasks(task, prepare, parts, description, n_jobs=self.n_jobs, executor=self.executor)


def _against_control(counts: Floats, control: Control, name: str, as_published: bool) -> Depths:
    """Depth ratios against a control: against its very reads as in the original, or else against its exposure."""
    expected = control.reads if as_published else control.exposure * ~control.is_empty
    return Depths(depth.depth_ratios(counts, expected), counts, name, control)


def _missing_column(name: str) -> MissingError:
    return MissingError(f"`var` has no column {name!r}. `sp.io.count_reads` adds it.")
