"""The record of which trials were dropped, and why."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.model.errors import refusal
from xsync.model.recording import Data
from xsync.preprocess.variables import Same

_LEDGER = "dropped_trials"


def drop(data: Same, reasons: Mapping[str, Array]) -> Same:
    """Drop the trials that some masks mark, noting each under the first reason that applies."""
    if "trial" not in data.coords:
        data = data.assign_coords(trial=np.arange(data.sizes["trial"]))
    keep = np.ones(data.sizes["trial"], bool)
    for reason, marked in reasons.items():
        data = noted(data, reason, data["trial"].values[marked & keep])
        keep &= ~marked
    if not keep.any():
        counts = "; ".join(f"{reason}: {marked.sum()}" for reason, marked in reasons.items())
        fix = "Check the limits and their units; all times are in seconds."
        raise refusal("some trial to remain", f"none of {len(keep)} ({counts})", fix)
    return data.isel(trial=np.flatnonzero(keep))


def noted(data: Same, reason: str, labels: Array) -> Same:
    """Add trials to the record, which is one text so that every store keeps it."""
    if not len(labels):
        return data
    ledger = json.loads(data.attrs.get(_LEDGER, "{}"))
    ledger.setdefault(reason, []).extend(pd.Index(labels).tolist())
    return data.assign_attrs({_LEDGER: json.dumps(ledger, default=str)})


def dropped_trials(data: Data) -> pd.DataFrame:
    """List the trials that ``cut_trials``, ``exclude_trials`` and ``equalize_trials`` dropped.

    The record is the attribute ``dropped_trials`` of the object that those steps returned. Later
    preprocessing steps and saving keep it.

    Parameters
    ----------
    data
        A preprocessed recording.

    Returns
    -------
    A table indexed by trial label, with the column ``reason``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_trials=3, rng=0)
    >>> lfp = lfp.assign_coords(reaction_time=("trial", [0.2, 0.05, 0.3]))
    >>> lfp.sync.exclude_trials(min_reaction_time=0.1).sync.dropped_trials().reason.to_dict()
    {1: 'reaction time below 0.1 s'}
    """
    ledger = json.loads(data.attrs.get(_LEDGER, "{}"))
    rows = [(label, reason) for reason, labels in ledger.items() for label in labels]
    return pd.DataFrame(rows, columns=["trial", "reason"]).set_index("trial")
