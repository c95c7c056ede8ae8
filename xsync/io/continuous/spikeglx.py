"""SpikeGLX, from Neo's reading of each ``.meta`` file.

Neo's reader of whole folders joins different runs, takes every segment's events from the first,
and sees only eight digital lines. Its description of a single file has none of these limits.
"""

import re
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.io.continuous.events import pulses_of_lines
from xsync.io.continuous.stream import Run, Scaled, Segment, Stream
from xsync.io.files import COPY_AGAIN, natural
from xsync.io.pieces import RawFrames
from xsync.model.errors import optional, refusal, warn

Info = dict[str, Any]


def spikeglx_streams(path: Path) -> list[Stream]:
    """Return the streams of one file, or of a folder with a segment for each trigger."""
    metas = sorted(path.rglob("[!.]*.meta"), key=natural) if path.is_dir() else [path]
    by_name: dict[str, list[Info]] = {}
    for meta in metas:
        if meta.with_suffix(".bin").is_file():
            info = _info(meta.with_suffix(".meta"))
            by_name.setdefault(info["stream_name"], []).append(info)
    if not by_name:
        fix = "Put it there; a .cbin must be decompressed first."
        raise refusal("a .bin file beside each .meta", f"none at {path}", fix)
    return [stream for infos in by_name.values() for stream in _streams(infos)]


def _info(meta: Path) -> Info:
    neo = optional("neo.rawio.spikeglxrawio", "neo", "Reading SpikeGLX files")
    info: Info = neo.extract_stream_info(meta, neo.read_meta_file(meta))
    frames = RawFrames(meta.with_suffix(".bin"), 0, (info["num_chan"],), "<i2")
    return info | {"frames": frames, "first": int(info["meta"].get("firstSample", 0))}


def _streams(infos: list[Info]) -> list[Stream]:
    """Return the channels that hold voltages, and the digital words as a stream of their own."""
    first, found = infos[0], []
    names, rate = first["channel_names"], first["sampling_rate"]
    for info in infos:
        file, stated = info["frames"].file, int(info["meta"].get("fileSizeBytes", 0))
        if (info["channel_names"], info["sampling_rate"]) != (names, rate):
            expected = f"the channels and rate of {first['frames'].file.name}"
            raise refusal(expected, f"others in {file}", "Name one .bin file.")
        if (size := file.stat().st_size) < stated:
            warn(f"{file} has {size:,} of the {stated:,} bytes that its .meta states. {COPY_AGAIN}")
    count = sum(not name.startswith(("SY", "XD")) for name in names)
    for columns, digital in ((slice(0, count), False), (slice(count, None), True)):
        if not (own := names[columns]):
            continue
        segments = []
        for info in infos:
            gain = 1 if digital else _gains(info)[columns].astype(np.float32)
            # Time counts from the first file's start, as it does in Kilosort and CatGT.
            origin = next(each for each in infos if _run(each) == _run(info))["first"]
            start = (info["first"] - origin) / rate
            run = Run(Scaled(info["frames"], gain, columns=columns), start, info["sample_length"])
            segments.append(Segment([run], partial(_events, info, start), _run(info)))
        probe = first["device_kind"] == "imec" and not digital
        found.append(
            Stream(
                first["stream_name"] + "-SYNC" * digital,
                rate,
                own,
                ["" if digital else first["units"]] * len(own),
                segments,
                [info["frames"].file for info in infos],
                facts=_unused(first["meta"], len(own)) if probe else {},
                positions=_positions(first, len(own)) if probe else None,
                auxiliary=not probe,
            )
        )
    return found


def _run(info: Info) -> str:
    return re.split(r"_g\d+_t", re.split(r"[\\/]", info["fname"])[-1])[0]


def _gains(info: Info) -> Array:
    """Return each channel's gain. Neo takes the table's rows by position, and skips the last."""
    gains, rows = np.array(info["channel_gains"]), info["meta"].get("imroTbl", ())
    names = [name for name in info["channel_names"] if name.startswith(("AP", "LF"))]
    if len(names) > 1 and len(names) == len(gains):
        gains[-1] = gains[0]
    # Only the table of Neuropixels 1.0 has gains.
    if names and rows and _has_gains(info["meta"]):
        amplified = np.array(
            [row.split()[3 + (info["stream_kind"] == "lf")] for row in rows], float
        )
        gains[: len(names)] = gains[0] * amplified[0] / amplified[[int(n[2:]) for n in names]]
    return gains


def _has_gains(meta: Info) -> bool:
    return len(meta["imroTbl"][0].split()) == 6 or "imProbeOpt" in meta


def _unused(meta: Info, count: int) -> dict[str, Array]:
    """Return which sites the map marks as not used, such as the reference."""
    sites = meta.get("snsGeomMap") or meta.get("snsShankMap") or ()
    return {"bad": np.array([site.endswith(":0") for site in sites])} if len(sites) == count else {}


def _positions(info: Info, count: int) -> tuple[Array, str] | None:
    probes = optional("probeinterface", "neo", "Reading SpikeGLX files")
    # A probe that the library does not know has no positions, and is read all the same.
    with suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        positions = probes.read_spikeglx(info["frames"].file.with_suffix(".meta")).contact_positions
        return (positions, "µm") if len(positions) == count else None
    return None


def _events(info: Info, start: float) -> list[pd.DataFrame]:
    """Return the pulses on the digital lines of the NI card that ran beside a file."""
    file = info["frames"].file
    name = f"{file.name.split('.' + info['device'])[0]}.nidq.meta"
    metas = (folder / name for folder in file.parents[:2])
    meta = next((m for m in metas if m.is_file() and m.with_suffix(".bin").is_file()), None)
    if meta is None:
        return []
    card = _info(meta)
    words = len(card["analog_channels"])
    bits = {label: divmod(int(label[2:]), 16) for label in card["digital_channels"]}
    lines = {
        k: (words + w, 1 << bit) for k, (w, bit) in bits.items() if words + w < card["num_chan"]
    }
    return pulses_of_lines(
        card["frames"], card["sample_length"], start, card["sampling_rate"], lines
    )
