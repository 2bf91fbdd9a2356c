"""The plugin kit: all that a back end needs from the host. `docs/plugins.md` is its guide."""

from scphylo_api.get._names import GenesLike, find_genes
from scphylo_api.io import read_cn, read_scsnvcna, read_snv
from scphylo_core.mcmc.chains import ChainRunner
from scphylo_core.mcmc.sampling import Recorder, draw_samples
from scphylo_core.numerics.jit import kernel
from scphylo_core.numerics.logspace import log_add, softplus
from scphylo_core.numerics.rng import Seed, categorical, generator, integer, new_stream, uniform
from scphylo_core.runtime.errors import InputError, warn
from scphylo_core.runtime.parallel import ExecutorLike, run_tasks
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins, chromosome_name
from scphylo_data.genome.bins import places_in_var
from scphylo_data.inputs.control import Control, find_control
from scphylo_data.inputs.depth import Depth, find_depth, ploidy_windows
from scphylo_data.inputs.genotypes import (
    find_calls,
    find_counts,
    find_observations,
    has_counts,
    population_frequencies,
    usable_calls,
    variant_events,
    variant_places,
)
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.masks import BinEvidence, bin_track
from scphylo_data.inputs.prevalence_tree import PrevalenceTree
from scphylo_data.inputs.ratios import Ratios, find_ratios
from scphylo_data.inputs.reads import Snps, find_snps, read_matrix
from scphylo_data.inputs.regions import Regions, find_regions
from scphylo_data.inputs.root import root_copy_number
from scphylo_data.inputs.samples import sample_of_cells
from scphylo_data.inputs.states import MISSING, States, find_states
from scphylo_data.inputs.trees import TreeLike, load_tree, resolve_tree, shared_cells, with_own_names
from scphylo_data.storage.palette import NORMAL, palette_of
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import Stored, read_result, stored_keys
from scphylo_methods.clones.batches import warn_of_batch_clones
from scphylo_methods.clones.comparing import clone_medians
from scphylo_methods.clones.finding import find_clone_tree, tree_of_clones
from scphylo_methods.clones.keys import clone_names
from scphylo_methods.clones.series import TimeSeries, cell_groups, time_series
from scphylo_methods.clones.shares import find_clones
from scphylo_methods.copy_number.ploidy import cell_ploidies
from scphylo_methods.copy_number.rebinning import states_on_bins
from scphylo_methods.markers import Markers, find_markers
from scphylo_methods.refinement.refined import RefinedTree, refine_tree
from scphylo_methods.refinement.rules import BranchRules
from scphylo_methods.refinement.sites import Sites, describe_sites
from scphylo_tl._host.hooks import API_VERSION, Backend, Plot, Reader, hookimpl
from scphylo_tl._host.registry import register, unregister
from scphylo_tl._host.tools import call_backend

__all__ = [
    "API_VERSION",
    "MISSING",
    "NORMAL",
    "Backend",
    "BinEvidence",
    "Bins",
    "BranchRules",
    "ChainRunner",
    "Control",
    "Depth",
    "ExecutorLike",
    "GenesLike",
    "InputError",
    "Markers",
    "Plot",
    "PrevalenceTree",
    "Ratios",
    "Reader",
    "Recorder",
    "RefinedTree",
    "Regions",
    "Result",
    "Seed",
    "Sites",
    "Snps",
    "States",
    "Stored",
    "TimeSeries",
    "Tree",
    "TreeLike",
    "bin_track",
    "call_backend",
    "categorical",
    "cell_groups",
    "cell_ploidies",
    "chromosome_name",
    "clone_medians",
    "clone_names",
    "describe_sites",
    "draw_samples",
    "find_calls",
    "find_clone_tree",
    "find_clones",
    "find_control",
    "find_counts",
    "find_depth",
    "find_genes",
    "find_markers",
    "find_observations",
    "find_ratios",
    "find_regions",
    "find_snps",
    "find_states",
    "generator",
    "has_counts",
    "holds_variants",
    "hookimpl",
    "integer",
    "kernel",
    "load_tree",
    "log_add",
    "new_stream",
    "palette_of",
    "places_in_var",
    "ploidy_windows",
    "population_frequencies",
    "read_cn",
    "read_matrix",
    "read_result",
    "read_scsnvcna",
    "read_snv",
    "refine_tree",
    "register",
    "resolve_tree",
    "root_copy_number",
    "run_tasks",
    "sample_of_cells",
    "shared_cells",
    "softplus",
    "states_on_bins",
    "stored_keys",
    "time_series",
    "tree_of_clones",
    "uniform",
    "unregister",
    "usable_calls",
    "variant_events",
    "variant_places",
    "warn",
    "warn_of_batch_clones",
    "with_own_names",
]
