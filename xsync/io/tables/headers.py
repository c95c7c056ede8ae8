"""What the names of columns mean, and which row holds them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from xsync.model.errors import listing, refusal

_WITH_ID = r"(id|no|nr|num|number|index|idx|label|name)?"
_USUAL = {
    "unit": rf"(spike)?(unit|neuron|neurone|cluster|clu|cell){_WITH_ID}s?",
    "time": r"(spike|spk)?(times?|timestamps?)|spikes?|t|ts",
    "trial": rf"(trial|sweep|rep|repeat|repetition){_WITH_ID}s?",
    "onset": r"(stim|stimulus|trial|event)?(onset|start)(time)?s?|(stim|stimulus)on(time)?s?",
    "file": r"(file|tiff?)(name|path)?s?|path",
}
# These serve only where no name of the first choice is there.
_SECOND_CHOICE = {
    "unit": rf"(channel|chan|ch|electrode){_WITH_ID}|id",
    "onset": r"(stim|stimulus|event|trial)?(times?|timestamps?)|t",
}
_TIME_UNITS = (
    r"s|secs?|seconds?|ms|msecs?|milliseconds?|[uµμ]s|usecs?|microseconds?|ns|min|samples?"
)
_STATED_UNIT = re.compile(rf"(.+?)(?:[\s_./(\[]+in)?[\s_./(\[]+({_TIME_UNITS})[\s)\]]*", re.I)
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’ \xa0\u202f]*(e[-+]?\d+)?", re.I)


def clean(cell: object) -> str:
    """Return a cell without stray spaces, and with accents in one form."""
    return unicodedata.normalize("NFC", str(cell)).replace("\u200b", "").strip()


def column_name(cell: object) -> str:
    """Return a header in the one form that its letter case and spaces do not change."""
    return re.sub(r"\s+", "_", clean(cell).lstrip("#% ").lower())


def split_unit(name: str) -> tuple[str, str | None]:
    """Split a header such as ``time_(ms)`` into its letters and the time unit that it states."""
    found = _STATED_UNIT.fullmatch(name)
    rest, unit = found.groups() if found else (name, None)
    return re.sub(r"[\W_]+", "", rest), unit and re.sub("secs$", "sec", unit)


def usual(role: str, names: Sequence[str], *, surely: bool = False) -> list[str]:
    """Return the columns whose names say that they hold units, times, trials, onsets or files."""
    for pattern in (_USUAL[role], "(?!)" if surely else _SECOND_CHOICE.get(role, "(?!)")):
        if found := [name for name in names if re.fullmatch(pattern, split_unit(name)[0])]:
            return found
    return []


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number in some country's spelling."""
    return _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell)) is not None


def is_known(cell: str, named: Sequence[str]) -> bool:
    """Whether a cell is a usual name of a column, or one that the user gave."""
    name = column_name(cell)
    return name in named or any(usual(role, [name]) for role in _USUAL)


def _headings(rows: Sequence[Sequence[str]], at: int, named: Sequence[str]) -> int:
    """Count a row's known names. With no number below it, "start" or "repeat" is a label."""
    count = 0
    for i, cell in enumerate(rows[at]):
        name = column_name(cell)
        if name in named or usual("unit", [name]) or usual("file", [name]):
            count += 1
        elif is_known(cell, named):
            count += any(is_number(row[i]) for row in rows[at + 1 :] if i < len(row))
    return count


def find_header(
    rows: Sequence[Sequence[str]], named: Sequence[str], *, spaced: bool = False
) -> tuple[int | None, int]:
    """Return the position of the header, if there is one, and of the first row after it.

    ``rows`` have no empty cells at their end. Where spaces separate the cells, a title has many
    words, so there the header is first of all a row as wide as the data.
    """
    filled = [i for i, row in enumerate(rows) if row]
    width = Counter(len(rows[i]) for i in reversed(filled[-50:])).most_common(1)[0][0]
    full = [i for i in filled if len(rows[i]) >= width]
    numeric = next((i for i in full if all(map(is_number, rows[i]))), len(rows))
    known = {i: _headings(rows, i, named) for i in filled if i < numeric}
    scores = {
        i: (len(rows[i]) == width if spaced else len(rows[i]) >= width, count)
        for i, count in known.items()
        if count > 1 or (count and not any(map(is_number, rows[i])))
    }
    if scores:
        best = max(scores, key=lambda i: scores[i])
        # A title may read like the header below it, as "Onsets" does above "onset".
        for later in (i for i in filled if i > best):
            if scores.get(later) != scores[best] or len(rows[later]) > 1:
                break
            best = later
        return best, best + 1
    first = next((i for i in full if len(rows[i]) == width), full[0])
    if any(map(is_number, rows[first])):
        return None, first
    return first, first + 1


def with_stated_units(header: Sequence[str], row: Sequence[str]) -> list[str] | None:
    """Return the header with the time units that the next row gives, if that is a row of units."""
    bare = [cell.strip("()[] ") for cell in row]
    timed = [re.fullmatch(_TIME_UNITS, cell, re.I) is not None for cell in bare]
    bracketed = all(cell[0] in "([" or not cell.strip("-") for cell in row if cell)
    if any(map(is_number, row)) or not any(row) or not (any(timed) or bracketed):
        return None
    names = [column_name(name) for name in header]
    times = {*usual("time", names), *usual("onset", names)}
    if not times:
        return None
    units = {name: unit for name, unit, known in zip(names, bare, timed, strict=False) if known}
    return [f"{name} ({units[name]})" if name in times & set(units) else name for name in names]


def find_column(
    role: str, given: str | int | None, names: Sequence[str], where: object, *, surely: bool = False
) -> str | None:
    """Return the column that the user gave for a role, or the one with a usual name."""
    plain = [column_name(name) for name in names]
    if given is None:
        found = usual(role, plain, surely=surely)
        if len(found) > 1:
            fix = f"Name it with {role}_column=."
            raise refusal(f"one {role} column", f"{listing(found)} in {where}", fix)
        return names[plain.index(found[0])] if found else None
    if isinstance(given, str):
        wanted = column_name(given)
        found = [name for name in plain if name == wanted]
        found = found or [name for name in plain if split_unit(name)[0] == split_unit(wanted)[0]]
    else:
        found = plain[given:][:1]
    if len(found) != 1:
        received = f"columns {listing(names)} in {where}"
        raise refusal(f"{role}_column={given!r}", received, "Pick one of these.")
    return names[plain.index(found[0])]
