"""The filter of cells in `sp.run`, and the options that loosen it."""

from dataclasses import dataclass, fields

from scphylo._pipeline.steps import Analysis
from scphylo_api import pp
from scphylo_api.pp._removal import check_threshold
from scphylo_core.runtime.errors import InputError
from scphylo_methods.copy_number import quality

# With fewer cells than this, cycling ones cannot be told by their profiles.
_FEWEST_CELLS_FOR_CYCLING = 20


@dataclass(frozen=True)
class CellFilter:
    """Which cells `sp.run` keeps. Each field is the argument of that name."""

    min_quality: float | None = quality.MIN_QUALITY
    keep_replicating: bool = False
    keep_all_cells: bool = False

    def __post_init__(self) -> None:
        check_threshold("min_quality", self.min_quality)

    def given(self) -> list[str]:
        """The names of the options that differ from their defaults."""
        return [option.name for option in fields(self) if getattr(self, option.name) != option.default]

    def apply(self, analysis: Analysis, layer: str | None) -> None:
        """Flag the replicating cells, and remove those and the poor ones, as far as the options allow."""
        if analysis.adata.n_obs >= _FEWEST_CELLS_FOR_CYCLING:
            analysis.step(pp.flag_replicating, layer=layer)
        sets_quality = "min_quality" in self.given()
        if self.keep_all_cells:
            if sets_quality:
                analysis.warn_of_unused("min_quality", "with `keep_all_cells` (--keep-all-cells)")
            analysis.tell("keep_all_cells")
            return

        min_quality = self.min_quality
        if sets_quality and quality.qualities(analysis.adata) is None:
            analysis.warn_of_unused("min_quality", "as the cells have no quality from `call_cn` or from their metrics")
            min_quality = None
        try:
            analysis.step(pp.filter_cells, layer=layer, min_quality=min_quality, drop_s_phase=not self.keep_replicating)
        except InputError as error:
            cure = (
                "Lower `min_quality` (--min-quality), or give `keep_replicating` (--keep-replicating) or "
                "`keep_all_cells` (--keep-all-cells)."
            )
            raise with_cure(error, cure) from None


def with_cure(error: InputError, cure: str) -> InputError:
    """A filter's error that it would remove everything, with this `cure` in place of its own; any other as it is."""
    cause = str(error).partition(". ")[0]
    return InputError(f"{cause}. {cure}") if "would be removed" in cause else error
