"""`python -m scphylo`."""

from scphylo.cli import run

run()
