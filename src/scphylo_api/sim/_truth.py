"""How simulators label their cells and record what really happened."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints

# The key under which every simulator stores its result.
TRUTH = "truth"
# The node of an event that did not happen.
NOWHERE = -1


def cell_names(n_cells: int) -> list[str]:
    """Names for the cells, padded with zeros so that they sort in their order."""
    n_digits = len(str(n_cells - 1))
    return [f"cell{number:0{n_digits}}" for number in range(n_cells)]


def empty_obs(cells: Iterable[str]) -> pd.DataFrame:
    """An `obs` for these cells, without columns."""
    return pd.DataFrame(index=pd.Index(cells))


def numbered_sites(names: pd.Index) -> pd.DataFrame:
    """A `var` for variants that have no place in a genome. Their `pos` counts from 1."""
    return pd.DataFrame({"pos": np.arange(len(names)) + 1}, index=names)


def snv_events(names: pd.Index, gain_nodes: Ints, loss_nodes: Ints) -> pd.DataFrame:
    """The events of a true tree: the gain of each SNV, then the loss of each whose loss node is not `NOWHERE`."""
    events = pd.DataFrame(
        {
            "node": [*gain_nodes, *loss_nodes],
            "kind": np.repeat(["snv", "snv_loss"], len(names)),
            "name": [*names, *names],
        }
    )
    return events[events["node"] != NOWHERE]
