"""What the user asked `sp.pl.ete3` to show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from scphylo_api.get._names import GenesLike
from scphylo_core.runtime.files import PathLike
from scphylo_pl._parts.colours import PaletteLike


@dataclass(frozen=True, kw_only=True)
class SceneOptions:
    """The arguments of `sp.pl.ete3` that decide the scene. Its docstring describes each."""

    color: str | Sequence[str] | None
    mode: Literal["rectangular", "circular"] | None
    collapse: bool | str
    events: bool | None
    max_events: int
    genome: PathLike | None
    genes: GenesLike | None
    copy_number: bool
    layer: str | None
    labels: bool | None
    lengths: bool
    title: str | None
    width: int
    highlight: str | Sequence[str] | None = None
    palette: PaletteLike = None
    cmap: Any = None
    legend: bool = True

    @property
    def names_places(self) -> bool:
        """Whether events are to be named by their bands or their genes."""
        return self.genome is not None or self.genes is not None
