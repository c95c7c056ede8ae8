"""Small files in the layouts that the makers of acquisition systems publish."""

import json
import struct

import numpy as np


def counts(samples, channels, seed=0):
    return np.random.default_rng(seed).integers(-500, 500, (samples, channels)).astype("<i2")


def _meta(file, values, entries):
    values.tofile(file)
    entries |= {"fileName": f"D:/data/{file.name}", "fileSizeBytes": values.nbytes}
    entries["nSavedChans"] = values.shape[1]
    file.with_suffix(".meta").write_text("".join(f"{k}={v}\n" for k, v in entries.items()))
    return file


def spikeglx(folder, values, kind="ap", run="run_g0_t0", first=9000, channels=(0, 1, 191, 200)):
    """Write some channels of a Neuropixels 1.0 probe, and a sync word if there is a column left.

    The gain is 500 for AP and 250 for LF, and twice that from channel 200.
    """
    folder.mkdir(parents=True, exist_ok=True)
    ap, n, sync = kind == "ap", len(channels), values.shape[1] - len(channels)
    rows = "".join(f"({c} 0 0 {500 << c // 200} {250 << c // 200} 1)" for c in range(384))
    saved = [c + 384 * (not ap) for c in channels]
    names = [f"({kind.upper()}{c};{i}:{i})" for c, i in zip(channels, saved, strict=True)]
    entries = {
        "typeThis": "imec",
        "imSampRate": 30000 if ap else 2500,
        "firstSample": first,
        "imAiRangeMax": 0.6,
        "imMaxInt": 512,
        "imDatPrb_type": 0,
        "imDatPrb_pn": "PRB_1_4_0480_1",
        "imDatPrb_sn": 1,
        "acqApLfSy": "384,384,1",
        "snsApLfSy": f"{n * ap},{n * (not ap)},{sync}",
        "snsSaveChanSubset": ",".join(map(str, saved + [768] * sync)),
        "~imroTbl": f"(0,384){rows}",
        "~snsChanMap": "(384,384,1)" + "".join(names) + "(SY0;768:768)" * sync,
        "~snsShankMap": "(1,2,480)"
        + "".join(f"(0:{c % 2}:{c // 2}:{c != 191:d})" for c in channels),
    }
    return _meta(folder / f"{run}.imec0.{kind}.bin", values, entries)


def nidq(folder, word, run="run_g0_t0"):
    entries = {
        "typeThis": "nidq",
        "niSampRate": 10000,
        "firstSample": 3000,
        "niAiRangeMax": 5,
        "niMNGain": 200,
        "niMAGain": 1,
        "snsMnMaXaDw": "0,0,1,1",
        "niXDChans1": "0:9",
        "~snsChanMap": "(0,0,1,1,1)(XA0;0:0)(XD0;1:1)",
    }
    values = np.c_[np.full(len(word), 16384), word].astype("<i2")
    return _meta(folder / f"{run}.nidq.bin", values, entries)


def open_ephys(folder, values, numbers, edges, *, old=False, experiment=1, recording=1):
    """Write a recording at 1 kHz, whose last channel is an ADC. ``edges`` are (sample, state)."""
    root = folder / "Record Node 101" / f"experiment{experiment}" / f"recording{recording}"
    stream, ttl = root / "continuous/Board-100.Rhythm", root / "events/Board-100.Rhythm/TTL"
    for each in (stream, ttl):
        each.mkdir(parents=True)
    values.tofile(stream / "continuous.dat")
    samples, states = np.array(edges).T
    for place, own in ((stream, numbers), (ttl, samples)):
        np.save(place / "timestamps.npy", own if old else own / 1000 + 77)
        if not old:
            np.save(place / "sample_numbers.npy", own)
    np.save(ttl / ("channel_states.npy" if old else "states.npy"), states.astype("i2"))
    if old:
        np.save(ttl / "channels.npy", np.abs(states))
    channels = [
        {"channel_name": f"CH{i + 1}", "bit_volts": 0.195, "units": "uV"}
        for i in range(values.shape[1] - 1)
    ]
    channels.append({"channel_name": "ADC1", "bit_volts": 0.00015, "units": "V"})
    shared = {"sample_rate": 1000.0, "folder_name": "Board-100.Rhythm/"}
    events = {**shared, "folder_name": "Board-100.Rhythm/TTL/", "channel_name": "TTL"}
    structure = {"continuous": [{**shared, "channels": channels}], "events": [events]}
    (root / "structure.oebin").write_text(json.dumps(structure))
    return stream / "continuous.dat"


def open_ephys_legacy(folder, values, stamps, edges):
    """Write records of 1,024 samples at 1 kHz. ``edges`` are (sample, is high) of line 1."""
    header = b"header.format = 'Open Ephys Data Format';\nheader.version = 0.4;\n"
    header += b"header.date_created = '1-Jan-2020 100000';\nheader.blockLength = 1024;\n"
    header = (header + b"header.sampleRate = 1000;\nheader.bitVolts = 0.195;\n").ljust(1024)
    for i, channel in enumerate(values.T):
        records = (
            struct.pack("<qHH", stamp, 1024, 0) + part.astype(">i2").tobytes() + bytes(10)
            for stamp, part in zip(stamps, channel.reshape(-1, 1024), strict=True)
        )
        (folder / f"100_CH{i + 1}.continuous").write_bytes(header + b"".join(records))
    rows = (struct.pack("<qhBBBBH", at, 0, 3, 100, high, 0, 0) for at, high in edges)
    (folder / "all_channels.events").write_bytes(header + b"".join(rows))


