"""What ``data.sync`` shows by itself, as text and as HTML."""

import html
import inspect
import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

from xsync import api
from xsync.engine.events.events import shown
from xsync.model.errors import listing
from xsync.model.recording import Data
from xsync.model.time import TimeAxis
from xsync.overview.suits import suited
from xsync.overview.traits import KINDS, Variable, conditions, is_loaded, variables

_TITLES = {"spikes": "spikes", "field": "field potentials", "movie": "a movie"}
_HELP = "For a method's arguments and an example: help(xsync.{})"
# Of variables, conditions or levels; of a label's characters; of a line of text.
_MOST, _LONGEST, _WIDTH = 6, 40, 100
# Colours are inherited, or grey and translucent, so that they suit light and dark pages.
_GRID = "display:grid;grid-template-columns:max-content minmax(0,1fr);gap:.3em 1.2em;max-width:64em"
_RULE = "grid-column:1/-1;border-bottom:1px solid #8886;font-weight:600;padding:.5em 0 .2em"
_CHIP = (
    "font-family:monospace;background:#8883;border-radius:3px;padding:0 .35em;margin:.1em 0;"
    "display:inline-block;cursor:help"
)


@dataclass(frozen=True)
class Summary:
    """A title, rows of facts, and for each task its methods with the arguments that they need."""

    title: str
    facts: list[tuple[str, str]]
    tasks: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Data) -> "Summary":
        """Describe any xarray object."""
        try:
            found = variables(data)
            return cls(_title(found), _facts(data, found), suited(found))
        except Exception as error:
            # A notebook shows this unasked, and xarray can hold nearly anything.
            problem = f"{type(error).__name__}: {error}"
            return cls("data that it cannot describe", [("Problem", _plain(problem, 400))])

    def text(self) -> str:
        """Lay it out for a terminal."""
        lines = [f"xsync: {self.title}", *_columns(self.facts)]
        if self.tasks:
            # A placeholder for spaces keeps each call on one line.
            rows = [
                (task, ", ".join(_call(*method).replace(" ", "\0") for method in methods.items()))
                for task, methods in self.tasks.items()
            ]
            lines += ["", "Methods of .sync that suit it", *_columns(rows), "", self._help()]
        return "\n".join(lines).replace("\0", " ")

    def html(self) -> str:
        """Lay it out for a notebook, where pointing at a method says what it gives."""
        cells = [f'<div style="{_RULE}">xsync: {html.escape(self.title)}</div>']
        cells += [_row(name, html.escape(text)) for name, text in self.facts]
        if self.tasks:
            cells.append(f'<div style="{_RULE}">Methods of .sync that suit it</div>')
            for task, methods in self.tasks.items():
                cells.append(_row(task, " ".join(_chip(*method) for method in methods.items())))
            advice = f"Point at a method to see what it gives. {self._help()}"
            cells.append(f'<div style="grid-column:1/-1;opacity:.75">{advice}</div>')
        return f'<div style="{_GRID};line-height:1.45;text-align:left">{"".join(cells)}</div>'

    def _help(self) -> str:
        names = [name for methods in self.tasks.values() for name in methods]
        return _HELP.format(next((n for n in ("ccg", "coherence") if n in names), names[0]))


def _title(found: list[Variable]) -> str:
    kinds = {variable.kind for variable in found}
    if recorded := [_TITLES[kind] for kind in KINDS if kind in kinds]:
        return " and ".join(recorded)
    if "faulty" in kinds or not found:
        return "not yet a recording"
    described = {str(v.array.attrs["long_name"]) for v in found if "long_name" in v.array.attrs}
    if len(found) == 1 and described:
        return f"a result, {_plain(described.pop(), 2 * _LONGEST)}"
    return "a result" if described else "values that are no recording"


def _facts(data: Data, found: list[Variable]) -> list[tuple[str, str]]:
    recordings = [variable for variable in found if variable.kind in KINDS]
    rows = []
    if recordings or "trial" in data.dims:
        count = data.sizes.get("trial", 1)
        rows.append(("Trials", "one, continuous" if count == 1 and recordings else f"{count:,}"))
    if time := next((variable.time for variable in (*recordings, *found) if variable.time), None):
        rows.append(("Time", _time(time)))
    rows += _first("Conditions", [_condition(*item) for item in conditions(data).items()])
    others = [variable for variable in found if variable.kind not in KINDS]
    rows += _first("Data", [_variable(variable) for variable in (*recordings, *others)])
    if recordings and len(found) > 1:
        name = _plain(repr(recordings[0].array.name))
        rows.append(("Note", f"Where several variables fit a method, name one, as in var={name}."))
    problems = [variable.problem for variable in found if variable.problem]
    if not found:
        problems.append("It has no variables. Label an array with xsync.from_array.")
    elif "time" not in data.dims and not any("long_name" in v.array.attrs for v in found):
        problems.append("A recording needs a 'time' dimension, as from data.rename(t='time').")
    return rows + _first("Problem", [_plain(problem, 400) for problem in dict.fromkeys(problems)])


