"""The commands `run` and `inspect`, which take any kind of input."""

import inspect
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from anndata import AnnData

import scphylo as sp
from scphylo._pipeline.genome import has_places, is_file_of_gc
from scphylo.cli._detection import holds_alignments
from scphylo.cli._folder import Folder, OutputFolder, Writers
from scphylo.cli._inputs import any_reader_options, read_counts
from scphylo.cli._messages import say, say_reading
from scphylo.cli._options import as_command, described
from scphylo.cli._outputs import Results, find_names, write_outputs
from scphylo.cli._snvs import check_snv_file, place, read_snv_reads
from scphylo.cli._summary import say_summary
from scphylo_core.runtime.errors import warn
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import holds_counts, holds_ratios
from scphylo_methods.copy_number.quality import MIN_QUALITY


def _run(
    input: Path,
    /,
    *more: Path,
    output: Folder,
    genome: str | None = None,
    genes: Path | None = None,
    snvs: Path | None = None,
    blacklist: Path | None = None,
    ploidy: str | None = None,
    root_copy_number: int | None = None,
    min_quality: float = MIN_QUALITY,
    keep_replicating: bool = False,
    keep_all_cells: bool = False,
    n_clones: int | None = None,
    rng: int = 0,
    n_jobs: int | None = None,
    **reading: Any,
) -> None:
    """Go from BAM files, read counts, ratios, copy numbers or a panel of variants to a tree, clones and events.

    Parameters
    ----------
    input
        A BAM or CRAM file, a folder with one for each cell, a table, Tapestri's .h5, or an h5ad file.
    more
        Further libraries, samples or time points of the same patient, of the same kind.
    output
        The folder to write to.
    genome
        The genome, for the bins' GC content, the satellite bands that are masked, and the names of events: hg19 or
        hg38. For the GC content alone, also a FASTA file or a table of windows; for the bands and names alone, hs1 or
        a file of bands. Alignments to hg19, hg38 and hs1 are recognised.
    genes
        Name the genes of each event, variant and region, from this BED, GTF or GFF3 file.
    snvs
        Place SNVs on the tree of copy numbers. With alignments, give a VCF file of their sites. With any other input,
        give a file of each cell's read counts.
    blacklist
        Remove the bins that overlap the regions of this BED file.
    ploidy
        What is known of the ploidy: a number, a window such as 1.5-2.5, or a column of the cells.
    root_copy_number
        The copies of each autosome in a normal cell, if that is not 2.
    min_quality
        The least quality of a kept cell, from 0 to 1.
    keep_replicating
        Keep the cells that seem to be in S phase, if they pass the other checks.
    keep_all_cells
        Skip the filter of cells.
    n_clones
        How many clones to cut from a tree of copy numbers; by default, as many as stand out.
    rng
        The seed.
    n_jobs
        Threads; all cores by default.
    """
    started = time.perf_counter()
    folder = OutputFolder(output, ["sitka", "siclonefit"])
    with folder.guarding([input, *more, genome, genes, snvs, blacklist, *reading.values()]):
        if snvs is not None:
            check_snv_file(snvs, input)
        # The sheet comes last, since the libraries that it names need not be those of the files.
        sample_sheet = reading.pop("sample_sheet", None) if snvs else None
        adata = read_counts(input, *more, n_jobs=n_jobs, **reading)
        say_reading(adata)
        if holds_alignments(input):
            folder.keep_counts(adata)
        elif reading.get("reference"):
            _warn_if_reference_is_unused(adata, genome)
        snv_reads = None if snvs is None else read_snv_reads(snvs, [input, *more], adata, folder, reading, n_jobs)
        if sample_sheet is not None:
            sp.io.add_samples(adata, sample_sheet)
        names = find_names(adata, genome, genes)

        with _narrating(folder) as narrator:
            sp.run(
                adata,
                genome=genome,
                # `find_names` has warned already if the genes can name nothing.
                genes=names["genes"] if has_places(adata) else None,
                blacklist=blacklist,
                ploidy=ploidy,
                root_copy_number=root_copy_number,
                min_quality=min_quality,
                keep_replicating=keep_replicating,
                keep_all_cells=keep_all_cells,
                n_clones=n_clones,
                rng=rng,
                n_jobs=n_jobs,
                on_step=narrator.tell,
            )

        if holds_variants(adata):
            results = Results(adata, key="siclonefit", clones="siclonefit")
        else:
            placed = None if snv_reads is None else place(snv_reads, adata, narrator.caller, n_jobs)
            results = Results(adata, key="sitka", clones="clone", layer=narrator.caller, snvs=placed)
        files = write_outputs(results, folder, names, more=narrator.pictures)
    say_summary(results, files, started)