def neuroscope(folder, wide, lfp):
    wide.tofile(folder / "rat.dat")
    lfp.tofile(folder / "rat.lfp")
    (folder / "rat.xml").write_text(
        "<parameters><acquisitionSystem><nBits>16</nBits><nChannels>3</nChannels>"
        "<samplingRate>20000</samplingRate><voltageRange>20</voltageRange>"
        "<amplification>1000</amplification><offset>0</offset></acquisitionSystem>"
        "<fieldPotentials><lfpSamplingRate>1250</lfpSamplingRate></fieldPotentials>"
        "<anatomicalDescription><channelGroups><group><channel skip='0'>2</channel></group>"
        "<group><channel skip='1'>0</channel><channel>1</channel></group></channelGroups>"
        "</anatomicalDescription></parameters>"
    )


def blackrock(file, packets):
    """Write NSx 2.3 at 1 kHz and 0.25 µV, from (time stamp at 30 kHz, values)."""
    n = packets[0][1].shape[1]
    head = struct.pack(
        "<8sBBI16s256sII", b"NEURALCD", 2, 3, 314 + 66 * n, b"1 kS/s", b"", 30, 30000
    )
    head += struct.pack("<8HI", 2020, 1, 3, 1, 0, 0, 0, 0, n)
    for i in range(1, n + 1):
        ranges = (-32764, 32764, -8191, 8191)
        head += struct.pack("<2sH16sBB4h16s20x", b"CC", i, b"elec%d" % i, 1, i, *ranges, b"uV")
    body = (struct.pack("<BII", 1, at, len(values)) + values.tobytes() for at, values in packets)
    file.write_bytes(head + b"".join(body))
    return file


def plexon(file, blocks, event):
    """Write a .plx at 1 kHz from (time stamp at 40 kHz, values), and one strobed word."""
    n = blocks[0][1].shape[1]
    head = struct.pack("<Ii128s6i", 0x58454C50, 106, b"", 40000, 0, 1, n, 32, 8)
    head += struct.pack(
        "<8id4B3H", 2020, 1, 1, 0, 0, 0, 0, 40000, 0, 1, 1, 16, 16, 3000, 5000, 1000
    )
    head = head.ljust(7504, b"\0") + struct.pack("<32si", b"Strobed", 257).ljust(296, b"\0")
    for i in range(n):
        head += struct.pack("<32s5i", b"FP%02d" % (i + 1), i, 1000, 2, 1, 500).ljust(296, b"\0")
    body = [struct.pack("<HHI4H", 4, 0, event, 257, 42, 0, 0)]
    for at, values in blocks:
        for i, channel in enumerate(values.T):
            body += [struct.pack("<HHI4H", 5, 0, at, i, 0, 1, len(channel)), channel.tobytes()]
    body.append(struct.pack("<HHI4H", 4, 0, 10**7, 257, 43, 0, 0))
    file.write_bytes(head + b"".join(body))
    return file


def _neuralynx_header(kind, *lines):
    opening = ["######## Neuralynx Data File Header", f"-FileType {kind}", "-FileVersion 3.4"]
    opening += ["-TimeCreated 2020/01/01 10:00:00", "-TimeClosed 2020/01/01 11:00:00"]
    opening += ['-ApplicationName Cheetah "6.3.2 "', "-AcquisitionSystem AcqSystem1 DigitalLynxSX"]
    return "\r\n".join([*opening, *lines, ""]).encode().ljust(16384, b"\0")


def neuralynx(folder, values, stamps, event):
    """Write records of 512 inverted samples at a nominal 2 kHz, with stamps in microseconds."""
    for i, channel in enumerate(values.T):
        header = _neuralynx_header(
            "NCS",
            *("-RecordSize 1044", "-SamplingFrequency 2000", "-ADMaxValue 32767"),
            *("-ADBitVolts 0.0000005", f"-AcqEntName CSC{i + 1}", "-NumADChannels 1"),
            *(f"-ADChannel {i}", "-InputRange 16384", "-InputInverted True"),
        )
        records = (
            struct.pack("<QIII", stamp, i, 2000, 512) + part.tobytes()
            for stamp, part in zip(stamps, channel.reshape(-1, 512), strict=True)
        )
        (folder / f"CSC{i + 1}.ncs").write_bytes(header + b"".join(records))
    record = struct.pack("<3hQ5h32x128s", 0, 0, 2, event, 11, 1, 0, 0, 0, b"reward")
    header = _neuralynx_header("Event", "-RecordSize 184", "-AcqEntName Events")
    (folder / "Events.nev").write_bytes(header + record)


def _text(text):
    return struct.pack("<I", 2 * len(text)) + text.encode("utf-16-le")


def intan(file, values, word, stamps=None):
    """Write RHD 2.0 at 20 kHz in blocks of 128 samples, with the digital inputs 0 and 3."""
    n, stamps = values.shape[1], np.arange(len(values)) if stamps is None else stamps
    head = struct.pack("<Ihhfh6fh2f", 0xC6912702, 2, 0, 20000, 0, *[1] * 6, 0, 1000, 1000)
    head += _text("") * 3 + struct.pack("<hh", 0, 0) + _text("n/a") + struct.pack("<h", 2)
    for prefix, kind, numbers in (("A", 0, range(n)), ("DIN", 4, (0, 3))):
        head += _text(prefix) * 2 + struct.pack("<3h", 1, len(numbers), n * (kind == 0))
        for i in numbers:
            head += _text(f"{prefix}-{i:03}") * 2
            head += struct.pack("<10h2f", i, i, kind, 1, i, 0, 0, 0, 0, 0, 0, 0)
    blocks = (
        stamps[at : at + 128].astype("<i4").tobytes()
        + (values[at : at + 128].T.astype(int) + 32768).astype("<u2").tobytes()
        + word[at : at + 128].astype("<u2").tobytes()
        for at in range(0, len(values), 128)
    )
    file.write_bytes(head + b"".join(blocks))
    return file
