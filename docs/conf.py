"""Sphinx settings. The API pages are written from the package, so that none can be forgotten."""

import shutil
from pathlib import Path

import scphylo as sp

HERE = Path(__file__).parent
NAMESPACES = ("io", "pp", "tl", "pl", "get", "sim", "datasets", "plugin", "testing")
# Constants and type aliases have no docstring of their own; the other two have a page of their own.
UNLISTED = ("API_VERSION", "MISSING", "ExecutorLike", "Seed", "TreeLike", "hookimpl", "InputError", "Tree")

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


def write_page(module, names, title):
    """A table of `names`, and then each in full."""
    lines = [
        title,
        "=" * len(title),
        "",
        module.__doc__,
        "",
        f".. currentmodule:: {module.__name__}",
        "",
        ".. autosummary::",
        "",
    ]
    lines += [f"   {name}" for name in names]
    for name in names:
        is_class = isinstance(getattr(module, name), type)
        lines += ["", f".. autoclass:: {name}\n   :members:" if is_class else f".. autofunction:: {name}"]
    (HERE / "api" / f"{module.__name__}.rst").write_text("\n".join(lines) + "\n")


def link_tutorials(_app, _name, source):
    """Links lead to the repository's folder, so that they also work outside the site."""
    source[0] = source[0].replace("](../tutorials/", "](tutorials/")


def setup(app):
    """Write the API pages, and bring the tutorials in."""
    (HERE / "api").mkdir(exist_ok=True)
    for space in (getattr(sp, name) for name in NAMESPACES):
        names = dir(space) if space is sp.tl else space.__all__
        write_page(
            space,
            [name for name in names if name not in UNLISTED],
            space.__name__,
        )
    write_page(sp, ["Tree", "InputError", "ScphyloWarning", "ConvergenceWarning"], "Trees and errors")
    shutil.copytree(
        HERE.parent / "tutorials", HERE / "tutorials", dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*")
    )
    app.connect("source-read", link_tutorials)
