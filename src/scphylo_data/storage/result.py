"""What a tool hands to the storage layer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from scphylo_core.tree import Tree


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a back end computed. Every field is optional.

    In `obs`, `obsm`, `var`, `varm` and `layers`, the entry `name` is stored as `<key>_<name>`, and the
    entry `""` as `<key>`. Rows follow the AnnData that the back end was given; a Series is matched by
    its index. Anything per cell belongs there, as only those slots follow when cells are subset.

    Attributes
    ----------
    tree
        A tree over some or all of the cells.
    clones
        A label for each cell, which is stored as `obs["<key>_clone"]`; a missing label means no clone. If there is a
        `tree` too, the host derives the clones' profiles, their tree and their events.
    clone_profiles
        For a method that infers the clones' states itself: an array of clones by bins or variants, in the order of the
        categories of `clones`. `tree` must then be the tree of the clones, with each clone's name on its node.
    length_unit
        What the tree's branch lengths count, such as `"events"`. It labels the scale bar of the plots.
    obs, var
        One value per cell, or per bin or variant.
    colours
        For a column of categories in `obs`, by its name: the colour of each label. Others get our usual colours.
    obsm, varm
        One row of numbers per cell, or per bin or variant.
    layers
        Matrices with the shape of the AnnData. A copy-number caller fills `state`, and perhaps `A` and `B`.
    tables
        DataFrames that are not per cell. An entry `posterior` in `obsm` or `varm` takes its column names
        from the index of the table `markers`, if there is one.
    traces
        Chains by draws, for each quantity that a sampler follows.
    uns
        Anything else: numbers, text, arrays, and dictionaries of these.
    """

    tree: Tree | None = None
    clones: Any = None
    clone_profiles: Any = None
    length_unit: str | None = None
    obs: Mapping[str, Any] = field(default_factory=dict)
    colours: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    obsm: Mapping[str, Any] = field(default_factory=dict)
    var: Mapping[str, Any] = field(default_factory=dict)
    varm: Mapping[str, Any] = field(default_factory=dict)
    layers: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    traces: Mapping[str, Any] = field(default_factory=dict)
    uns: Mapping[str, Any] = field(default_factory=dict)