def _warn_if_reference_is_unused(adata: AnnData, genome: str | None) -> None:
    """Warn if the GC content that --reference gave to a table's bins will not be used."""
    if not holds_counts(adata) or holds_ratios(adata):
        warn("--reference has no effect, as it gives GC content, which is for read counts. Drop it.")
    elif is_file_of_gc(genome):
        warn("--reference has no effect, as --genome gives the GC content too. Drop one of them.")


@dataclass
class _Narrator:
    """Prints a line after the steps of `sp.run` that a user should know about.

    Attributes
    ----------
    caller
        The key of the called copy numbers, once there are any.
    pictures
        What was drawn on the way, to be written with the results.
    """

    caller: str | None = None
    pictures: Writers = field(default_factory=dict)

    def tell(self, step: str, adata: AnnData) -> None:
        """React to the end of a step."""
        if step in ("call_cn", "chisel"):
            self.caller = step
            _say_calls(adata, step)
        if step == "call_cn":
            # This is drawn now, so that it shows the poor cells too, even if the filter then refuses to go on.
            self.pictures["ploidy.png"] = _drawn_now(partial(sp.pl.ploidy, adata, key=step))
        if step in ("filter_panel", "filter_variants"):
            _say_removed(adata, step, "variants")
        if step == "filter_cells":
            _say_removed(adata, step, "cells")
        if step in ("filter_cells", "keep_all_cells"):
            say("sitka", f"building the tree of {adata.n_obs:,} cells")
        if step == "drop_blacklisted":
            _say_removed(adata, "filter_bins", "bins")


@contextmanager
def _narrating(folder: OutputFolder) -> Iterator[_Narrator]:
    """Yields a narrator for `sp.run`. If that refuses to go on, the pictures so far are kept, as they may show why."""
    narrator = _Narrator()
    try:
        yield narrator
    except sp.InputError:
        folder.keep_from_failed_run(narrator.pictures)
        raise


def _drawn_now(plot: Callable[..., object]) -> Callable[[Path], object]:
    """Draw a plot, and return a function that writes it to a path as PNG."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "plot.png")
        plot(save=path)
        content = path.read_bytes()
    return lambda target: target.write_bytes(content)


def _say_calls(adata: AnnData, caller: str) -> None:
    """Print the range of the called ploidies, and how many bins have no call."""
    low, high = adata.obs[f"{caller}_ploidy"].quantile([0.05, 0.95])
    n_uncalled = (adata.layers[f"{caller}_state"].max(axis=0) < 0).sum()
    ploidies = f"ploidies from {low:.1f} to {high:.1f}"
    say(caller, f"{ploidies}; {n_uncalled:,} of {adata.n_vars:,} bins were masked, and have no call")


def _say_removed(adata: AnnData, key: str, what: str) -> None:
    """Print how many cells, bins or variants the filter `key` removed, for each reason."""
    reasons = sp.get.removed(adata, key)["reason"]
    text = f"dropped {len(reasons):,} {what}"
    if len(reasons):
        counts = reasons.astype(str).str.split(", ").explode().value_counts()
        listed = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
        text += f" ({listed})"
    say("filter", text)


def _inspect(input: Path, /, *more: Path, **reading: Any) -> None:
    """Read a file, and show what was understood: its layout, its size, and what was dropped or converted.

    Parameters
    ----------
    input
        Any file that `scphylo run` takes.
    more
        Further files to join to it.
    """
    say_reading(read_counts(input, *more, **reading))


def reading_commands() -> dict[str, Callable[..., None]]:
    """The commands `run` and `inspect` by name, with the options of the readers in their signatures and their help."""
    return {"run": _with_reader_options(_run), "inspect": _with_reader_options(_inspect)}


def _with_reader_options(function: Callable[..., None]) -> Callable[..., None]:
    """The command for `function`, whose `**reading` is replaced by the options of all readers."""
    own_parameters = list(inspect.signature(function).parameters.values())[:-1]
    parameters = [*own_parameters, *any_reader_options().values()]
    parameter_help = described(sp.io.read_snv, sp.io.read_cn, read_counts, function)
    return as_command(function, parameters, function, parameter_help)
