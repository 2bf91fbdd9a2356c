"""A command for each back end, made from its signature."""

import inspect
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anndata import AnnData

import scphylo as sp
from scphylo._pipeline.genome import add_gc, add_satellites, drop_blacklisted
from scphylo.cli._detection import holds_alignments
from scphylo.cli._folder import Folder, OutputFolder
from scphylo.cli._inputs import any_reader_options, read_counts, read_stored
from scphylo.cli._messages import say_reading
from scphylo.cli._options import as_command, as_flag, data_arguments, described, options_of
from scphylo.cli._outputs import Results, find_names, write_answer, write_outputs
from scphylo.cli._summary import say_files, say_summary
from scphylo_api.io._cn import FORMATS as CN_FORMATS
from scphylo_api.io._snv import FORMATS as SNV_FORMATS
from scphylo_core.runtime.errors import warn
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import holds_ratios
from scphylo_methods.clones.keys import clone_column, described_clones_key
from scphylo_tl._host.registry import registry

# The reader for each kind of input.
_READERS: dict[str, Callable[..., AnnData]] = {
    "copy_number": sp.io.read_cn,
    "variants": sp.io.read_snv,
    "counts": read_counts,
    "anndata": read_stored,
}
# Parameters of a tool that the command sets itself.
_NOT_OPTIONS = ("input", "output", "key_added", "copy", "executor")


