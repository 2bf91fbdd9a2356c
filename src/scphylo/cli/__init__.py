"""The `scphylo` command."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

import scphylo as sp
from scphylo.cli._backends import backend_command
from scphylo.cli._commands import backends, compile_kernels, demo
from scphylo.cli._messages import WARNINGS, show_warning
from scphylo.cli._run import reading_commands
from scphylo_tl._host.registry import registry

# Exit codes, by the conventions of shells: bad usage, and 128 plus SIGINT.
USER_ERROR = 2
INTERRUPTED = 130


def run() -> NoReturn:
    """Run the command that this process was started with, and end the process."""
    # The objects that the imports made live until the process ends. Freezing them spares the garbage collector from
    # going through them, both during the command and at exit.
    gc.freeze()
    gc.set_threshold(100_000)
    code = main()
    gc.freeze()
    if code == INTERRUPTED:
        # Python would wait for the threads, and one that is compiling can take many seconds.
        sys.stdout.flush()
        os._exit(code)
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code. A user's mistake gets a message rather than a traceback."""
    import matplotlib as mpl

    mpl.use("agg")
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console in cp1252, as on Windows, cannot show every name of a cell or a folder.
        sys.stdout.reconfigure(errors="backslashreplace")
    WARNINGS.clear()
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            app = _app(arguments[0] if arguments else "")
            command, bound, _ = app.parse_args(arguments, exit_on_error=False)
            command(*bound.args, **bound.kwargs)
        except CycloptsError:
            return USER_ERROR
        except (sp.InputError, OSError) as error:
            print(f"scphylo: error: {error}", file=sys.stderr)
            return USER_ERROR
        except MemoryError as error:
            print(f"scphylo: error: {_lack_of_memory(error)}", file=sys.stderr)
            return USER_ERROR
        except KeyboardInterrupt:
            print("scphylo: interrupted", file=sys.stderr)
            return INTERRUPTED
    return 0


def _lack_of_memory(error: MemoryError) -> str:
    detail = f" ({error})" if str(error) else ""
    return (
        f"there is not enough memory{detail}. Give the process more, use fewer cells or wider bins, or leave an h5ad "
        "or zarr input on disk with --backed."
    )


def _app(first: str) -> App:
    """The command line, with no more plugins loaded than the `first` argument calls for."""
    app = App(
        name="scphylo",
        help=sp.__doc__,
        version=sp.__version__,
        default_parameter=Parameter(negative_iterable=(), negative_none=()),
        help_format="markdown",
    )
    app.command(demo)
    app.command(backends)
    app.command(compile_kernels, name="compile")
    for name, command in reading_commands().items():
        app.command(command, name=name)
    if first not in ("run", "inspect", "demo", "backends", "compile", "--version"):
        _add_backend_commands(app, first)
    return app


def _add_backend_commands(app: App, wanted: str) -> None:
    """Add the command of the back end `wanted`. If there is none of that name, add all, for the help to list."""
    offer = registry.find("backend", wanted.replace("-", "_")) if wanted[:1].isalpha() else None
    if offer is not None:
        if offer.feature is None:
            raise sp.InputError(f"{offer.name!r} of the plugin {offer.plugin!r} cannot be used: {offer.status}")
        _add_backend_command(app, offer.name)
        return
    for name in registry.names("backend"):
        # One back end that cannot be served must not hide the others.
        with suppress(sp.InputError):
            _add_backend_command(app, name)


def _add_backend_command(app: App, name: str) -> None:
    """Add a back end's command, spelt with hyphens and with underscores, unless its name is taken."""
    with_hyphens = name.replace("_", "-")
    if with_hyphens not in app:
        app.command(backend_command(name), name=sorted({with_hyphens, name}))
