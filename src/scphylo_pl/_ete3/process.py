"""Running the renderer in a process of its own, and telling the user why if it fails."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from scphylo_core.runtime.errors import InputError
from scphylo_pl._ete3.scene import Job, Scene

_QT_LIBRARIES = (
    "On Debian and Ubuntu, Qt also needs the packages libgl1, libglib2.0-0, libfontconfig1, libx11-6 and libxext6. "
    "`sp.pl.tree` draws without it."
)
_NO_QT = f"Rendering with ete3 needs Qt. Install scphylo's extra `render`, or run `pip install PyQt5`. {_QT_LIBRARIES}"
# The renderer's exit code when it cannot import Qt.
_QT_FAILED = 3
# What the renderer prints once Qt runs, before it draws anything of the user's.
_QT_STARTED = b"Qt started"
# The number of lines, from the end of the renderer's error output, that a message quotes.
_QUOTED_LINES = 8
# matplotlib ships these, so they are there even on a server without fonts.
_FONT_FILES = ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf")


class MissingQtError(InputError, ImportError):
    """Qt is not installed, or cannot be loaded or started."""


def check_qt() -> None:
    """Refuse early if PyQt5 is absent, without loading it here."""
    with suppress(ImportError, ValueError):
        if find_spec("PyQt5") is not None:
            return
    raise MissingQtError(_NO_QT)


def render(scene: Scene, tree_style: Any, layout: Any, files: list[Path]) -> None:
    """Draw `scene` into each of `files`, with the user's `ete3.TreeStyle` and layout function, which may be None."""
    import matplotlib as mpl

    font_folder = Path(mpl.get_data_path(), "fonts", "ttf")
    job = Job(
        scene=scene,
        user_style=_pickle_user_style(tree_style, layout),
        files=[str(file) for file in files],
        fonts=[str(font_folder / name) for name in _FONT_FILES],
    )
    process = _run_renderer(job)

    error_lines = process.stderr.decode(errors="replace").strip().splitlines()
    error_text = "\n".join(error_lines[-_QUOTED_LINES:])
    if process.returncode == _QT_FAILED:
        raise MissingQtError(f"{_NO_QT} Loading it said: {error_lines[-1]}")
    if _QT_STARTED not in process.stdout:
        raise MissingQtError(
            f"Qt itself could not start (PyQt5 {_qt_version()}, exit code {process.returncode}), so the tree is not "
            'the cause. PyQt5 5.15.12 is known to fail like this, and `pip install "PyQt5==5.15.11"` replaces it. '
            f"{_QT_LIBRARIES} It said: {error_text or 'nothing'}"
        )

    wrote_all_files = all(file.exists() and file.stat().st_size > 0 for file in files)
    if process.returncode != 0 or not wrote_all_files:
        has_user_style = tree_style or layout
        cure = "Check `layout` and `tree_style`" if has_user_style else "Try `collapse=True`, or a smaller `width`"
        raise InputError(
            f"ete3 could not render the tree (exit code {process.returncode}). {cure}. It said:\n{error_text}"
        )


def _run_renderer(job: Job) -> subprocess.CompletedProcess[bytes]:
    """Run `renderer.py` on the job, without a display, and return the finished process with its output."""
    environment = dict(os.environ)
    environment["QT_QPA_PLATFORM"] = "offscreen"
    # The user's layout function may import anything that it could import here.
    environment["PYTHONPATH"] = os.pathsep.join(folder for folder in sys.path if folder)
    # Other packages, such as OpenCV, point this at Qt plugins of their own.
    environment.pop("QT_QPA_PLATFORM_PLUGIN_PATH", None)

    # With -P, the modules in this folder cannot hide others of the same names.
    script = Path(__file__).with_name("renderer.py")
    command = [sys.executable, "-P", "-X", "utf8", "-W", "ignore", str(script)]
    return subprocess.run(command, input=pickle.dumps(job), env=environment, capture_output=True, check=False)


def _qt_version() -> str:
    """Return the version of PyQt5, for a message."""
    try:
        return metadata.version("PyQt5")
    except metadata.PackageNotFoundError:
        return "of unknown version"


def _pickle_user_style(tree_style: Any, layout: Any) -> bytes:
    """Return the pair of the user's style and layout function, pickled.

    Functions travel as code and not by name, since their module may be a notebook or a test.
    """
    import cloudpickle

    modules = _modules_to_copy([layout, *getattr(tree_style, "layout_fn", ())])
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps((tree_style, layout)))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"`layout` and `tree_style` are copied to another process, but cannot be: {error}. Make Qt objects "
            "and open files inside the layout function."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _modules_to_copy(functions: list[Any]) -> list[ModuleType]:
    """Return the user's own modules that define `functions`, unless cloudpickle copies their code already."""
    import cloudpickle

    names = {str(getattr(function, "__module__", "")) for function in functions if function is not None}
    names -= cloudpickle.list_registry_pickle_by_value()
    users_names = [name for name in names if not name.startswith(("ete3", "functools"))]
    return [sys.modules[name] for name in users_names if name in sys.modules]
