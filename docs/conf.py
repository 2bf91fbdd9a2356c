"""Sphinx settings. The API pages are written from the package, so that none can be forgotten."""

import inspect
import shutil
from importlib import import_module
from pathlib import Path

import scphylo as sp
import scphylo_core

HERE = Path(__file__).parent
NAMESPACES = ("io", "pp", "tl", "metrics", "pl", "get", "sim", "datasets", "plugin", "testing")
# Constants and type aliases have no docstring of their own; the other two have a page of their own.
UNLISTED = (
    "API_VERSION",
    "MISSING",
    "NORMAL",
    "ExecutorLike",
    "GenesLike",
    "Seed",
    "TreeLike",
    "hookimpl",
    "InputError",
    "Tree",
)

project = "scphylo"
release = sp.__version__
myst_enable_extensions = ["dollarmath"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "scphylo"
html_show_copyright = False
default_role = "literal"
myst_heading_anchors = 3
nb_execution_mode = "off"
autosummary_generate = False
autodoc_typehints = "description"
autodoc_member_order = "bysource"
autodoc_typehints_description_target = "documented_params"
# Our sections on results list the slots that are written, which is no list of types.
napoleon_custom_sections = ["Returns"]
napoleon_google_docstring = False
napoleon_use_ivar = True


def heading(title, underline):
    """The lines of a heading."""
    return [title, underline * len(title), ""]


def describe(module, names):
    """The lines for a module's summary, a table of `names`, and then each in full."""
    summary = module.__doc__.partition("\n")[0]
    lines = [summary, "", f".. currentmodule:: {module.__name__}", "", ".. autosummary::", ""]
    lines += [f"   {name}" for name in names]
    for name in names:
        is_class = isinstance(getattr(module, name), type)
        lines += ["", f".. autoclass:: {name}\n   :members:" if is_class else f".. autofunction:: {name}"]
    return [*lines, ""]


def own_names(module):
    """The public functions, kernels and classes that a module of the core defines."""
    names = []
    for name, value in vars(module).items():
        definition = getattr(value, "py_func", value)
        is_own = getattr(definition, "__module__", None) == module.__name__
        if is_own and not name.startswith("_") and (inspect.isfunction(definition) or inspect.isclass(definition)):
            names.append(name)
    return names


def write_page(name, lines):
    """Write one page of the API."""
    (HERE / "api" / f"{name}.rst").write_text("\n".join(lines))


def write_core_page():
    """Write one page for all public modules of the core."""
    lines = heading("scphylo_core", "=")
    for path in scphylo_core.PUBLIC_MODULES:
        module = import_module(path)
        names = own_names(module)
        lines += heading(path, "-")
        lines += describe(module, names) if names else [module.__doc__, ""]
    write_page("scphylo_core", lines)


def link_tutorials(_app, _name, source):
    """Links lead to the repository's folder, so that they also work outside the site."""
    source[0] = source[0].replace("](../tutorials/", "](tutorials/").replace("](../docs/", "](../")


def setup(app):
    """Write the API pages, and bring the tutorials in."""
    (HERE / "api").mkdir(exist_ok=True)
    for space in (getattr(sp, name) for name in NAMESPACES):
        names = dir(space) if space is sp.tl else space.__all__
        # The metrics are in `sp.tl` too, but are described once.
        left_out = (*UNLISTED, *sp.metrics.__all__) if space is sp.tl else UNLISTED
        listed = [name for name in names if name not in left_out]
        write_page(space.__name__, heading(space.__name__, "=") + describe(space, listed))
    top_level = ["run", "Tree", "InputError", "ScphyloWarning", "ConvergenceWarning"]
    write_page("scphylo", heading("The whole analysis, trees and errors", "=") + describe(sp, top_level))
    write_core_page()
    shutil.copytree(
        HERE.parent / "tutorials", HERE / "tutorials", dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*")
    )
    app.connect("source-read", link_tutorials)
