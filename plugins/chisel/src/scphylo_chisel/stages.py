"""CHISEL's stages, each taking from the AnnData what an earlier one would have made."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import Bins, ExecutorLike, InputError, find_snps, read_matrix, run_tasks
from scphylo_chisel import depth
from scphylo_chisel.blocks import BinSnps, phase_bin
from scphylo_chisel.calling import Caller, Signals
from scphylo_chisel.clustering import Clustering, choose_k, k_medians, varied_cells
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import MissingError, examples
from scphylo_core.runtime.parallel import blocks, stream_tasks
from scphylo_core.runtime.progress import notify

# Diploid cells needed for a pseudo-normal; fewer would add their own noise to every cell.
_LEAST_DIPLOID = 5
# Cells on which bins are clustered, which bounds the time.
_CELLS_CLUSTERED = 2000
# The fewest clusters of bins, so that the events of rare clones get their own.
_LEAST_CLUSTERS = 40


class Depths(NamedTuple):
    """Depth `ratios` of cells by bins, the `counts` that weigh them, and the `normal` that they are relative to."""

    ratios: Floats
    counts: Floats
    normal: str


@dataclass(frozen=True)
class Run:
    """What all stages share."""

    adata: AnnData
    bins: Bins
    is_original: bool
    random: np.random.Generator
    n_jobs: int | None
    executor: ExecutorLike | None

    def layer(self, name: str) -> Floats:
        """A layer in genome order."""
        return read_matrix(self.adata, self.adata.layers[name], f"`layers[{name!r}]`", self.bins)

    def per_bin(self, name: str) -> Floats | None:
        """A column of `var` in genome order, if there is one."""
        return self.adata.var[name].to_numpy(float, na_value=0)[self.bins.columns] if name in self.adata.var else None

    def depths(self, normal: str, gc: bool | None, corrects: bool) -> Depths:
        """Depth ratios against `normal`. With `corrects`, GC bias goes here as in the original, and not later."""
        adata = self.adata
        bins = self.bins
        source = adata.layers.get("reads", adata.X)
        counts = None if source is None else read_matrix(adata, source, "The matrix of read counts", bins)
        content = self.per_bin("gc")
        matched = self.per_bin("normal_reads")
        mappable = self.per_bin("map")
        if (gc and content is None) or (normal == "matched" and matched is None):
            raise MissingError(
                f"`var` has no column {'gc' if gc and content is None else 'normal_reads'!r}. `sp.io.count_reads` "
                "adds it."
            )
        if "rdr" in adata.layers and normal == "auto" and not (gc and corrects and counts is not None):
            ratios = self.layer("rdr")
            if gc and corrects and content is not None:
                ratios = depth.correct_gc(ratios, content)
            return Depths(ratios, ratios * bins.widths if counts is None else counts, "given")
        if counts is None or not counts.any() or np.median(counts[counts > 0]) <= 8:
            raise MissingError(
                "CHISEL needs read counts per bin in `X` or `layers['reads']`, or depth ratios in `layers['rdr']`; "
                "what is there looks like states, or is empty. See `sp.io.count_reads` and `sp.io.read_chisel`."
            )
        if matched is not None and normal in ("auto", "matched"):
            ratios = depth.depth_ratios(counts, depth.as_if_diploid(matched, bins))
            used = "matched normal"
        else:
            ratios = depth.depth_ratios(counts, bins.widths * (1.0 if mappable is None else mappable))
            used = "no normal"
            if normal != "none":
                flat = ratios if content is None else depth.correct_gc(ratios, content)
                is_diploid = depth.diploid_cells(flat[:, ~bins.is_sex])
                if is_diploid.sum() >= (1 if normal == "diploid" else _LEAST_DIPLOID):
                    ratios = depth.depth_ratios(counts, depth.as_if_diploid(counts[is_diploid].sum(axis=0), bins))
                    used = f"{is_diploid.sum()} diploid cells"
                elif normal == "diploid":
                    raise InputError("No cell looks diploid, so there is no pseudo-normal. Use `normal='none'`.")
            notify(f"scphylo: depth ratios are taken against {used}.")
        if corrects and content is not None and (gc or (gc is None and used != "matched normal")):
            ratios = depth.correct_gc(ratios, content)
        return Depths(ratios, counts, used)

    def alleles(self, block_size: int, ratios: Floats) -> tuple[Floats, Floats]:
        """Each bin's reads on its two haplotypes, phasing the SNPs if that is still to do."""
        adata = self.adata
        bins = self.bins
        if "alleleA" in adata.layers and "alleleB" in adata.layers:
            return self.layer("alleleA"), self.layer("alleleB")
        snps = find_snps(adata)
        if snps is None:
            raise MissingError(
                "CHISEL needs reads at heterozygous SNPs: per bin in the layers 'alleleA' and 'alleleB', or per SNP "
                "as `sp.io.count_reads(..., vcf=...)` stores them."
            )
        home = bins.locate(snps.chromosome, snps.position)
        block = (snps.position - bins.start[home]) // block_size
        if snps.phase_set is not None:
            block = block * (snps.phase_set.max() + 1) + snps.phase_set
        order = np.lexsort((snps.position, block, home))
        bounds = np.searchsorted(home[order], np.arange(len(bins) + 1))
        seeds = self.random.integers(2**63, size=len(bins))

        def prepare(part: slice) -> BinSnps:
            own = order[bounds[part.start] : bounds[part.stop]]
            return BinSnps(
                snps.a[:, own],
                snps.b[:, own],
                block[own],
                ratios[:, part.start],
                0.05 / (20 * max(1, len(home))),
                not self.is_original,
                int(seeds[part.start]),
            )

        a, b = np.empty((2, adata.n_obs, len(bins)))
        for part, phased in self._stream(phase_bin, prepare, blocks(len(bins), 1, 1), "chisel: phasing"):
            a[:, part.start], b[:, part.start] = phased
        return a, b

    def given_clusters(self, clusters: Any) -> Ints:
        """A user's clusters of bins, numbered from 0, in genome order."""
        var = self.adata.var
        if isinstance(clusters, str) and clusters not in var:
            raise MissingError(
                f"`var` has no column {clusters!r} for `bin_clusters`, only {examples(var.columns, 10)}."
            )
        clusters = var[clusters] if isinstance(clusters, str) else clusters
        if isinstance(clusters, pd.Series) and var.index.isin(clusters.index).all():
            clusters = clusters[var.index]
        if np.shape(clusters) != (len(var),) or pd.isna(np.asarray(clusters)).any():
            raise InputError(
                f"`bin_clusters` must have one label for each of the {len(var)} bins, none of them missing."
            )
        return pd.factorize(np.asarray(clusters)[self.bins.columns])[0]

    def clusterings(self, signals: Signals, n_clusterings: int) -> list[Ints]:
        """The original's one clustering, the best of 200 restarts; or several quick ones to pool."""
        some = slice(None) if self.is_original else varied_cells(signals.x, _CELLS_CLUSTERED, self.random)
        points = signals.points(some)

        def cluster(k: int, n_tasks: int, n_restarts: int) -> list[Clustering]:
            seeds = self.random.integers(2**63, size=n_tasks).tolist()
            return run_tasks(
                partial(k_medians, points, k, n_restarts), seeds, n_jobs=self.n_jobs, executor=self.executor
            )

        n_tasks, n_restarts = (20, 10) if self.is_original else (4, 1)
        k = choose_k(
            len(points), lambda k: min(cost for _, cost in cluster(k, *((1, 1) if k == 1 else (n_tasks, n_restarts))))
        )
        if self.is_original:
            return [min(cluster(k, n_tasks, n_restarts), key=lambda found: found.cost).labels]
        # The elbow ignores the events of rare clones, and the vote evens out clusters that are split needlessly.
        k = max(k, min(_LEAST_CLUSTERS, len(points) // 10))
        return [labels for labels, _ in cluster(k, n_clusterings, 2)]

    def call(self, signals: Signals, caller: Caller) -> tuple[Ints, Floats]:
        """Cells by bins by (major, minor), and the certainty of each cell's scale."""
        parts = blocks(len(signals.x), len(self.bins), 50_000)
        called = self._stream(
            caller, lambda rows: Signals(*(matrix[rows] for matrix in signals)), parts, "chisel: calling"
        )
        states, certainty = zip(*(output for _, output in called), strict=True)
        return np.concatenate(states), np.concatenate(certainty)

    def _stream(self, task: Any, prepare: Any, parts: list[slice], description: str) -> Any:
        return stream_tasks(task, prepare, parts, description, n_jobs=self.n_jobs, executor=self.executor)
