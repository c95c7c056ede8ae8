"""Which of the spike trains in Neo's segments are one unit. Neo promises no order."""

import re
from collections.abc import Hashable, Iterator
from typing import Any, TypeAlias

import numpy as np

from xsync.model.errors import listing, refusal

Rows: TypeAlias = list[list[Any]]
_IDENTITY = re.compile(
    r"id|(unit|cluster|neuron|cell|channel|electrode|tetrode|shank|probe)"
    r"[ _]?(id|no|number|name|label|index)?",
    re.IGNORECASE,
)


def in_one_order(rows: Rows) -> Rows:
    """Put each trial's trains in the first trial's order, by name, group or annotation."""
    for what, keys in _identities(rows) if len(rows) > 1 else ():
        first = keys[0]
        # Labels that never recur belong to trains, not to units.
        if set(first).isdisjoint(key for own in keys[1:] for key in own):
            continue
        distinct = len(set(first)) == len(first)
        if not distinct and (what != "annotations" or all(own == first for own in keys)):
            continue
        for i, own in enumerate(keys):
            if set(own) != set(first) or not distinct:
                received = f"{listing(own)} in trial {i}" if distinct else "a changing order"
                fix = "Name them alike in each trial."
                raise refusal(f"units {listing(first)}", received, fix)
        found = (dict(zip(*both, strict=True)) for both in zip(keys, rows, strict=True))
        return [[trains[key] for key in first] for trains in found]
    return rows


def _identities(rows: Rows) -> Iterator[tuple[str, list[list[Hashable]]]]:
    """Yield ways to label each trial's trains, the surest first."""
    trains = [train for row in rows for train in row]
    if all(train.name is not None for train in rows[0]):
        yield "names", [[train.name for train in row] for row in rows]
    block = getattr(getattr(trains[0], "segment", None), "block", None)
    groups = [group for top in getattr(block, "groups", ()) for group in top.walk()]
    given = set(map(id, trains))
    members = [given.intersection(map(id, group.spiketrains)) for group in groups]
    # A group of one unit has one train in each trial; others gather a tetrode or a trial.
    trials = [set(map(id, row)) for row in rows]
    units = [own for own in members if all(len(own & trial) == 1 for trial in trials)]
    owner = {train: i for i, own in enumerate(units) for train in own}
    if len(owner) == len(trains):
        yield "groups", [[owner[id(train)] for train in row] for row in rows]
    names = [
        name
        for name in trains[0].annotations
        if _IDENTITY.fullmatch(str(name))
        and all(np.isscalar(train.annotations.get(name)) for train in trains)
        and len({train.annotations[name] for train in trains}) < len(trains)
        and len({train.annotations[name] for train in rows[0]}) > 1
    ]
    if names:
        keys = [[tuple(train.annotations[name] for name in names) for train in row] for row in rows]
        yield "annotations", keys  # type: ignore[misc]
