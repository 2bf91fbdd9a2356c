"""The commands. Each back end gets one, made from its signature."""

import inspect
import re
import time
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from anndata import AnnData
from cyclopts import Parameter

import scphylo as sp
from scphylo.cli._outputs import check_folder, summarise, write_outputs

Folder = Annotated[Path, Parameter(name=["--output", "-o"])]
_READERS: dict[str, tuple[Callable[..., AnnData], tuple[str, ...]]] = {
    "copy_number": (sp.io.read_cn, ("format", "metrics", "n_clones")),
    "variants": (sp.io.read_snv, ("format", "metrics")),
    "counts": (sp.io.read_chisel, ("baf",)),
}


def demo(*, output: Folder = Path("scphylo_demo"), rng: int = 0) -> None:
    """Run sitka on a simulated tumour.

    Parameters
    ----------
    output
        The folder to write to.
    rng
        Seed of the tumour and of the sampler.
    """
    from sklearn.metrics import adjusted_rand_score

    check_folder(output)
    started = time.perf_counter()
    adata = sp.datasets.tumour(rng=rng)
    sp.tl.sitka(adata, rng=rng)
    sp.tl.clones(adata)
    files = write_outputs(adata, "sitka", output, ["clone", "true_clone"])
    match = adjusted_rand_score(adata.obs["true_clone"], adata.obs["clone"])
    print(summarise(adata, "sitka", files, started, {"truth": f"adjusted Rand index {match:.2f} with the true clones"}))


def backends() -> None:
    """List the back ends that plugins offer."""
    print(sp.tl.backends().reset_index().to_string(index=False))


def _analyse(
    input: Path,
    /,
    *,
    output: Folder,
    format: str | None = None,
    metrics: Path | None = None,
    baf: Path | None = None,
    n_clones: int | None = None,
) -> None:
    """The options of the back ends' commands that are not their own.

    Parameters
    ----------
    input
        The file of copy numbers, of variants, or of read counts.
    output
        The folder to write to.
    format
        The layout of the file, if it cannot be told.
    metrics
        A table with one row per cell, to keep with the results.
    baf
        The reads per SNP, if the file has none per bin.
    n_clones
        How many clones to make; by default, as many as stand out.
    """


def backend_command(name: str) -> Callable[..., None]:
    """The command that reads a file, runs the back end `name`, cuts clones, and writes everything."""
    tool = getattr(sp.tl, name)
    (read, options_taken), signature = _READERS[tool.backend.reads], inspect.signature(tool)
    files_of_cells = [key for key, parameter in signature.parameters.items() if parameter.annotation is AnnData][1:]
    common = {
        k: p for k, p in inspect.signature(_analyse).parameters.items() if k in ("input", "output", *options_taken)
    }
    own = [
        option
        for parameter in list(signature.parameters.values())[1:]
        if parameter.name not in (*common, "key_added", "copy") and (option := _as_option(parameter))
    ]

    def command(input: Path, /, *, output: Path, **options: Any) -> None:
        reading = {key: options.pop(key, None) for key in options_taken}
        n_clones = reading.pop("n_clones", None)
        check_folder(output, input, name)
        started = time.perf_counter()
        adata = read(input, **reading)
        options |= {key: sp.io.read_cn(options[key]) for key in files_of_cells if options.get(key)}
        tool(adata, **options)
        has_clones = "tree" in adata.uns[name] and "n_clones" in options_taken
        if has_clones:
            sp.tl.clones(adata, tree=name, n_clones=n_clones, layer=options.get("layer"))
        files = write_outputs(adata, name, output, ["clone"] if has_clones else [], options.get("layer"))
        print(summarise(adata, name, files, started))

    parameters = [*common.values(), *own]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    summary = tool.__doc__.strip().partition("\n")[0]
    described = _parameter_section(inspect.getdoc(_analyse) or "") + _parameter_section(tool.__doc__)
    command.__doc__ = f"{summary}\n\nParameters\n----------\n{described}"
    return command


def _parameter_section(doc: str) -> str:
    return re.split(r"\n\n\S[^\n]*\n-{3,}\n", doc.partition("Parameters\n----------\n")[2])[0].rstrip() + "\n"


def _as_option(parameter: inspect.Parameter) -> inspect.Parameter | None:
    """`parameter` with the part of its type that can be typed on a command line, if there is one."""
    if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
        return None
    kind = Path if parameter.annotation is AnnData else parameter.annotation
    if kind is parameter.empty or isinstance(kind, str):
        kind = str if parameter.default in (None, parameter.empty) else type(parameter.default)
    members = [kind] if typing.get_origin(kind) is Literal else typing.get_args(kind) or [kind]
    for member in members:
        if member in (bool, int, float, str, Path, Any) or typing.get_origin(member) is Literal:
            member = (str if parameter.default is None else type(parameter.default)) if member is Any else member
            return parameter.replace(
                kind=parameter.KEYWORD_ONLY, annotation=member | None if parameter.default is None else member
            )
    return None
