"""The command that goes from any input to a tree and its clones."""

import inspect
import time
from pathlib import Path
from typing import Any

from anndata import AnnData

import scphylo as sp
from scphylo.cli._ahead import compiling_histories
from scphylo.cli._inputs import add_gc, any_reader_options, describe_reading, read_counts, take_tracks
from scphylo.cli._options import as_command, described
from scphylo.cli._outputs import (
    Folder,
    check_folder,
    checked_names,
    cut_and_trace,
    keep_counts,
    summarise,
    write_outputs,
)
from scphylo_data.inputs.genotypes import MIN_DEPTH, has_counts
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.reads import has_alleles
from scphylo_data.inputs.states import holds_counts

# With fewer cells than this, cycling ones cannot be told by their profiles.
_FEWEST_CELLS = 20
# Up to this many variants were chosen by hand, and with fewer cells than this the rules for droplets do not suit.
_MOST_CHOSEN = 30
_FEWEST_DROPLETS = 300


def _run(
    input: Path,
    /,
    *more: Path,
    output: Folder,
    genome: str | None = None,
    genes: Path | None = None,
    ploidy: str | None = None,
    n_clones: int | None = None,
    rng: int = 0,
    n_jobs: int | None = None,
    **reading: Any,
) -> None:
    """Go from BAM files, read counts, copy numbers or a panel of variants to a tree, clones and events.

    Parameters
    ----------
    input
        A BAM or CRAM file, a folder with one for each cell, a table, Tapestri's .h5, or an h5ad file.
    more
        Files of variants from further samples or time points of the same patient.
    output
        The folder to write to.
    genome
        The genome, for the bins' GC content and the names of events: hg19 or hg38. For the GC content alone, also a
        FASTA file or a table of windows; for the names alone, another genome of bioframe or a file of bands.
        Alignments to hg19 and hg38 are recognised.
    genes
        Name the genes in each event, from this BED, GTF or GFF3 file.
    ploidy
        What is known of the ploidy: a number, a window such as 1.5-2.5, or a column of the cells.
    n_clones
        How many clones to cut from a tree of copy numbers; by default, as many as stand out.
    rng
        The seed.
    n_jobs
        Threads; all cores by default.
    """
    for path in (input, *more):
        check_folder(output, path, "sitka", "siclonefit")
    if more and (given := [name for name, value in reading.items() if value not in (None, False)]):
        raise sp.InputError(f"--{given[0].replace('_', '-')} does not go with several files of variants. Drop it.")
    started = time.perf_counter()
    adata = sp.io.read_snv([input, *more]) if more else read_counts(input, **reading)
    is_panel = holds_variants(adata)
    needs_calls = not is_panel and holds_counts(adata)
    print(describe_reading(adata), flush=True)
    kind = "variants" if is_panel else "bins of read counts" if needs_calls else "bins of copy numbers"
    keep_counts(adata, input, output)
    if ploidy is not None and not needs_calls:
        raise sp.InputError(f"--ploidy is for calling copy numbers, but {input} holds {kind}. Drop it.")
    names = checked_names(adata, take_tracks(adata, genome), genes)

    if is_panel:
        is_unfiltered = adata.n_vars > _MOST_CHOSEN and adata.n_obs >= _FEWEST_DROPLETS and _is_deep(adata)
        (sp.pp.filter_panel if is_unfiltered else sp.pp.filter_variants)(adata)
        _say_removed(adata, "filter_panel" if is_unfiltered else "filter_variants", "variants")
        sp.tl.siclonefit(adata, rng=rng, n_jobs=n_jobs)
        key = clones = "siclonefit"
        files = write_outputs(adata, key, output, clones, names=names)
    else:
        caller = _call(adata, names["genome"], ploidy, rng, n_jobs) if needs_calls else None
        files = _judge_calls(adata, caller, output)
        if adata.n_obs >= _FEWEST_CELLS:
            sp.pp.flag_replicating(adata, layer=caller)
        sp.pp.filter_cells(adata, layer=caller)
        _say_removed(adata, "filter_cells", "cells")
        _say("sitka", f"building the tree of {adata.n_obs:,} cells")
        with compiling_histories(n_jobs):
            sp.tl.sitka(adata, layer=caller, rng=rng, n_jobs=n_jobs)
        key = "sitka"
        clones = cut_and_trace(adata, key, caller, n_clones)
        files += write_outputs(adata, key, output, clones, layer=caller, names=names)
    print(summarise(adata, key, clones, files, started))


def _inspect(input: Path, /, **reading: Any) -> None:
    """Read a file, and show what was understood: its layout, its size, and what was dropped or converted.

    Parameters
    ----------
    input
        Any file that `scphylo run` takes.
    """
    print(describe_reading(read_counts(input, **reading)))


def reading_commands() -> dict[str, Any]:
    """`run` and `inspect`, with the options of their reader in their signatures and their help."""
    commands = {}
    for name, function in {"run": _run, "inspect": _inspect}.items():
        *own, _ = inspect.signature(function).parameters.values()  # type: ignore[arg-type]
        summary = str(function.__doc__).partition("\n")[0]
        parameters = described(sp.io.read_snv, sp.io.read_cn, read_counts, function)  # type: ignore[arg-type]
        commands[name] = as_command(function, [*own, *any_reader_options().values()], summary, parameters)
    return commands


def _is_deep(snvs: AnnData) -> bool:
    return not has_counts(snvs) or snvs.layers["total"].mean() >= 2 * MIN_DEPTH


def _call(adata: AnnData, genome: str | None, ploidy: str | None, rng: int, n_jobs: int | None) -> str:
    add_gc(adata, genome)
    caller = "chisel" if has_alleles(adata) else "call_cn"
    getattr(sp.tl, caller)(adata, ploidy=ploidy, n_jobs=n_jobs, **({"rng": rng} if caller == "chisel" else {}))
    low, high = adata.obs[f"{caller}_ploidy"].quantile([0.05, 0.95])
    masked = (adata.layers[f"{caller}_state"].max(axis=0) < 0).sum()
    _say(
        caller, f"ploidies from {low:.1f} to {high:.1f}; {masked:,} of {adata.n_vars:,} bins had too few reads to call"
    )
    return caller


def _judge_calls(adata: AnnData, caller: str | None, folder: Path) -> list[Path]:
    """The picture of all cells' quality, which is drawn before the bad ones go."""
    if caller != "call_cn":
        return []
    folder.mkdir(parents=True, exist_ok=True)
    sp.pl.ploidy(adata, key=caller, save=folder / "ploidy.png")
    return [folder / "ploidy.png"]


def _say_removed(adata: AnnData, key: str, what: str) -> None:
    removed = sp.get.removed(adata, key)["reason"]
    reasons = removed.astype(str).str.split(", ").explode().value_counts()
    listed = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
    _say("filter", f"dropped {len(removed):,} {what}{f' ({listed})' * bool(listed)}")


def _say(step: str, text: str) -> None:
    print(f"{step:<8}{text}", flush=True)
