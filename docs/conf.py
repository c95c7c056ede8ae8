"""Sphinx settings. The build draws the pictures, runs the notebooks and writes the reference.

``./run docs -D run_examples=0`` keeps the pictures and notebook outputs of the last build.
"""

import sys
from pathlib import Path

from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).resolve().parent))
import figures
import gallery
import headline
import reference

import xsync

project = "xsync"
release = xsync.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_design",
]
exclude_patterns = ["_build", "jupyter_execute"]
html_theme = "furo"
html_title = "xsync"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False
myst_heading_anchors = 3
myst_enable_extensions = ["colon_fence", "dollarmath"]
nb_execution_mode = "off"  # gallery.py runs them, since the thumbnails are needed beforehand.
nb_merge_streams = True
# HoloViews sends each plot as HTML too, which is what the page shows.
suppress_warnings = ["mystnb.unknown_mime_type"]
copybutton_exclude = ".linenos, .gp, .go"
autodoc_typehints = "none"
toc_object_entries = False
# Results are described in prose, not as a list of typed fields.
napoleon_custom_sections = ["Returns"]


def _write_sources(app: Sphinx, config) -> None:
    if config.run_examples:
        headline.draw()
        for page in sorted(figures.DOCS.glob("*.md")):
            figures.draw(page)
        gallery.run()
    gallery.write_index()
    reference.write()


def _link_to_gallery(app: Sphinx, name: str, source: list[str]) -> None:
    """Lead links to notebooks, which work in the repository, to their pages in the gallery."""
    source[0] = source[0].replace("](../notebooks/", "](gallery/")


def setup(app: Sphinx) -> None:
    """Connect the steps to Sphinx."""
    app.add_config_value("run_examples", True, "env", bool)
    app.connect("config-inited", _write_sources)
    app.connect("source-read", _link_to_gallery)
    app.connect("doctree-read", reference.link_names)