def _first(name: str, texts: list[str]) -> list[tuple[str, str]]:
    if len(texts) > _MOST:
        texts = [*texts[: _MOST - 1], f"and {len(texts) - _MOST + 1:,} more"]
    return [("" if i else name, text) for i, text in enumerate(texts)]


def _time(time: TimeAxis) -> str:
    length = f"{time.duration:g} s"
    if time.duration >= 600:
        length += f" ({time.duration / 60:.0f} min)"
    return f"{length} from {time.start:g} s, at {time.rate:,.7g} Hz"


def _condition(name: Any, counts: Any) -> str:
    if counts is None:
        return f"{_plain(name)}, not read yet"
    if len(counts) > _MOST:
        ends = [_plain(listing([value])) for value in counts.index[[0, -1]]]
        return f"{_plain(name)}: {len(counts)} values from {ends[0]} to {ends[1]}"
    levels = (f"{_plain(listing([value]))} ({count:,})" for value, count in counts.items())
    return f"{_plain(name)}: {', '.join(levels)}"


def _variable(variable: Variable) -> str:
    array = variable.array
    sizes = dict(array.sizes)
    if variable.kind in KINDS:
        sizes = {dim: size for dim, size in sizes.items() if dim not in ("trial", "time")}
    shape = " × ".join(_counted(dim, size) for dim, size in sizes.items())
    parts = [shape or ("one site" if variable.kind in KINDS else "one value")]
    if (units := str(array.attrs.get("units", "1"))) not in ("1", ""):
        parts.append(f"in {_plain(units)}")
    if array.chunks and (events := shown(array.data)):
        places = events[0].pages.places
        parts.append(f"lazy, from {places.size:,} spike times ({_bytes(places.nbytes)})")
    else:
        size = _bytes(math.prod(array.shape) * getattr(array.dtype, "itemsize", 8))
        parts.append(f"{size} in memory" if is_loaded(array) else f"lazy, {size}")
    return ("" if array.name is None else f"{_plain(array.name)}: ") + ", ".join(parts)


def _counted(dim: Any, size: int) -> str:
    plurals = {"frequency": "frequencies"} | {
        word: f"{word}s"
        for word in ("unit", "channel", "pixel", "pair", "trial", "time", "lag", "band", "subject")
    }
    if dim not in plurals:
        return f"{size:,} ({_plain(dim)})"
    return f"{size:,} {dim if size == 1 else plurals[dim]}"


def _bytes(count: float) -> str:
    units = ("B", "kB", "MB", "GB", "TB")
    power = sum(count >= 999.5 * 1000**i for i in range(len(units) - 1))
    return f"{count / 1000**power:.3g} {units[power]}"


def _plain(label: object, longest: int = _LONGEST) -> str:
    """Shorten a user's text, and spell out what would steer a terminal."""
    text = str(label)
    text = text if len(text) <= longest else f"{text[: longest - 3]}..."
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _call(name: str, arguments: str) -> str:
    return f"{name}({arguments})" if arguments else name


def _columns(rows: list[tuple[str, str]]) -> list[str]:
    width = 4 + max((len(name) for name, _ in rows), default=0)
    indent = " " * width
    return [
        textwrap.fill(
            text, _WIDTH, initial_indent=f"  {name:{width - 2}}", subsequent_indent=indent
        )
        for name, text in rows
    ]


def _row(name: str, content: str) -> str:
    # Jupyter typesets what stands between dollar signs, except in these classes.
    plain = 'class="tex2jax_ignore mathjax_ignore" style="overflow-wrap:anywhere"'
    return f'<div style="opacity:.75">{name}</div><div {plain}>{content}</div>'


def _chip(name: str, arguments: str) -> str:
    line = (inspect.getdoc(getattr(api, name)) or "").partition("\n")[0].replace("``", "")
    call = html.escape(_call(name, arguments))
    return f'<span style="{_CHIP}" title="{html.escape(line)}">{call}</span>'
