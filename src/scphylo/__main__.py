"""`python -m scphylo`."""

import sys

from scphylo.cli import main

sys.exit(main())
