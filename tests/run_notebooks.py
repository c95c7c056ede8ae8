"""Execute the notebooks that are named, or all, each in an empty folder."""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).resolve().parents[1]


def main(*names):
    data = Path(os.environ.get("XSYNC_DATA", ROOT.parent / "shared" / "data"))
    if data.exists():
        os.environ["XSYNC_DATA"] = str(data)
    elif os.environ.get("CI"):
        sys.exit(f"The public recordings are not at {data}; set XSYNC_DATA.")
    for path in [Path(name) for name in names] or sorted((ROOT / "notebooks").glob("*.ipynb")):
        start, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            nbclient.execute(notebook, cwd=folder, timeout=600, kernel_name="python3")
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
