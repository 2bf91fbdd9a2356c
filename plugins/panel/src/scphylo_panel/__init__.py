"""The back end for targeted panels: a tree of mutations and losses of heterozygosity, with the cells summed out.

The model is scphylo's own. `docs/panel_tree.md` has the formulas.
"""

from scphylo.plugin import Backend, hookimpl
from scphylo_panel.entry import panel_tree

_CITATION = "The panel model is scphylo's own and has no paper. The manual describes it."


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.panel_tree`."""
    return [Backend("panel_tree", panel_tree, reads="variants", citation=_CITATION)]
