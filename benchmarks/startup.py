"""The time to import scphylo against anndata's, and of the demo with and without compiled kernels."""

import os
import statistics
import subprocess
import sys
import tempfile

from common import show, timed


def run(*arguments: str, **options) -> tuple[str, float]:
    done, seconds = timed(
        subprocess.run, [sys.executable, *arguments], capture_output=True, text=True, check=True, **options
    )
    return done.stderr, seconds


if __name__ == "__main__":
    pairs = [[run("-c", f"import {name}")[1] for name in ("scphylo", "anndata")] for _ in range(9)]
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    show("Import, median of nine", {"seconds": {"scphylo": ours, "anndata": theirs, "ratio": ours / theirs}})
    with tempfile.TemporaryDirectory() as folder:
        demos = {
            name: run("-m", "scphylo", "demo", cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": folder})
            for name in ("first", "later")
        }
    show(
        "Demo",
        {
            name: {"seconds": f"{seconds:.1f}", "says that it compiles": "compiling" in said}
            for name, (said, seconds) in demos.items()
        },
    )
