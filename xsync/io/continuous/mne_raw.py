"""MNE-Python's continuous recordings, and what MNE knows about channels."""

import uuid
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.io.continuous.events import table
from xsync.io.continuous.stream import Run, Segment, Stream
from xsync.model.errors import optional, warn

_VOLTAGES = ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "bio")
UNITS = dict.fromkeys(_VOLTAGES, "V") | {"mag": "T", "ref_meg": "T", "grad": "T/m"}
# What MNE turns into volts when it reads EDF. It leaves other values as they are.
_CONVERTED = ("V", "mV", "uV", "µV", "μV")
_EDF = (".edf", ".bdf")


def _mne() -> Any:
    return optional("mne", "mne", "Reading EEG and MEG files")


def mne_streams(path: Path) -> list[Stream]:
    """Return a file's channels; those of an EDF file in a stream for each rate."""
    read = partial(_mne().io.read_raw, path, verbose="error")
    raw = read()
    if path.suffix.lower() not in _EDF:
        return [raw_stream(raw)]
    with path.open("rb") as file:
        if file.read(197)[193:] == b"DF+D":
            warn(
                f"{path} is marked as discontinuous, and MNE joins its records without the pauses. "
                "If it has any, later samples and events do not meet; split it with EDFbrowser."
            )
    counts = _samples_per_record(raw)
    if len(set(counts)) == 1:
        return [raw_stream(raw)]
    groups = (np.array(raw.ch_names)[counts == count].tolist() for count in np.unique(counts)[::-1])
    raws = (read(include=names, exclude_after_unique=True) for names in groups)
    return [replace(raw_stream(each), name=f"{each.info['sfreq']:g} Hz") for each in raws]


def _samples_per_record(raw: Any) -> Array:
    extras = raw._raw_extras[0]
    return np.asarray(extras["n_samps"][extras["sel"]][raw._read_picks[0]])


@dataclass(frozen=True)
class _Samples:
    """Reads from a ``Raw``, which holds paths and opens them anew each time."""

    raw: Any
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, start: int, stop: int) -> Array:
        return np.asarray(self.raw[:, start:stop][0].T)

    def __dask_tokenize__(self) -> str:
        return self.token


def raw_stream(raw: Any) -> Stream:
    """Describe a ``Raw``, as it is now."""
    raw = raw if raw.preload else raw.copy()
    files = [Path(file) for file in raw.filenames if file]
    edf = bool(files) and files[0].suffix.lower() in _EDF and hasattr(raw, "_orig_units")
    if edf and not raw.preload and len(set(_samples_per_record(raw))) > 1:
        warn(
            "These channels have different rates, and MNE resamples each piece that is read by "
            "itself, with artefacts at its ends. Use xsync.read_continuous, or preload=True."
        )
    facts, rate = channel_facts(raw.info), float(raw.info["sfreq"])
    units = [UNITS.get(kind, "") for kind in facts["channel_type"]]
    for i, name in enumerate(raw.ch_names if edf else ()):
        if (own := raw._orig_units.get(name, "V")) not in _CONVERTED:
            units[i] = "" if own == "n/a" else own
    segment = Segment(_runs(raw, rate), partial(_events, raw))
    held, where = None if raw.preload else files, (positions(raw.info), "m")
    return Stream("signals", rate, raw.ch_names, units, [segment], held, float, facts, where)


def _runs(raw: Any, rate: float) -> list[Run]:
    """Leave out the stretches that the acquisition skipped, which MNE fills with zeros."""
    notes, read, size = raw.annotations, _Samples(raw), int(raw.n_times)
    skipped = np.array([text.upper() == "BAD_ACQ_SKIP" for text in notes.description], bool)
    starts = notes.onset[skipped] - raw.first_time
    gaps = np.rint(np.c_[starts, starts + notes.duration[skipped]] * rate).clip(0, size).astype(int)
    firsts, lasts = (
        np.maximum.accumulate(np.r_[0, gaps[:, 1]]).tolist(),
        [*gaps[:, 0].tolist(), size],
    )
    spans = zip(firsts, lasts, strict=True)
    return [Run(read, first / rate, last - first, first) for first, last in spans if last > first]


def _events(raw: Any) -> list[pd.DataFrame]:
    notes, types = raw.annotations, raw.get_channel_types()
    found = [table(notes.onset - raw.first_time, notes.description.tolist(), notes.duration)]
    stims = [name for name, kind in zip(raw.ch_names, types, strict=True) if kind == "stim"]
    # Neuromag systems also record the sum of their lines.
    for name in [name for name in ("STI101", "STI 014") if name in stims][:1] or stims:
        rows = _mne().find_events(raw, name, shortest_event=1, verbose="error")
        times = (rows[:, 0] - raw.first_samp) / raw.info["sfreq"]
        found.append(table(times, [f"{name}: {code}" for code in rows[:, 2]]))
    return found


def channel_facts(info: Any) -> dict[str, Any]:
    """Return each channel's type, and whether it is marked as bad."""
    return {"channel_type": info.get_channel_types(), "bad": np.isin(info.ch_names, info["bads"])}


def positions(info: Any) -> Array:
    """Return (channel, 3) in metres, NaN where unknown; MEG sensors move into the head's frame."""
    found = np.array([channel["loc"][:3] for channel in info["chs"]], float)
    found[~found.any(axis=1)] = np.nan
    if (transform := info["dev_head_t"]) is not None:
        meg = np.isin(info.get_channel_types(), ("mag", "grad", "ref_meg"))
        found[meg] = _mne().transforms.apply_trans(transform, found[meg])
    return found
