"""The `scphylo` command."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cyclopts import App, CycloptsError, Parameter

import scphylo as sp
from scphylo.cli._commands import backend_command, backends, demo

USER_ERROR, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code. A user's mistake gets a message rather than a traceback."""
    import matplotlib as mpl

    mpl.use("agg")
    app = App(
        name="scphylo",
        help=sp.__doc__,
        version=sp.__version__,
        default_parameter=Parameter(negative_iterable=(), negative_none=()),
        help_format="markdown",
    )
    app.command(demo)
    app.command(backends)
    for name in sp.tl.backends().query("status == 'ok'").index:
        if name.replace("_", "-") not in app:
            app.command(backend_command(name), name=sorted({name.replace("_", "-"), name}))
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            command, bound, _ = app.parse_args(arguments, exit_on_error=False)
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


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"scphylo: warning: {message}", file=sys.stderr)
