"""Running the renderer in a process of its own, and telling the user why if it fails."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from scphylo_core.runtime.errors import InputError

_QT_LIBRARIES = (
    "On Debian and Ubuntu, Qt also needs the packages libgl1, libglib2.0-0, libfontconfig1, libx11-6 and libxext6. "
    "`sp.pl.tree` draws without it."
)
_NO_QT = f"Rendering with ete3 needs Qt. Install scphylo's extra `render`, or run `pip install PyQt5`. {_QT_LIBRARIES}"
# The renderer's exit code when it cannot import Qt.
_QT_FAILED = 3
# What the renderer prints once Qt runs, before it draws anything of the user's.
_QT_STARTED = b"Qt started"


class MissingQtError(InputError, ImportError):
    """Qt is not installed, or cannot be loaded or started."""


def check_qt() -> None:
    """Refuse early if PyQt5 is absent, without loading it here."""
    with suppress(ImportError, ValueError):
        if find_spec("PyQt5") is not None:
            return
    raise MissingQtError(_NO_QT)


def render(scene: dict[str, Any], tree_style: Any, layout: Any, files: list[Path]) -> None:
    """Draw `scene` into each of `files`."""
    import matplotlib as mpl

    fonts = [str(Path(mpl.get_data_path(), "fonts", "ttf", name)) for name in ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf")]
    job = {"scene": scene, "own": _packed(tree_style, layout), "files": list(map(str, files)), "fonts": fonts}
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    # Other packages, such as OpenCV, point this at Qt plugins of their own.
    environment.pop("QT_QPA_PLATFORM_PLUGIN_PATH", None)
    command = [sys.executable, "-P", "-X", "utf8", "-W", "ignore", str(Path(__file__).with_name("renderer.py"))]
    done = subprocess.run(command, input=pickle.dumps(job), env=environment, capture_output=True, check=False)
    said = "\n".join(done.stderr.decode(errors="replace").strip().splitlines()[-8:])
    if done.returncode == _QT_FAILED:
        raise MissingQtError(f"{_NO_QT} Loading it said: {said.splitlines()[-1]}")
    if _QT_STARTED not in done.stdout:
        raise MissingQtError(
            f"Qt itself could not start (PyQt5 {_qt_version()}, exit code {done.returncode}), so the tree is not the "
            'cause. PyQt5 5.15.12 is known to fail like this, and `pip install "PyQt5==5.15.11"` replaces it. '
            f"{_QT_LIBRARIES} It said: {said or 'nothing'}"
        )
    if done.returncode or not all(file.exists() and file.stat().st_size for file in files):
        cure = (
            "Check `layout` and `tree_style`" if tree_style or layout else "Try `collapse=True`, or a smaller `width`"
        )
        raise InputError(f"ete3 could not render the tree (exit code {done.returncode}). {cure}. It said:\n{said}")


def _qt_version() -> str:
    try:
        return metadata.version("PyQt5")
    except metadata.PackageNotFoundError:
        return "of unknown version"


def _packed(tree_style: Any, layout: Any) -> bytes:
    """The user's style and layout. Functions travel as code, since their module may be a notebook or a test."""
    import cloudpickle

    functions = [layout, *getattr(tree_style, "layout_fn", ())]
    names = {str(getattr(function, "__module__", "")) for function in functions if function is not None}
    shipped = [
        sys.modules[name]
        for name in names - cloudpickle.list_registry_pickle_by_value()
        if name in sys.modules and not name.startswith(("ete3", "functools"))
    ]
    for module in shipped:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps((tree_style, layout)))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"`layout` and `tree_style` are copied to another process, but cannot be: {error}. Make Qt objects "
            "and open "
            "files inside the layout function."
        ) from error
    finally:
        for module in shipped:
            cloudpickle.unregister_pickle_by_value(module)
