"""Run the notebooks, and write them with their outputs as the manual's gallery.

``python docs/gallery.py [NOTEBOOK ...]`` runs some, or all. Each runs in an empty folder. An
``AssumptionWarning`` fails a notebook, since people copy their analyses from these.
"""

import base64
import io
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import nbclient
import nbformat
from PIL import Image, ImageOps
from traitlets.config import Config

ROOT = Path(__file__).resolve().parents[1]
GALLERY = ROOT / "docs" / "gallery"
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"), key=lambda p: int(p.stem.split("-")[0]))
# Other warnings are shown, without the path of the kernel's temporary file.
PRELUDE = """import warnings, xsync
warnings.simplefilter("error", xsync.AssumptionWarning)
warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\\n"
"""
INTRODUCTION = """# Gallery

Each page is a Jupyter notebook with the outputs that it gave when this manual was built. To run
one yourself, open it from the `notebooks` folder. Start with the tour.
"""


def run(paths: list[Path] = NOTEBOOKS) -> None:
    """Run notebooks, two at a time."""
    data = Path(os.environ.get("XSYNC_DATA", ROOT.parent / "shared" / "data"))
    if data.exists():
        os.environ["XSYNC_DATA"] = str(data)
    elif os.environ.get("CI"):
        sys.exit(f"The public recordings are not at {data}; set XSYNC_DATA.")
    os.environ["XSYNC_PROGRESS"] = "0"
    GALLERY.mkdir(exist_ok=True)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for path, seconds in zip(paths, pool.map(_execute, paths), strict=True):
            print(f"{path.name}: {seconds:.0f} s", flush=True)


def _execute(path: Path) -> float:
    start, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(PRELUDE))
    with tempfile.TemporaryDirectory() as folder:
        # Unlike TCP ports, sockets in a private folder are closed to the machine's other users.
        sockets = Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/.kernel"}})
        nbclient.execute(notebook, cwd=folder, timeout=900, kernel_name="python3", config=sockets)
    del notebook.cells[0]
    nbformat.write(notebook, GALLERY / path.name)
    return time.perf_counter() - start


def write_index() -> None:
    """Write the page of thumbnails. A notebook that has never run is shown without outputs."""
    GALLERY.mkdir(exist_ok=True)
    cards = []
    for path in NOTEBOOKS:
        shown = GALLERY / path.name
        notebook = nbformat.read(shown if shown.exists() else path, as_version=4)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = cell.source.replace("](../docs/", "](../")
        nbformat.write(notebook, shown)
        title, text = notebook.cells[0].source.removeprefix("# ").split("\n\n")[:2]
        sentence = re.split(r"(?<=[.?])\s", " ".join(text.split()))[0]
        options = f":link: {path.stem}\n:link-type: doc\n"
        if _write_thumbnail(notebook, shown.with_suffix(".png")):
            options += f":img-top: {path.stem}.png\n:img-alt: {title}\n"
        cards.append(f":::{{grid-item-card}} {title}\n{options}\n{sentence}\n:::\n")
    grid = "::::{grid} 1 2 3 3\n:gutter: 3\n\n" + "\n".join(cards) + "::::\n"
    tree = "```{toctree}\n:hidden:\n\n" + "\n".join(path.stem for path in NOTEBOOKS) + "\n```\n"
    (GALLERY / "index.md").write_text(f"{INTRODUCTION}\n{grid}\n{tree}", encoding="utf-8")


def _write_thumbnail(notebook: nbformat.NotebookNode, path: Path) -> bool:
    """Take the picture of the cell that is tagged ``thumbnail``, or else the first picture."""
    cells = sorted(notebook.cells, key=lambda c: "thumbnail" not in c.metadata.get("tags", ()))
    for output in (output for cell in cells for output in cell.get("outputs", ())):
        if png := output.get("data", {}).get("image/png"):
            picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
            ImageOps.pad(picture, (480, 340), color="white").save(path)
            return True
    return False


if __name__ == "__main__":
    run([Path(name) for name in sys.argv[1:]] or NOTEBOOKS)
