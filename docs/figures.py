"""Draw the pictures of the manual by running the examples that they follow.

In a page, ``![...](figures/NAME.png)`` directly after a Python block is the figure which that
block leaves open. ``python docs/figures.py [PAGE ...]`` draws those of some pages, or of all.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent
EXAMPLE = re.compile(r"```python\n((?:(?!```).)*)```\s+!\[[^\]]*\]\((figures/[\w-]+\.png)\)", re.S)


def write_small(path: Path, dpi: int = 100) -> None:
    """Save the current figure with a palette, which takes a third of the space."""
    buffer = io.BytesIO()
    plt.savefig(buffer, format="png", dpi=dpi, bbox_inches="tight")
    plt.close("all")
    path.parent.mkdir(exist_ok=True, parents=True)
    picture = Image.open(buffer).convert("RGB")
    # This method keeps rare colours too, such as those of a colour bar.
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def draw(page: Path) -> None:
    """Run the examples of a page that have a picture. A warning is an error."""
    plt.switch_backend("agg")
    for code, name in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        with (
            tempfile.TemporaryDirectory() as empty,
            contextlib.chdir(empty),
            contextlib.redirect_stdout(io.StringIO()),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("error", UserWarning)
            exec(compile(code, f"{page.name}: {name}", "exec"), {})
        if len(plt.get_fignums()) != 1:
            raise ValueError(f"The example before {name} in {page.name} must draw one figure.")
        write_small(DOCS / name)


if __name__ == "__main__":
    for page in [Path(name) for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
        draw(page)