def _common_options(
    input: Path,
    /,
    *,
    output: Folder,
    format: str | None = None,
    n_clones: int | None = None,
    genome: str | None = None,
    genes: Path | None = None,
    blacklist: Path | None = None,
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
        Read counts also get their GC content from hg19, hg38, a FASTA file or a table of windows, and the
        bins in satellite bands are masked.
    genes
        Name the genes in each event, from this BED, GTF or GFF3 file.
    blacklist
        Remove the bins that overlap the regions of this BED file.
    scheduler
        The address of a Dask scheduler to run on.
    """


@dataclass(frozen=True)
class _Command:
    """The command of one back end. Its options fall into three groups, which go to different functions.

    Attributes
    ----------
    name, tool
        The back end's name, and its tool in `sp.tl`.
    read
        The reader of its input.
    common_options, tool_options, reader_options
        The parameters in each group, by name.
    """

    name: str
    tool: Any
    read: Callable[..., AnnData]
    common_options: dict[str, inspect.Parameter]
    tool_options: dict[str, inspect.Parameter]
    reader_options: dict[str, inspect.Parameter]

    def run(self, input: Path, /, *, output: Path, **options: Any) -> None:
        """Carry out the command, with every file that it names or reads under the guard of the output folder."""
        folder = OutputFolder(output, [self.name], is_beside_others=self.read is read_stored)
        with folder.guarding([input, *options.values()]):
            if self.read is read_stored:
                self._answer(input, folder, options)
            else:
                self._analyse(input, folder, options)

    def _answer(self, input: Path, folder: OutputFolder, options: dict[str, Any]) -> None:
        """Run a back end that makes no tree, and write its result beside any others, under its own name."""
        started = time.perf_counter()
        adata = self.read(input, **_of_group(options, self.reader_options))
        self._call_tool(adata, _of_group(options, self.tool_options), options.get("scheduler"))
        files = write_answer(adata, self.name, self.tool.backend.key or self.name, folder)
        say_files(files, started)

    def _analyse(self, input: Path, folder: OutputFolder, options: dict[str, Any]) -> None:
        """Read the input, run the back end, cut clones if it gave none, and write everything."""
        common = _of_group(options, self.common_options)
        reading = _of_group(options, self.reader_options)
        tool_options = _of_group(options, self.tool_options)
        may_count = self.read is read_counts and not common.get("format")
        if may_count:
            reading["n_jobs"] = tool_options.get("n_jobs")
        started = time.perf_counter()

        adata = _read(self.read, input, common.get("format"), reading)
        say_reading(adata)
        if may_count and holds_alignments(input):
            folder.keep_counts(adata)
        names = find_names(adata, common.get("genome"), common.get("genes"))
        has_reads = self.tool.backend.reads == "counts" and not holds_ratios(adata)
        if has_reads:
            add_satellites(adata, common.get("genome"))
        add_gc(adata, common.get("genome"), has_reads=has_reads)
        if common.get("blacklist") is not None:
            drop_blacklisted(adata, common["blacklist"])

        self._call_tool(adata, tool_options, common.get("scheduler"))
        layer = tool_options.get("layer")
        clones = self._find_clones(adata, layer, common.get("n_clones"))

        results = Results(adata, self.name, clones, layer)
        files = write_outputs(results, folder, names)
        say_summary(results, files, started)

    def _call_tool(self, adata: AnnData, options: dict[str, Any], scheduler: str | None) -> None:
        """Run the back end. Any further AnnData that it takes is read as copy numbers."""
        for name in data_arguments(self.tool):
            if options.get(name):
                options = options | {name: sp.io.read_cn(options[name])}
        with _executor(scheduler) as executor_option:
            self.tool(adata, **options, **executor_option)

    def _find_clones(self, adata: AnnData, layer: str | None, n_clones: int | None) -> str | None:
        """The key of the back end's own clones, or of those that are now cut from its tree; None if it has neither."""
        if clone_column(adata, self.name):
            if n_clones is not None:
                warn(f"--n-clones has no effect, as {self.name} finds its clones itself.")
            return described_clones_key(adata, self.name) or self.name
        if "tree" in adata.uns[self.name] and not holds_variants(adata):
            return cut_and_trace(adata, self.name, layer, n_clones)
        return None


def _of_group(options: dict[str, Any], group: dict[str, inspect.Parameter]) -> dict[str, Any]:
    """The given `options` that belong to one group of parameters."""
    return {name: value for name, value in options.items() if name in group}


def backend_command(name: str) -> Callable[..., None]:
    """The command for the back end `name`, with a signature and a docstring from which the options are made."""
    tool = getattr(sp.tl, name)
    read = _reader(tool.backend.reads)
    tool_options = options_of(tool, _NOT_OPTIONS)

    readers: list[Callable[..., AnnData]]
    if read is read_counts:
        readers = [sp.io.read_snv, sp.io.read_cn, read]
        reader_options = any_reader_options()
    else:
        readers = [read]
        reader_options = options_of(read)
    # Where two groups have an option of one name, the back end's own wins.
    reader_options = {key: value for key, value in reader_options.items() if key not in ("format", *tool_options)}

    left_out = set(tool_options)
    if "executor" not in inspect.signature(tool).parameters:
        left_out.add("scheduler")
    if tool.backend.reads != "copy_number":
        left_out.add("n_clones")
    if tool.backend.reads not in ("copy_number", "counts"):
        left_out.add("blacklist")
    if read is read_stored:
        left_out |= {"format", "genome", "genes"}
    all_common = inspect.signature(_common_options).parameters
    common_options = {key: value for key, value in all_common.items() if key not in left_out}

    command = _Command(name, tool, read, common_options, tool_options, reader_options)
    parameters = [*common_options.values(), *tool_options.values(), *reader_options.values()]
    return as_command(command.run, parameters, tool, described(*readers, _common_options, tool))


def cut_and_trace(adata: AnnData, key: str, layer: str | None = None, n_clones: int | None = None) -> str:
    """Cut the copy-number tree `key` into clones, and infer the events on all its branches. Returns the clones' key."""
    sp.tl.clones(adata, tree=key, layer=layer, n_clones=n_clones)
    sp.tl.ancestral_profiles(adata, tree=key, layer=layer)
    return "clone"


def _reader(name: str) -> Callable[..., AnnData]:
    """The function that reads a kind of input, or a plugin's format."""
    if name in _READERS:
        return _READERS[name]
    offer = registry.find("reader", name)
    if offer is None or offer.feature is None:
        raise sp.InputError(f"No plugin reads the format {name!r}. `scphylo backends` lists what is installed.")
    return offer.feature.function


def _read(read: Callable[..., AnnData], path: Path, format: str | None, options: dict[str, Any]) -> AnnData:
    """The input, through the back end's usual reader, unless `format` names a plugin's."""
    if format is None:
        return read(path, **options)
    is_built_in = format in (*CN_FORMATS, *SNV_FORMATS)
    if not is_built_in and registry.find("reader", format):
        if options:
            raise sp.InputError(f"{as_flag(next(iter(options)))} does not go with --format {format}. Drop it.")
        return _reader(format)(path)
    if read is not read_counts and "format" not in inspect.signature(read).parameters:
        raise sp.InputError(f"No plugin reads the format {format!r}, and the usual files need no --format. Drop it.")
    return read(path, format=format, **options)


@contextmanager
def _executor(scheduler: str | None) -> Iterator[dict[str, Any]]:
    """Yields the keyword argument `executor` with a Dask client, or no argument if there is no scheduler."""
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
    except OSError as error:
        raise sp.InputError(f"No Dask scheduler answers at {scheduler} ({error}). Check that it runs.") from None
    # Dask logs tracebacks while it tries to reach a lost scheduler, of which our own message says enough.
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with client:
            yield {"executor": client}
    finally:
        logger.setLevel(level)
