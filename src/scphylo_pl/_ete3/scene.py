"""What the renderer's process is sent. These are plain dictionaries, so it can read them without importing scphylo."""

from typing import Any, Literal, TypedDict

# The resolution of print. The renderer has the same number.
PIXELS_PER_INCH = 300


class SceneNode(TypedDict):
    """One node of the ete3 tree.

    Attributes
    ----------
    parent
        The position of its parent in the scene's nodes; -1 for the root.
    node_id
        Its id in the laid-out tree; -1 for a leaf that was added for a cell which sits at an inner node.
    cell
        The name of a leaf's cell or group; None for an inner node.
    length
        The length of its branch, as a share of the width of the tree.
    colour
        The colour of its branch.
    """

    parent: int
    node_id: int
    cell: str | None
    length: float
    colour: str


class Scale(TypedDict):
    """The `width` of a tree that is drawn to scale, in the `unit` of its branch lengths."""

    width: float
    unit: str


class Section(TypedDict):
    """Where a chromosome or a variant lies in a strip, in shares of the strip's width."""

    name: str
    start: float
    end: float


class Strip(TypedDict):
    """The copy numbers or calls beside the leaves.

    `rows` has one entry for each leaf, with one byte for each column, which is a position in `palette`. The `sections`
    are named below it, and if `is_of_variants`, their names are upright.
    """

    rows: list[bytes]
    palette: list[str]
    sections: list[Section]
    is_of_variants: bool


class Scene(TypedDict):
    """All that is to be drawn. Colours are hex strings, and lists over the leaves run from the top down.

    Attributes
    ----------
    nodes
        The tree in preorder.
    scale
        None if the branches are not to scale.
    shortened
        The id of the node whose branch is drawn shorter than it is, or -1.
    events
        By node id, the names of all events, for the user's layout function.
    texts
        By node id, the text and the colour of each line that is written on the branch.
    names
        The text beside each leaf; None if the leaves are not named.
    bars
        For each column of `obs`, the colour of each leaf.
    features
        For each column of `obs`, the value of each leaf, for the user's layout function.
    strips
        The copy numbers and any haplotypes, or the calls.
    legends
        By title, the colour of each label.
    width
        The width of the picture in pixels, of which `PIXELS_PER_INCH` make an inch.
    """

    nodes: list[SceneNode]
    scale: Scale | None
    shortened: int
    events: dict[int, list[str]]
    texts: dict[int, list[tuple[str, str]]]
    names: list[str] | None
    bars: dict[str, list[str]]
    features: dict[str, list[Any]]
    strips: list[Strip]
    legends: dict[str, dict[str, str]]
    mode: Literal["rectangular", "circular"] | None
    title: str | None
    width: int


class Job(TypedDict):
    """A scene, the user's pickled style and layout function, the files to write, and the font files to load."""

    scene: Scene
    user_style: bytes
    files: list[str]
    fonts: list[str]
