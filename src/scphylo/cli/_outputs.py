"""What a command leaves in its folder, and what it prints."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from anndata import AnnData

import scphylo as sp
from scphylo_core.files import atomic_path


def check_folder(folder: Path, input: Path | None = None, key: str = "") -> None:
    """Refuse, before any work is done, a folder that cannot take the results or would lose the input."""
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise sp.InputError(f"Cannot write to {folder}: {existing} is not a writable folder. Choose another with -o.")
    if input is not None and input.resolve() in ((folder / name).resolve() for name in _names(key)):
        raise sp.InputError(f"The results would replace the input {input}. Choose another folder with -o.")


def _names(key: str) -> list[str]:
    return [f"{key}.h5ad", "tree.nwk", "events.csv", "clones.csv", "clone_events.csv", "heatmap.png"]


def write_outputs(adata: AnnData, key: str, folder: Path, colour: list[str], layer: str | None = None) -> list[Path]:
    """Write the h5ad, any tree, and with `colour` the clones. No file is replaced until all are ready."""
    writers: list[Callable[[Path], object]] = [lambda path: adata.write_h5ad(path, compression="gzip")]
    if "tree" in adata.uns[key]:
        writers += [partial(sp.io.write_tree, adata, tree=key), partial(sp.io.write_events, adata, key=key)]
    if colour:
        writers += [partial(sp.io.write_clones, adata), partial(sp.io.write_events, adata, key="clone")]
        writers.append(lambda path: sp.pl.heatmap(adata, tree=key, color=colour, layer=layer, save=path))
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / name for name in _names(key)[: len(writers)]]
    with ExitStack() as stack:
        for write, file in zip(writers, files, strict=True):
            write(stack.enter_context(atomic_path(file)))
    return files


def summarise(
    adata: AnnData, key: str, files: list[Path], started: float, more: Mapping[str, str] | None = None
) -> str:
    """A few lines on the run."""
    lines = {"data": f"{adata.n_obs:,} cells by {adata.n_vars:,} {'bins' if 'start' in adata.var else 'variants'}"}
    if "tree" in adata.uns[key]:
        tree = sp.get.tree(adata, key)
        lines["tree"] = f"{tree.n_nodes:,} nodes, {len(tree.events):,} events on its branches"
    if any(file.name == "clones.csv" for file in files):
        sizes = adata.obs["clone"].value_counts(sort=False)
        lines["clones"] = ", ".join(f"{clone} ({size:,})" for clone, size in sizes.items())
    if "agreement" in adata.uns[key]["extra"]:
        lines["chains"] = f"agreement {adata.uns[key]['extra']['agreement']:.2f}"
    lines |= more or {}
    lines["wrote"] = f"{', '.join(file.name for file in files)} to {files[0].parent}"
    lines["took"] = f"{time.perf_counter() - started:.1f} s"
    return "\n".join(f"{name:<8}{text}" for name, text in lines.items())
