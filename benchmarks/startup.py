"""The time to import scphylo and to run the demo, against that of importing the libraries that they need."""

import os
import statistics
import subprocess
import sys
import tempfile

from common import show, timed

COMMANDS = {
    "import anndata": ["-c", "import anndata"],
    "import scphylo": ["-c", "import scphylo"],
    "import anndata, numba and pyplot": ["-c", "import anndata, numba, matplotlib.pyplot"],
    "warm demo": ["-m", "scphylo", "demo"],
}


def run(name: str, folder: str) -> float:
    # An installed package has its bytecode, as the libraries do.
    variables = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
    options = {"cwd": folder, "env": variables, "capture_output": True, "check": True}
    return timed(subprocess.run, [sys.executable, *COMMANDS[name]], **options)[1]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        first = run("warm demo", folder)
        rounds = [{name: run(name, folder) for name in COMMANDS} for _ in range(9)]
    seconds = {name: statistics.median(one[name] for one in rounds) for name in COMMANDS} | {"first demo": first}
    libraries = seconds["import anndata, numba and pyplot"]
    show(
        "Medians of nine", {"seconds": seconds, "over the three": {name: s / libraries for name, s in seconds.items()}}
    )
