"""The `scphylo` command."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from cyclopts import App, CycloptsError, Parameter

import scphylo as sp
from scphylo.cli._backends import backend_command
from scphylo.cli._commands import backends, demo
from scphylo.cli._report import WARNINGS
from scphylo.cli._run import reading_commands
from scphylo_tl._host.registry import registry

# Exit codes, by the conventions of shells: bad usage, and 128 plus SIGINT.
USER_ERROR = 2
INTERRUPTED = 130


def run() -> NoReturn:
    """Run the command that this process was started with, and end the process."""
    # What the imports made lives to the end, so collecting garbage among it, then too, only takes time.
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
    WARNINGS.clear()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            command, bound, _ = _app(next(iter(arguments), "")).parse_args(arguments, exit_on_error=False)
            command(*bound.args, **bound.kwargs)
        except CycloptsError:
            return USER_ERROR
        except (sp.InputError, OSError) as error:
            print(f"scphylo: error: {error}", file=sys.stderr)
            return USER_ERROR
        except KeyboardInterrupt:
            print("scphylo: interrupted", file=sys.stderr)
            return INTERRUPTED
    return 0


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
    for name, command in reading_commands().items():
        app.command(command, name=name)
    if first in ("run", "inspect", "demo", "backends", "--version"):
        return app
    offer = registry.find("backend", first.replace("-", "_")) if first[:1].isalpha() else None
    if offer and offer.feature is None:
        raise sp.InputError(f"{offer.name!r} of the plugin {offer.plugin!r} cannot be used: {offer.status}")
    for name in [offer.name] if offer else registry.names("backend"):
        try:
            if name.replace("_", "-") not in app:
                app.command(backend_command(name), name=sorted({name.replace("_", "-"), name}))
        except sp.InputError:
            # One back end that cannot be served must not hide the others.
            if offer:
                raise
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    WARNINGS.append(str(message))
    print(f"scphylo: warning: {message}", file=sys.stderr)
