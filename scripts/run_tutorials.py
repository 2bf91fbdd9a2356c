"""Execute the tutorials, all or those named. With `--write`, keep their new outputs."""

import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).parents[1]


def execute(path: Path) -> str:
    """Run one notebook in an empty folder, and say how it went."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = nbclient.NotebookClient(
            notebook, timeout=600, record_timing=False, resources={"metadata": {"path": folder}}
        )
        try:
            client.execute()
        except nbclient.exceptions.CellExecutionError as error:
            if error.ename != "DownloadError":
                raise
            return f"{path.name}: skipped, as its data are neither cached nor within reach"
    if "--write" in sys.argv:
        for cell in notebook.cells:
            # Progress bars and warnings belong to the machine that ran it.
            if "outputs" in cell:
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        notebook.metadata.pop("widgets", None)
        nbformat.write(notebook, path)
    return f"{path.name}: ok"


if __name__ == "__main__":
    test_data = Path(os.environ.get("SCPHYLO_TEST_DATA", ROOT.resolve().parent / "shared/data"))
    # The notebooks run in other folders.
    os.environ["SCPHYLO_TEST_DATA"] = str(test_data.resolve())
    paths = [Path(name) for name in sys.argv[1:] if name != "--write"] or sorted(ROOT.glob("tutorials/*.ipynb"))
    with ThreadPoolExecutor(2) as pool:
        for outcome in pool.map(execute, paths):
            print(outcome, flush=True)
