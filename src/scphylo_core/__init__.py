"""Trees, numerics and parallel work over plain arrays. Nothing here knows about AnnData."""

from types import ModuleType

from scphylo_core import _released  # noqa: F401
from scphylo_core.runtime.moved import former_module

# The modules that plugins may build on, which the manual describes. Others may only be relied on if they were released.
PUBLIC_MODULES = (
    "scphylo_core.depth.genome",
    "scphylo_core.depth.profiles",
    "scphylo_core.depth.scales",
    "scphylo_core.depth.states",
    "scphylo_core.mcmc.sampling",
    "scphylo_core.mcmc.tempering",
    "scphylo_core.numerics.allele_share",
    "scphylo_core.numerics.arrays",
    "scphylo_core.numerics.jit",
    "scphylo_core.numerics.logspace",
    "scphylo_core.numerics.partitions",
    "scphylo_core.numerics.read_model",
    "scphylo_core.numerics.rng",
    "scphylo_core.phylo.distances",
    "scphylo_core.phylo.insertion",
    "scphylo_core.phylo.joining",
    "scphylo_core.phylo.linked",
    "scphylo_core.phylo.prevalence",
    "scphylo_core.runtime.blas",
    "scphylo_core.runtime.errors",
    "scphylo_core.runtime.files",
    "scphylo_core.runtime.parallel",
    "scphylo_core.runtime.progress",
    "scphylo_core.tree.events",
    "scphylo_core.tree.recursions",
    "scphylo_core.tree.reshape",
    "scphylo_core.tree.splits",
)


def __getattr__(name: str) -> ModuleType:
    """Return a module under the path that an earlier release had, such as `scphylo_core.rng`."""
    return former_module(__name__, name)
