"""An example of a scphylo plugin: a back end, a reader and a plot."""

from scphylo.plugin import Backend, Plot, Reader, hookimpl
from scphylo_example.extras import branch_lengths, read_npz
from scphylo_example.method import spanning_tree

# An older scphylo then reports this plugin as too new, and does not try to run it.
scphylo_api = 2


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.spanning_tree`."""
    return [Backend("spanning_tree", spanning_tree)]


@hookimpl
def scphylo_readers() -> list[Reader]:
    """Offer `sp.io.read_npz`."""
    return [Reader("npz", read_npz)]


@hookimpl
def scphylo_plots() -> list[Plot]:
    """Offer `sp.pl.branch_lengths`."""
    return [Plot("branch_lengths", branch_lengths, figsize=(4, 3))]
