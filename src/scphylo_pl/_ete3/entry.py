"""`sp.pl.ete3` as users call it."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from anndata import AnnData

from scphylo_api.get._names import GenesLike
from scphylo_core.runtime.errors import InputError, check_choice, check_count
from scphylo_core.runtime.files import PathLike, atomic_path, writable_file
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import TreeLike
from scphylo_pl._ete3.compose import compose_scene
from scphylo_pl._ete3.options import SceneOptions
from scphylo_pl._ete3.process import check_qt, render
from scphylo_pl._ete3.scene import PIXELS_PER_INCH
from scphylo_pl._parts.colours import PaletteLike
from scphylo_pl._parts.figure import finish, plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")
_UNITS_PER_INCH = {"mm": 25.4, "cm": 2.54, "in": 1, "pt": 72}
# The largest width and height in inches of the figure that shows a rendering, which fit a notebook.
_SHOWN_WIDTH = 10
_SHOWN_HEIGHT = 12.0


@plot
def ete3(
    adata: AnnData | Tree,
    *,
    tree: TreeLike = None,
    color: str | Sequence[str] | None = None,
    mode: Literal["rectangular", "circular"] | None = None,
    collapse: bool | str = False,
    events: bool | None = None,
    max_events: int = 4,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
    highlight: str | Sequence[str] | None = None,
    copy_number: bool = False,
    layer: str | None = None,
    labels: bool | None = None,
    lengths: bool = True,
    palette: PaletteLike = None,
    cmap: Any = None,
    legend: bool = True,
    title: str | None = None,
    tree_style: Any = None,
    layout: Callable[[Any], object] | None = None,
    width: int | str = 2000,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Render a tree with ete3, to a PNG, SVG or PDF file or into a figure. It needs the extra `render`, but no display.

    Qt ends its process on many errors, so ete3 runs in a process of its own, which takes a second or two to start.

    Parameters
    ----------
    adata
        Holds the tree and the annotations; or a Tree by itself.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    color
        Columns of `obs` to show beside the leaves. The first also colours the branches.
    mode
        The shape; by default that of `tree_style`, or rectangular.
    collapse
        Draw each clone as one leaf, below the last ancestor of its cells. Give a column of `obs` for other groups.
    events
        Name the events on the branches, for up to 40 of the largest clades. By default they are named if no more
        branches have any, except in a circular tree of cells.
        For copy numbers they are the events of :func:`~scphylo.tl.ancestral_profiles`. To see
        sitka's markers instead, give the Tree by itself, with `events=True`.
    max_events
        How many events of each kind to name on a branch; the rest are counted.
    genome
        Name places by their bands in this genome: `"hg19"`, `"hg38"`, another that bioframe has, or a file like UCSC's
        cytoBand.txt.
    genes
        Name the genes in each event, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`.
    highlight
        Genes, variants or places to name before all other events, such as `["MYC", "17p"]`.
    copy_number
        Put each leaf's copy numbers along the genome, or its variant calls, beside it. Haplotypes get a second strip.
    layer
        The layer with those; by default `"state"`, a caller's result, or `X`.
    labels
        Name the leaves; by default, if there are at most 60.
    lengths
        Draw branches to scale, if they have lengths.
    palette
        Colours for the categories: a mapping from labels, a list in the order of the categories, or a colour map.
    cmap
        Colours for the states from 0 to 11 and more, or for the three calls: a list, or a colour map.
    legend
        Whether to draw the legends.
    title
        Text above the plot.
    tree_style
        Your own `ete3.TreeStyle`, which is left as it is.
    layout
        Your own layout function, called on each node after ours. Nodes have the features `node_id` and `events`, and
        leaves those of `color`. It is copied to the other process, so what it changes outside its node is lost.
    width
        The width of the picture: a length such as `"180mm"` or `"3.5in"`, or a number of pixels, of which 300 make
        an inch. A PDF or SVG file is that wide too.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=40)
    >>> figure = sp.pl.ete3(adata, color="true_clone", mode="circular", show=False)
    """
    check_choice("mode", mode, (None, "rectangular", "circular"))
    check_count("max_events", max_events, 0)
    width = _in_pixels(width)
    check_count("width", width, 50)
    if layout is not None and not callable(layout):
        raise InputError(f"`layout` must be a function of an ete3 node, not {layout!r}. For the shape, use `mode`.")
    if tree_style is not None and not hasattr(tree_style, "layout_fn"):
        raise InputError(f"`tree_style` must be an ete3.TreeStyle, not {type(tree_style).__name__}.")
    suffix = ".png" if save is None else writable_file(save).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"Cannot tell the format of {save}. End it in one of: {', '.join(_FORMATS)}.")
    check_qt()

    options = SceneOptions(
        color=color,
        mode=mode,
        collapse=collapse,
        events=events,
        max_events=max_events,
        genome=genome,
        genes=genes,
        copy_number=copy_number,
        layer=layer,
        labels=labels,
        lengths=lengths,
        title=title,
        width=width,
        highlight=highlight,
        palette=palette,
        cmap=cmap,
        legend=legend,
    )
    scene = compose_scene(adata, tree, options)

    needs_figure = save is None or show is not None or ax is not None
    with tempfile.TemporaryDirectory() as folder:
        file_to_save = Path(folder, f"tree{suffix}")
        file_to_show = Path(folder, "tree.png")
        files = [file_to_save]
        if needs_figure and file_to_show != file_to_save:
            files.append(file_to_show)
        render(scene, tree_style, layout, files)

        if save is not None:
            with atomic_path(save) as scratch:
                shutil.copyfile(file_to_save, scratch)
        if not needs_figure:
            return None
        panel = _show_picture(file_to_show, ax)
    return finish(panel, is_own=ax is None, show=show, save=None)


def _in_pixels(width: int | str) -> int:
    """Return the pixels of a width that may be a length with a unit."""
    if not isinstance(width, str):
        return width
    match = re.fullmatch(r"\s*(?P<number>\d+\.?\d*)\s*(?P<unit>[a-z]+)\s*", width)
    if match is None or match["unit"] not in _UNITS_PER_INCH:
        raise InputError(f"`width` must be a number of pixels, or a length in mm, cm, in or pt, not {width!r}.")
    return round(float(match["number"]) / _UNITS_PER_INCH[match["unit"]] * PIXELS_PER_INCH)


def _show_picture(path: Path, ax: Axes | None) -> Axes:
    """Show a PNG file in `ax`, or in a new figure of the picture's proportions, and return the axes."""
    import matplotlib.pyplot as plt
    from PIL import Image

    with Image.open(path) as opened:
        image = opened.convert("RGB")
    if ax is None:
        width = min(_SHOWN_WIDTH, _SHOWN_HEIGHT * image.width / image.height)
        height = width * image.height / image.width
        ax = plt.figure(figsize=(width, height), dpi=110).add_axes((0, 0, 1, 1))
    ax.imshow(image)
    ax.set_axis_off()
    return ax
