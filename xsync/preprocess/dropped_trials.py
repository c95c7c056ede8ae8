"""The record of which trials were dropped, and why."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import refusal
from xsync.model.recording import Data
from xsync.model.results import without_encoding
from xsync.preprocess.variables import Same, clocks, variables_of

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
    return without_encoding(data.isel(trial=np.flatnonzero(keep)))


def noted(data: Same, reason: str, labels: Array) -> Same:
    """Add trials to the record, which is one text so that every store keeps it."""
    if not len(labels):
        return data
    ledger = _read(data)
    ledger.setdefault(reason, []).extend(pd.Index(labels).tolist())
    attrs = {_LEDGER: json.dumps(ledger, default=str)}
    if isinstance(data, xr.Dataset):
        # A variable that is taken out of the Dataset must not seem to have all its trials.
        signals = {name: v for name, v in data.data_vars.items() if clocks(v)}
        data = data.assign({name: v.assign_attrs(attrs).variable for name, v in signals.items()})
    return data.assign_attrs(attrs)


def _read(data: Data) -> dict[str, list[Any]]:
    owners = [data.attrs, *(variable.attrs for variable in variables_of(data).values())]
    return dict(json.loads(next((attrs[_LEDGER] for attrs in owners if _LEDGER in attrs), "{}")))


def dropped_trials(data: Data) -> pd.DataFrame:
    """List the trials that ``cut_trials``, ``exclude_trials`` and ``equalize_trials`` dropped.

    The record is the attribute ``dropped_trials`` of the object that those steps returned, and of
    its signals. Later preprocessing steps and saving keep it.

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
    rows = [(label, reason) for reason, labels in _read(data).items() for label in labels]
    return pd.DataFrame(rows, columns=["trial", "reason"]).set_index("trial")
