"""The SiCloneFit back end: clones, their genotypes and their tree from noisy point mutations."""

from collections.abc import Mapping
from typing import Any

from scphylo.plugin import Backend, hookimpl
from scphylo_siclonefit.entry import runs_published_model, siclonefit


def citation(params: Mapping[str, Any]) -> str:
    """The source of the model that ran, given the stored parameters of a result."""
    # A result without a preset is from a release that had only the published model.
    if runs_published_model(params.get("preset", "paper"), params.get("read_model", "mixture")):
        return "Zafar et al. (2019), Genome Research 29, 1847. doi:10.1101/gr.243121.118"
    return "The panel model is scphylo's own and has no paper. The manual describes it."


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.siclonefit`."""
    return [Backend("siclonefit", siclonefit, reads="variants", citation=citation)]
