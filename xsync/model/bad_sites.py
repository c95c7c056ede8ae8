"""Sites that the boolean coordinate ``bad`` keeps out of pairs and of means over sites."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsync.model.errors import refusal, warn_assumption
from xsync.model.recording import Recording
from xsync.model.sites import Index, is_mask, named, per_site, select

BAD = "bad"
INCLUDE_THEM = f"To treat bad sites like the others, call data.drop_vars({BAD!r}) first."


def bad_sites(recording: Recording) -> NDArray[np.bool_]:
    """Return whether each site is marked bad, in flat order."""
    marks = recording.array.coords.get(BAD)
    if marks is None or not marks.dims or not set(marks.dims) <= set(recording.site_dims):
        return np.zeros(recording.n_sites, bool)
    values = per_site(recording, marks.variable)
    # Tables and MATLAB files write booleans as 0 and 1, and reindexing makes objects of them.
    flags = np.asarray(values == 1)
    known = flags | (values == 0) | (values != values)
    return flags if known.all() else np.zeros(recording.n_sites, bool)


def good_sites(recording: Recording, sites: Index, name: str, least: int = 1) -> Index:
    """Return those of some sites that are not marked bad, refusing too few."""
    good = sites[~bad_sites(recording)[sites]]
    if len(good) < min(least, len(sites)):
        expected = f"at least {least} site{'s' * (least > 1)} not marked bad in {name}"
        received = f"{len(good)}, beside the bad {named(recording, np.setdiff1d(sites, good))}"
        raise refusal(expected, received, INCLUDE_THEM)
    return good


def select_good(recording: Recording, sites: Any, name: str) -> Index:
    """Return the sites of a mask or a list of labels over which a mean runs.

    Bad sites are left out, with a word if they were listed. A list of nothing else is granted.
    """
    sites = list(sites) if isinstance(sites, Iterator) else sites
    found = select(recording, sites, name)
    bad = bad_sites(recording)[found]
    if is_mask(sites) or not bad.any():
        return good_sites(recording, found, name)
    if bad.all():
        warn_of_named(recording, found, name)
        return found
    warn_assumption(
        f"{name} lists {named(recording, found[bad])}, marked bad and so left out of the mean. "
        f"A boolean mask leaves bad sites out without this warning. {INCLUDE_THEM}"
    )
    return found[~bad]


def warn_of_named(recording: Recording, sites: Index, name: str) -> None:
    """Warn if sites that are used because the user named them are marked bad."""
    if (bad := np.unique(sites[bad_sites(recording)[sites]])).size:
        warn_assumption(
            f"{name} asks for {named(recording, bad)}, marked bad, so those values are computed "
            f"from bad data. Choose other sites. {INCLUDE_THEM}"
        )
