"""A command for each back end, made from its signature."""

import inspect
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from anndata import AnnData

import scphylo as sp
from scphylo.cli._ahead import compiling_histories
from scphylo.cli._inputs import add_gc, any_reader_options, describe_reading, read_counts, take_tracks
from scphylo.cli._options import as_command, data_arguments, described, options_of
from scphylo.cli._outputs import (
    Folder,
    check_folder,
    checked_names,
    cut_and_trace,
    keep_counts,
    summarise,
    write_outputs,
)
from scphylo_api.io._cn import FORMATS as CN_FORMATS
from scphylo_api.io._snv import FORMATS as SNV_FORMATS
from scphylo_data.inputs.kinds import holds_variants
from scphylo_methods.clones.keys import clone_column
from scphylo_tl._host.registry import registry

# The reader for each kind of input.
_READERS: dict[str, Callable[..., AnnData]] = {
    "copy_number": sp.io.read_cn,
    "variants": sp.io.read_snv,
    "counts": read_counts,
}


def _analyse(
    input: Path,
    /,
    *,
    output: Folder,
    format: str | None = None,
    n_clones: int | None = None,
    genome: str | None = None,
    genes: Path | None = None,
    scheduler: str | None = None,
) -> None:
    """The options of the back ends' commands that are neither their own nor their readers'.

    Parameters
    ----------
    input
        The file to analyse.
    output
        The folder to write to.
    format
        The layout of the file, if it cannot be told; or the name of a plugin's reader.
    n_clones
        How many clones to cut from a tree of copy numbers; by default, as many as stand out.
    genome
        Name events by their bands in this genome: hg19, hg38, another that bioframe has, or a file of bands.
        Read counts also get their GC content from hg19, hg38, a FASTA file or a table of windows.
    genes
        Name the genes in each event, from this BED, GTF or GFF3 file.
    scheduler
        The address of a Dask scheduler to run on.
    """


def backend_command(name: str) -> Callable[..., None]:
    """The command that reads a file, runs the back end `name`, cuts clones, and writes everything."""
    tool = getattr(sp.tl, name)
    read = _reader(tool.backend.reads)
    own = options_of(tool, ("input", "output", "key_added", "copy", "executor"))
    offered = any_reader_options() if read is read_counts else options_of(read)
    reading = {key: option for key, option in offered.items() if key not in ("format", *own)}
    unused = {*own, *["scheduler"] * ("executor" not in inspect.signature(tool).parameters)}
    unused |= set() if tool.backend.reads == "copy_number" else {"n_clones"}
    common = {key: option for key, option in inspect.signature(_analyse).parameters.items() if key not in unused}

    def command(input: Path, /, *, output: Path, **options: Any) -> None:
        ours = {key: options.pop(key) for key in (*common, *reading) if key in options}
        check_folder(output, input, name)
        started = time.perf_counter()
        n_clones = ours.pop("n_clones", None)
        scheduler = ours.pop("scheduler", None)
        genome = ours.pop("genome", None)
        genes = ours.pop("genes", None)
        adata = _read(read, input, **ours)
        print(describe_reading(adata), flush=True)
        keep_counts(adata, input, output)
        names = checked_names(adata, take_tracks(adata, genome), genes)
        if tool.backend.reads == "counts":
            add_gc(adata, names["genome"])
        options |= {key: sp.io.read_cn(options[key]) for key in data_arguments(tool) if options.get(key)}
        ahead = compiling_histories(options.get("n_jobs")) if tool.backend.reads == "copy_number" else nullcontext()
        with _executor(scheduler) as executor, ahead:
            tool(adata, **options, **executor)
        clones = name if clone_column(adata, name) else None
        if "tree" in adata.uns[name] and not clones and not holds_variants(adata):
            clones = cut_and_trace(adata, name, options.get("layer"), n_clones)
        files = write_outputs(adata, name, output, clones, layer=options.get("layer"), names=names)
        print(summarise(adata, name, clones, files, started))

    parameters = [*common.values(), *own.values(), *reading.values()]
    summary = tool.__doc__.strip().partition("\n")[0]
    readers = (sp.io.read_snv, sp.io.read_cn, read) if read is read_counts else (read,)
    return as_command(command, parameters, summary, described(*readers, _analyse, tool))


def _reader(name: str) -> Callable[..., AnnData]:
    if name in _READERS:
        return _READERS[name]
    offer = registry.find("reader", name)
    if offer is None or offer.feature is None:
        raise sp.InputError(f"No plugin reads the format {name!r}. `scphylo backends` lists what is installed.")
    return offer.feature.function


def _read(read: Callable[..., AnnData], path: Path, format: str | None = None, **options: Any) -> AnnData:
    if format is None:
        return read(path, **options)
    if format not in (*CN_FORMATS, *SNV_FORMATS) and registry.find("reader", format):
        if options:
            raise sp.InputError(
                f"--{next(iter(options)).replace('_', '-')} does not go with --format {format}. Drop it."
            )
        return _reader(format)(path)
    if read is not read_counts and "format" not in inspect.signature(read).parameters:
        raise sp.InputError(f"No plugin reads the format {format!r}, and the usual files need no --format. Drop it.")
    return read(path, format=format, **options)


@contextmanager
def _executor(scheduler: str | None) -> Iterator[dict[str, Any]]:
    """The argument `executor`, if there is a scheduler."""
    if scheduler is None:
        yield {}
        return
    try:
        from distributed import Client

        client = Client(scheduler, set_as_default=False)
    except ImportError:
        raise sp.InputError("--scheduler needs Dask. Install scphylo with its extra `dask`.") from None
    except ValueError as error:
        raise sp.InputError(
            f"{scheduler!r} is not the address of a scheduler ({error}). Give it as tcp://host:port."
        ) from None
    with client:
        yield {"executor": client}
