"""The argument ``given=``: sites whose influence is taken out of every pair."""

from collections.abc import Sized
from typing import Any

import numpy as np

from xsync.engine.graphs.joint_graph import Company
from xsync.model.bad_sites import good_sites, warn_of_named
from xsync.model.errors import refusal
from xsync.model.recording import Recording
from xsync.model.sites import is_mask, named, select


def given_sites(recording: Recording, given: Any) -> Company:
    """Check ``given=``. Bad sites count only if they are listed."""
    if isinstance(given, str):
        if given != "all":
            fix = f"Write given=[{given!r}] for one site."
            raise refusal("given= to be a list of sites or 'all'", repr(given), fix)
        return Company(good_sites(recording, np.arange(recording.n_sites), "given="), every=True)
    if isinstance(given, int | float | np.number):
        fix = f"Write given=[{given}] for one site."
        raise refusal("given= to be a list of sites or 'all'", repr(given), fix)
    if given is not None and not isinstance(given, Sized):
        given = list(given)
    if given is None or not len(given):
        return Company(np.empty(0, np.intp))
    sites = select(recording, given, "given=")
    if is_mask(given):
        return Company(good_sites(recording, sites, "given="))
    warn_of_named(recording, sites, "given=")
    return Company(sites)


def given_attributes(recording: Recording, company: Company) -> dict[str, Any]:
    """Return what a result says of its given sites."""
    if not len(company.given):
        return {}
    return {"given": "all" if company.every else named(recording, company.given)}
