# Written by scripts/write_stubs.py, from the plugins' own signatures.
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from anndata import AnnData

from scphylo_api.get._names import GenesLike
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike
from scphylo_data.inputs.trees import TreeLike

__all__ = [
    "assign_rna",
    "call_cn",
    "chisel",
    "distance_tree",
    "fitness",
    "mo",
    "panel_tree",
    "place_snvs",
    "scsnvcna",
    "seeding",
    "siclonefit",
    "sitka",
]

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
    key_added: str = "clone",
    copy: bool = False,
) -> AnnData | None:
    """Give each RNA cell to one of the clones that were found in the DNA of other cells of the same tumour."""

def call_cn(
    adata: AnnData,
    *,
    ploidy: str | float | tuple[float, float] | None = None,
    layer: str | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    key_added: str = "call_cn",
    copy: bool = False,
) -> AnnData | None:
    """Call whole copy numbers from read counts or depth ratios alone, with no need of normal cells or SNPs."""

def chisel(
    adata: AnnData,
    *,
    preset: Literal["steady", "paper", "original"] = "steady",
    ploidy: str | float | tuple[float, float] | None = None,
    sensitivity: float = 1.0,
    bin_clusters: Any = None,
    max_ploidy: int = 4,
    n_clusterings: int = 41,
    normal: Literal["auto", "matched", "diploid", "none"] = "auto",
    gc: bool | None = None,
    block_size: int = 50000,
    call_states: bool = True,
    linkage: Literal["weighted", "single", "average", "complete"] = "weighted",
    clone_threshold: float | None = None,
    clone_reach: float | None = None,
    min_clone_cells: int = 14,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    key_added: str = "chisel",
    copy: bool = False,
) -> AnnData | None:
    """Call haplotype-specific copy numbers and clones from read counts, by the method of Zaccaria and Raphael."""

def distance_tree(
    adata: AnnData,
    *,
    method: Literal["nj", "bme", "ome", "upgma", "wpgma", "hdbscan"] = "nj",
    on: Literal["states", "change_points", "genotypes"] | None = None,
    metric: Literal["euclidean", "manhattan"] = "euclidean",
    min_samples: int = 5,
    layer: str | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    key_added: str = "distance_tree",
    copy: bool = False,
) -> AnnData | None:
    """Build a tree from the distances between cells, rooted at the normal genome."""

def fitness(
    adata: AnnData,
    time: str,
    *,
    by: str | None = None,
    clones: str | None = None,
    reference: str | None = None,
    founder: Any = None,
    rng: int | np.random.Generator | None = 0,
    key_added: str = "fitness",
    copy: bool = False,
) -> AnnData | None:
    """Estimate each clone's fitness from its share of the cells over time, allowing for drift."""

def mo(
    snvs: AnnData,
    *,
    tree: TreeLike = None,
    preset: Literal["paper"] | None = None,
    fp: Any = 0.01,
    fn: Any = 0.2,
    model: Literal["binary", "ternary"] = "binary",
    rates: float | tuple[float, float] | None = None,
    missing: Literal["prune", "keep"] = "prune",
    lengths: bool = True,
    min_length: float = 0.0,
    stem: bool = False,
    fp_prior: tuple[float, float] | None = None,
    fn_prior: tuple[float, float] | None = None,
    rate_shape: float | None = None,
    n_draws: int = 100,
    average: Literal["bayes", "plain"] | None = None,
    layer: str | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    key_added: str = "mo",
    copy: bool = False,
) -> AnnData | None:
    """Find the branch on which each mutation arose, by the method of Gao, Gaither, Chifman and Kubatko."""

def panel_tree(
    snvs: AnnData,
    *,
    data: Literal["auto", "calls", "reads"] = "auto",
    doublets: bool = True,
    samples: str | None = None,
    model: Literal["auto", "binary", "ternary"] = "auto",
    errors: Literal["site", "global", "fixed"] = "site",
    fp: float = 0.01,
    fn: float = 0.2,
    doublet_rate: float = 0.1,
    layer: str | None = None,
    n_chains: int = 4,
    n_draws: int = 50,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    checkpoint: PathLike | None = None,
    key_added: str = "panel_tree",
    copy: bool = False,
) -> AnnData | None:
    """Find clones, their genotypes and their tree, from the point mutations of a targeted panel or a plate."""

def place_snvs(
    snvs: AnnData,
    cn: AnnData | None = None,
    *,
    tree: TreeLike = None,
    preset: Literal["paper"] | None = None,
    refine: bool = False,
    fp: float | None = None,
    fn: float | None = None,
    prior: Literal["learnt", "branches", "paper"] | None = None,
    snv_lengths: bool = False,
    layer: str | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    key_added: str = "place_snvs",
    copy: bool = False,
) -> AnnData | None:
    """Place SNVs on a copy-number tree, and so call them in cells that have few reads or none."""

def scsnvcna(
    snvs: AnnData,
    *,
    tree: TreeLike = None,
    preset: Literal["paper"] | None = None,
    clones: str | None = None,
    prevalences: Mapping[Any, float] | None = None,
    overlaps: Mapping[Any, Any] | None = None,
    constraints: str | Mapping[Any, Any] | None = None,
    own_cn: AnnData | None = None,
    least_match: float = 0.8,
    errors: Literal["global", "fixed"] = "global",
    fp: float = 0.01,
    fn: float = 0.2,
    sigma: float = 0.05,
    loss_prior: float = 0.1,
    layer: str | None = None,
    n_chains: int | None = None,
    n_restarts: int | None = None,
    n_jumps: int | None = None,
    n_draws: int = 100,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    checkpoint: PathLike | None = None,
    key_added: str = "scsnvcna",
    copy: bool = False,
) -> AnnData | None:
    """Place SNVs and their cells on a copy-number tree of other cells, by the model of Zhang and colleagues."""

def seeding(
    adata: AnnData,
    site: str,
    *,
    primary: str | Mapping[str, str],
    by: str | None = None,
    clones: str | None = None,
    tree: TreeLike = None,
    min_cells: int = 3,
    min_share: float = 0.05,
    rng: int | np.random.Generator | None = 0,
    key_added: str = "seeding",
    copy: bool = False,
) -> AnnData | None:
    """Find the fewest migrations between sites that explain where the clones are, and a support for each route."""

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
    key_added: str = "siclonefit",
    copy: bool = False,
) -> AnnData | None:
    """Find clones and their tree from SNVs: by default with our own `panel_tree`, or else with SiCloneFit."""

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
    key_added: str = "sitka",
    copy: bool = False,
) -> AnnData | None:
    """Infer a tree of cells from copy numbers or SNVs, by the model of Salehi, Dorri and colleagues."""
