"""Sphinx settings. The reference is written from the docstrings when the manual is built."""

import inspect
from importlib import import_module
from pathlib import Path

import xsync

project = "xsync"
release = xsync.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
autodoc_typehints = "none"
# Results are described in prose, not as a list of typed fields.
napoleon_custom_sections = ["Returns"]

TOPICS = {
    "io": "Reading and saving",
    "preprocess": "Preprocessing",
    "spikes": "Spike trains",
    "spectral": "Spectra",
    "coupling": "Spikes and fields",
    "imaging": "Imaging",
    "stats": "Resampling",
    "responses": "Single-trial responses",
    "fits": "Fits",
    "plots": "Pictures",
    "simulate": "Simulation",
    "tutorial": "Public recordings",
}


def _write_reference() -> None:
    folder = Path(__file__).parent / "reference"
    folder.mkdir(exist_ok=True)
    pages = {"pairs": ("Pairs of a result", xsync, ["pair", "to_matrix"])}
    pages["warnings"] = ("Warnings", xsync, ["AssumptionWarning"])
    for topic, title in TOPICS.items():
        module = import_module(f"xsync.{topic}")
        pages[topic] = (title, module if topic in xsync.__all__ else xsync, module.__all__)
    for topic, (title, owner, names) in pages.items():
        lines = [title, "=" * len(title), ""]
        for name in names:
            kind = "class" if inspect.isclass(getattr(owner, name)) else "function"
            lines += [f".. auto{kind}:: {owner.__name__}.{name}", ""]
        (folder / f"{topic}.rst").write_text("\n".join(lines), encoding="utf-8")


_write_reference()
