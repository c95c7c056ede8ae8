"""Write the reference from the docstrings, and link to it from names in the text."""

import inspect
import re
import shutil
from operator import attrgetter
from pathlib import Path

import xarray as xr
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import xsync
from xsync.overview.tasks import TASKS

FOLDER = Path(__file__).resolve().parent / "reference"
NAMES = {name for names in TASKS.values() for name in names}
# ``ccg``, ``ccg(max_lag=0.1)``, ``xsync.ccg`` or ``spikes.sync.ccg()``
MENTION = re.compile(r"(?P<owner>xsync\.|\w*\.?sync\.)?(?P<name>[\w.]+)(?P<call>\([^)]*\)*)?")
# By themselves, these words more often mean a dimension or an argument than the function.
AMBIGUOUS = {"pair", "phase"}
INTRODUCTION = """Reference
=========

Every function is listed here under the task that it serves. Most are also methods of your data,
so ``xsync.ccg(spikes)`` and ``spikes.sync.ccg()`` are the same call. In Jupyter, ``spikes.sync``
by itself lists the methods that suit that recording.
"""


def write() -> None:
    """Write one page for each public name, and an index that gives each one line."""
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    index = [INTRODUCTION]
    for title, names in TASKS.items():
        rows = "".join(_row(name) for name in names)
        index.append(f"{title}\n{'-' * len(title)}\n\n.. list-table::\n   :class: names\n\n{rows}")
        for name in names:
            (FOLDER / f"{name}.rst").write_text(_page(name, title), encoding="utf-8")
    (FOLDER / "index.rst").write_text("\n".join(index), encoding="utf-8")


def _row(name: str) -> str:
    summary = inspect.getdoc(attrgetter(name)(xsync)).splitlines()[0]
    return f"   * - :py:obj:`{name} <xsync.{name}>`\n     - {summary}\n"


def _page(name: str, task: str) -> str:
    kind = "class" if inspect.isclass(attrgetter(name)(xsync)) else "function"
    method = f" Also the method ``.sync.{name}()``." if hasattr(xr.Dataset().sync, name) else ""
    others = ", ".join(f":py:obj:`{n} <xsync.{n}>`" for n in TASKS[task] if n != name)
    return (
        f":orphan:\n\n{name}\n{'=' * len(name)}\n\n"
        f":doc:`Reference <index>` › {task}.{method}\n\n.. auto{kind}:: xsync.{name}\n\n"
        + (f".. seealso:: {others}\n" if others else "")
    )


def link_names(app: Sphinx, doctree: nodes.document) -> None:
    """Make a link of each piece of inline code that names a public function or class."""
    for literal in list(doctree.findall(nodes.literal)):
        mention = MENTION.fullmatch(literal.astext())
        if not mention or (name := mention["name"]) not in NAMES:
            continue
        bare = not (mention["owner"] or mention["call"])
        linked = isinstance(literal.parent, nodes.reference | nodes.title | addnodes.pending_xref)
        if linked or (bare and name in AMBIGUOUS) or app.env.docname == f"reference/{name}":
            continue
        link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"xsync.{name}")
        literal.parent.replace(literal, link)
        link += literal
