"""Execute the notebooks that are named, or all, each in an empty folder.

An ``AssumptionWarning`` fails a notebook, since people copy their analyses from these.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).resolve().parents[1]
STRICT = "import warnings, xsync; warnings.simplefilter('error', xsync.AssumptionWarning)"


def main(*names):
    data = Path(os.environ.get("XSYNC_DATA", ROOT.parent / "shared" / "data"))
    if data.exists():
        os.environ["XSYNC_DATA"] = str(data)
    elif os.environ.get("CI"):
        sys.exit(f"The public recordings are not at {data}; set XSYNC_DATA.")
    for path in [Path(name) for name in names] or sorted((ROOT / "notebooks").glob("*.ipynb")):
        start, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
        notebook.cells.insert(0, nbformat.v4.new_code_cell(STRICT))
        with tempfile.TemporaryDirectory() as folder:
            nbclient.execute(notebook, cwd=folder, timeout=600, kernel_name="python3")
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
