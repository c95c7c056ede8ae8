"""To and from MNE-Python's epochs and continuous recordings."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.io.arrays import free_names, from_array
from xsync.io.continuous.mne_raw import UNITS, channel_facts, positions, raw_stream
from xsync.io.continuous.stream import as_dataset, with_positions
from xsync.model.errors import listing, optional, refusal, warn
from xsync.model.recording import Data, as_recording
from xsync.progress import with_progress

_VOLTS = {"mv": 1e-3, "millivolt": 1e-3, "uv": 1e-6, "μv": 1e-6, "microvolt": 1e-6}
_EVENT_FACTS = ("trial", "condition", "event_code", "event_sample")


@with_progress
def from_mne(epochs: Any) -> xr.Dataset:
    """Turn MNE-Python's ``Epochs`` or ``Raw`` into a recording, in MNE's SI units.

    Parameters
    ----------
    epochs
        Any ``mne.Epochs``, or a ``Raw``, which stays lazy unless it is preloaded. Pick channels
        first, as in ``epochs.copy().pick("eeg")``.

    Returns
    -------
    A Dataset with ``signal(trial, time, channel)``. Trials keep their number from before any were
    dropped, and have ``condition`` (the event's name), ``event_code``, ``event_sample`` and the
    columns of the metadata; where that has its own ``condition``, the event's name is ``event``.
    A ``Raw`` gives ``signal(time, channel)`` and events, as ``read_continuous`` does. Channels have
    ``channel_type``, ``bad`` and, where they are known, ``x``, ``y`` and ``z`` in metres.

    Examples
    --------
    >>> epochs = xsync.from_array(np.ones((4, 100, 2)), sampling_rate=100).sync.to_mne()
    >>> dict(xsync.from_mne(epochs).sizes)
    {'trial': 4, 'time': 100, 'channel': 2}
    """
    mne = optional("mne", "mne", "Converting MNE epochs")
    if isinstance(epochs, mne.io.BaseRaw):
        return as_dataset(raw_stream(epochs))
    if not isinstance(epochs, mne.BaseEpochs):
        raise refusal("mne.Epochs or Raw", type(epochs).__name__, "Pass the unaveraged data.")
    # Reading drops rejected epochs, so it comes before anything that lists them.
    values = epochs.get_data(verbose="error")
    facts = channel_facts(epochs.info)
    units = {UNITS.get(kind) for kind in facts["channel_type"]}
    data = from_array(
        np.swapaxes(values, 1, 2),
        sampling_rate=epochs.info["sfreq"],
        start=epochs.times[0],
        trials=_trial_facts(epochs),
        coords={"channel": epochs.ch_names} | {k: ("channel", v) for k, v in facts.items()},
        units=units.pop() if len(units) == 1 else None,
    )
    return with_positions(data, "channel", positions(epochs.info), "m")


def _trial_facts(epochs: Any) -> dict[str, Any]:
    names = {code: name for name, code in epochs.event_id.items()}
    sample, _, code = epochs.events.T
    metadata = {} if epochs.metadata is None else dict(epochs.metadata.items())
    facts = {
        "trial": epochs.selection,
        "event" if "condition" in metadata else "condition": [names.get(c, str(c)) for c in code],
        "event_code": code,
        "event_sample": sample,
    }
    taken = (*facts, "time", "channel", "channel_type", "bad", "signal")
    return facts | free_names(metadata, taken, "trial")


@with_progress
def to_mne(data: Data, *, var: str | None = None, channel_type: str | None = None) -> Any:
    """Turn a recording into ``mne.EpochsArray``. Lazy data is computed.

    Parameters
    ----------
    data
        A recording with one site dimension. Its ``condition`` names the events, its other facts
        about trials become metadata, and a site coordinate ``bad`` marks bad channels. Values
        whose ``units``, or else ``channel_unit``, are mV or µV are converted to volts.
    var
        The variable of a Dataset.
    channel_type
        An MNE channel type such as ``"eeg"``. By default the coordinate of that name, or
        ``"misc"``.

    Examples
    --------
    >>> lfp = xsync.from_array(np.ones((2, 100, 3)), sampling_rate=100, start=-0.2)
    >>> epochs = lfp.assign_coords(condition=("trial", ["go", "stop"])).sync.to_mne()
    >>> epochs.event_id, float(epochs.tmin)
    ({'go': 1, 'stop': 2}, -0.2)
    """
    mne = optional("mne", "mne", "Converting to MNE epochs")
    recording = as_recording(data, var)
    array, time = recording.array, recording.time
    if len(recording.site_dims) > 1:
        fix = "Stack them first, as in data.stack(channel=('y', 'x'))."
        raise refusal("one site dimension", listing(recording.site_dims), fix)
    if abs(shift := round(time.start * time.rate) - time.start * time.rate) > 1e-3:
        moved = f"MNE puts a sample at time zero, so all times move by {shift / time.rate:g} s."
        warn(moved)
    names = [str(label) for label in array[recording.site_dims[0]].values.tolist()]
    info = mne.create_info(names, time.rate, channel_type or _channel_types(array, mne))
    if "bad" in array.coords and array["bad"].dims == recording.site_dims:
        info["bads"] = [name for name, bad in zip(names, array["bad"].values, strict=True) if bad]
    facts = pd.DataFrame(
        {name: c.values for name, c in array.coords.items() if c.dims == ("trial",)},
        index=range(recording.n_trials),
    )
    events, event_id = _events(facts, time.size)
    metadata = facts.drop(columns=list(_EVENT_FACTS), errors="ignore")
    values = np.swapaxes(array.values, 1, 2).astype(float, order="C")
    units = np.ravel(array.attrs.get("units", array.coords.get("channel_unit", "V")))
    values *= [[_VOLTS.get(str(unit).casefold().removesuffix("s"), 1.0)] for unit in units]
    return mne.EpochsArray(
        values,
        info,
        events,
        time.start,
        event_id,
        metadata=metadata if len(metadata.columns) else None,
        verbose="error",
    )


def _channel_types(array: xr.DataArray, mne: Any) -> str | list[str]:
    types: list[str] = np.ravel(array.coords.get("channel_type", "misc")).tolist()
    if foreign := sorted(set(types) - set(mne.io.get_channel_type_constants()), key=str):
        warn(f"MNE has no channel type {listing(foreign)}, so those channels are 'misc'.")
        types = ["misc" if kind in foreign else kind for kind in types]
    return types if types[1:] else types[0]


def _events(facts: pd.DataFrame, length: int) -> tuple[Any, dict[str, int]]:
    """Return MNE's events, with the samples and codes that they came with where those still fit."""
    names = np.array([str(name) for name in facts.get("condition", ["1"] * len(facts))])
    codes = np.unique(names, return_inverse=True)[1] + 1
    samples = np.arange(len(facts)) * length
    whole = facts.select_dtypes("integer")
    if "event_code" in whole:
        own = whole["event_code"].to_numpy()
        if len(set(zip(own, codes, strict=True))) == len(set(own)) == len(set(codes)):
            codes = own
    if "event_sample" in whole and facts["event_sample"].is_unique:
        samples = whole["event_sample"].to_numpy()
    event_id = dict(sorted(zip(names.tolist(), codes.tolist(), strict=True)))
    return np.column_stack([samples, np.zeros_like(samples), codes]), event_id
