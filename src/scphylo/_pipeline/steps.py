"""Running the steps of an analysis on a draft of the AnnData, and recording their warnings."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from anndata import AnnData

from scphylo_core.runtime.errors import ScphyloWarning, warn
from scphylo_core.runtime.progress import recording_remarks
from scphylo_data.storage.checks import layer_names
from scphylo_data.storage.store import in_memory_copy

StepListener = Callable[[str, AnnData], None]


@dataclass
class Analysis:
    """An analysis under way.

    Attributes
    ----------
    adata
        The draft that the steps change. The user's AnnData takes it over only once all have succeeded.
    on_step
        Called after each step, with the name of its function and the draft.
    messages
        The messages of scphylo's warnings so far.
    remarks
        What the steps have noted without a warning.
    """

    adata: AnnData
    on_step: StepListener | None
    messages: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def step(self, function: Callable[..., Any], **options: Any) -> None:
        """Call `function` on the draft. Its warnings and remarks are recorded, and shown as usual."""
        caught: list[warnings.WarningMessage] = []
        try:
            with warnings.catch_warnings(record=True) as caught, recording_remarks(self.remarks):
                # The report must list a doubt even if the user has silenced it in the notebook.
                warnings.simplefilter("always", ScphyloWarning)
                function(self.adata, **options)
        finally:
            for warning in caught:
                self._pass_on(warning)
        self.tell(function.__name__)

    def tell(self, step: str) -> None:
        """Tell the listener, if there is one, that a step has ended."""
        if self.on_step is not None:
            self.on_step(step, self.adata)

    def warn(self, message: str, category: type[Warning] = ScphyloWarning) -> None:
        """Record a warning, and show it."""
        self.messages.append(message)
        warn(message, category)

    def warn_of_unused(self, option: str, reason: str) -> None:
        """Warn that an option has no effect, under its names in Python and on the command line."""
        flag = "--" + option.replace("_", "-")
        self.warn(f"`{option}` has no effect {reason}. Drop it ({flag}).")

    def _pass_on(self, warning: warnings.WarningMessage) -> None:
        if issubclass(warning.category, ScphyloWarning):
            self.warn(str(warning.message), warning.category)
        else:
            warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)


def draft_of(adata: AnnData) -> AnnData:
    """An AnnData that can be changed without changing `adata`. It shares the matrices, which no tool alters."""
    if adata.isbacked or adata.is_view:
        return in_memory_copy(adata)
    return AnnData(
        X=adata.X,
        obs=adata.obs.copy(),
        var=adata.var.copy(),
        uns=deepcopy(dict(adata.uns)),
        obsm=dict(adata.obsm),
        varm=dict(adata.varm),
        obsp=dict(adata.obsp),
        varp=dict(adata.varp),
        layers={name: adata.layers[name] for name in layer_names(adata)},
        raw=adata.raw,
    )
