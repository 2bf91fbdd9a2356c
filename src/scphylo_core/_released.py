"""The paths and names under which the core was released, and where they lead now."""

from scphylo_core.runtime.moved import keep_path

_FOLDERS = {
    "runtime": ("errors", "files", "parallel", "progress", "settings"),
    "numerics": ("allele_share", "arrays", "jit", "logspace", "rng"),
    "tree": ("events", "newick", "recursions"),
    "phylo": ("clades", "distances", "insertion", "joining", "linked", "ordering", "parsimony", "placement"),
    "mcmc": ("chains", "checkpoint", "sampling", "tempering"),
}
for folder, modules in _FOLDERS.items():
    for module in modules:
        keep_path(f"scphylo_core.{module}", f"scphylo_core.{folder}.{module}")

keep_path("scphylo_core.carving", "scphylo_core.phylo.cutting", Carving="CladePartition")
keep_path(
    "scphylo_core.convert",
    "scphylo_core.tree.convert",
    "scphylo_core.tree.rooted",
    Leafy="LeafTree",
    from_newick="Tree.from_newick",
)
keep_path(
    "scphylo_core.remote",
    "scphylo_core.runtime.remote",
    DaskCourier="DaskBroadcast",
    ExecutorCourier="ExecutorBroadcast",
)
keep_path("scphylo_core.reshape", "scphylo_core.tree.reshape", "scphylo_core.phylo.insertion")
keep_path("scphylo_core.splits", "scphylo_core.tree.splits", Shape="Topology")
