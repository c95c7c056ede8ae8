"""What was released keeps working. Add to these files; never change what is in them."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import xsync
from xsync.cli import main

HERE = Path(__file__).parent


def public_signatures():
    owners = {"": xsync, "simulate.": xsync.simulate, "tutorial.": xsync.tutorial}
    for prefix, owner in owners.items():
        for name in sorted(owner.__all__):
            if callable(value := getattr(owner, name)):
                parameters = inspect.signature(value).parameters.values()
                bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
                yield f"{prefix}{name}{inspect.Signature(bare)}"


def test_the_public_signatures_are_those_of_the_snapshot():
    """A line may only gain arguments that have defaults and move no positional one."""
    assert list(public_signatures()) == (HERE / "signatures.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("line", (HERE / "flags.txt").read_text().splitlines())
def test_the_commands_keep_their_flags(line, capsys):
    command, *flags = line.split()
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


def test_a_recording_of_format_1_opens_whole():
    data = xsync.open_recording(HERE / "format-1" / "recording.zarr")
    assert data.spikes.dims == ("trial", "time", "unit")
    assert data.spikes.dtype == np.int16
    assert data.spikes.values.ravel().tolist() == [i * i % 3 for i in range(24)]
    assert data.time.values.tolist() == [-0.001, 0, 0.001, 0.002]
    assert data.unit.values.tolist() == ["007", "né"]
    assert data.condition.values.tolist() == ["left", "right", "left"]
    assert (data.spikes.units, data.attrs) == ("spikes per bin", {"origin": "simulated"})


@pytest.mark.parametrize("name", ["result.zarr", "result.nc"])
def test_a_result_of_format_1_opens_whole(name):
    result = xsync.open_recording(HERE / "format-1" / name)
    recording = xsync.open_recording(HERE / "format-1" / "recording.zarr")
    assert (result.name, result.units, result.correction) == ("ccg", "coincidences", "none")
    a, b = recording.spikes.values.transpose(2, 0, 1)
    expected = sum(np.correlate(x, y, "full") for x, y in zip(a, b, strict=True))
    assert result.sync.pair("né", "007").values.tolist() == expected.tolist()


@pytest.mark.parametrize("name", ["events.zarr", "events.nc"])
def test_events_of_format_2_open_whole(name):
    data = xsync.open_recording(HERE / "format-2" / name)
    spikes = data.spikes
    assert spikes.dims == ("trial", "time", "unit")
    assert (spikes.shape, spikes.dtype) == ((2, 18_000_000, 2), np.float32)
    assert data.time[[0, 11_600, -1]].values.tolist() == [-1, 0.16, 1798.9999]
    assert data.unit.values.tolist() == ["007", "né"]
    assert data.condition.values.tolist() == ["left", "right"]
    assert (spikes.units, data.attrs) == ("spikes per bin", {"origin": "simulated"})
    for i in range(50):
        trial, time = divmod(1.25 * i * i, 1800)
        assert spikes[int(trial), :, i % 2].sel(time=time) == 1
    assert spikes.sum() == 50
    assert spikes.sel(time=slice(-1, 1)).isnull().sum("time").values.tolist() == [
        [0, 0],
        [0, 10_000],
    ]
