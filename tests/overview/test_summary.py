import subprocess
import sys
import tracemalloc
from html.parser import HTMLParser

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsync
from tests.overview.examples import examples


class Page(HTMLParser):
    def __init__(self, data):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(data.sync._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.text += f"{data} "


def both(data):
    """The words of the text and of the page, with a scheduler that must not be used."""
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It computed.")):
        return [" ".join(text.split()) for text in (repr(data.sync), Page(data).text)]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("spikes", "xsync: spikes|Trials 24|1 s from 0 s, at 1,000 Hz|4 units|lazy, 192 kB"),
        ("tuned spikes", "'blank' (8), 'grating' (8), 'plaid' (8)|direction: 8 values from 0 to"),
        ("continuous fields", 'xsync: field potentials|one, continuous|coherence(over="time")'),
        ("movie", "xsync: a movie|16 (y) × 16 (x), in counts|coherence(seed=...)|Preparing movies"),
        ("mixed", "xsync: spikes and field potentials|4 units|4 channels|var='spikes'"),
        ("plv", "xsync: a result, phase-locking value|6 pairs × 500 times"),
    ],
)
def test_both_forms_state_the_facts(kind, expected):
    for text in both(examples()[kind]):
        for fact in expected.split("|"):
            assert fact in text


def test_every_example_is_described_without_computing_or_a_problem():
    for data in examples().values():
        assert not any("Problem" in text for text in both(data))
        assert max(map(len, repr(data.sync).splitlines())) <= 100


def test_lazy_labels_and_files_stay_unread(tmp_path):
    data = xsync.simulate.field_potentials(n_trials=6, rng=0)
    data = data.assign_coords(side=("trial", [0, 1] * 3))
    assert "96 kB in memory" in both(data)[0]
    assert "side, not read yet" in both(data.chunk())[0]
    data.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as opened:
        assert "lazy, 96 kB" in both(opened)[0]
        assert not opened.lfp.variable._in_memory


def test_an_hour_is_described_without_filling_in_its_labels():
    hour = xsync.from_array(da.zeros((108_000_000, 384), dtype="int16", chunks=(10**7, -1)),
                            sampling_rate=30_000, dims=("time", "channel"))  # fmt: skip
    spikes = xsync.from_spike_times(
        np.arange(3600.0), np.arange(3600) % 9, epoch=(0, 3600), bin_size=0.001, lazy=True
    )
    both(examples()["spikes"])
    tracemalloc.start()
    texts, peak = both(hour) + both(spikes), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
    assert "3600 s (60 min) from 0 s, at 30,000 Hz" in texts[0]
    assert "lazy, 82.9 GB" in texts[0]
    assert "from 3,600 spike times" in texts[2]


@pytest.mark.parametrize(("gap", "expected"), [(0, "600 s (10 min)"), (1, "evenly spaced")])
def test_a_gap_in_many_plain_labels_is_noticed(gap, expected):
    time = np.arange(600_000) / 1000 + gap * (np.arange(600_000) > 300_000)
    assert expected in both(xr.DataArray(time, {"time": time}, "time"))[0]


def test_labels_stay_text():
    label = '<b onclick="x">&$\x1b[2J'
    data = xr.DataArray(
        np.zeros((4, 3, 2)),
        {"time": [0, 1, 2], label + "c": ("trial", [label, "b"] * 2)},
        ("trial", "time", label),
        label,
        {"units": label, "long_name": label},
    )
    for shown in (data, data.isel(time=0), data.to_dataset(name=label + "a").assign(b=data)):
        page = Page(shown)
        assert page.tags == {"div", "span"}
        assert {name for name, _ in page.attributes} == {"style", "class", "title"}
        assert page.text.count('<b onclick="x">&$') >= 5
        assert "\x1b" not in repr(shown.sync)


def along(time, values=None, **others):
    values = np.zeros((len(time), 2)) if values is None else values
    return xr.DataArray(values, {"time": time, **others}, ("time", "channel"))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (xr.Dataset(), "It has no variables"),
        (xr.DataArray(), "needs a 'time' dimension"),
        (xr.DataArray(np.zeros((3, 2)), dims=("t", 0)), "rename(t='time')"),
        (xr.DataArray(np.zeros((3, 2)), dims=("time", "unit")), "without a coordinate"),
        (along([0, 1, 2, 7]), "evenly spaced"),
        (along([0]), "at least 2 samples"),
        (along([]), "It is empty"),
        (along(pd.date_range("2020", periods=3)), "subtract the first one"),
        (along([0, 1], [["a", "b"]] * 2), "real numbers"),
        (along([0, 1]).expand_dims(epochs=2), "rename(epochs='trial')"),
        (along([0, 1], trial=3).assign_attrs(units=[1, 2]), "2 channels"),
        (along([0, 1]).expand_dims(trial=4).assign_coords(a=("trial", [None, {}] * 2)), "(2)"),
        (along([0, 1]).expand_dims(a=2, b=2).stack(trial=("a", "b")), "a: 0 (2), 1 (2)"),
        (along(xr.Variable("time", np.arange(9) / 1000, {"units": "ms"})), "seconds already"),
    ],
)
def test_odd_objects_say_what_is_wrong(data, expected):
    for text in both(data):
        assert expected in text
        assert "cannot describe" not in text


def test_an_object_that_breaks_the_summary_is_reported():
    class Unprintable:
        def __str__(self):
            raise RuntimeError("no text")

    data = along([0, 1]).assign_attrs(units=Unprintable())
    assert all("RuntimeError: no text" in text for text in both(data))


def test_the_summary_loads_nothing_heavy():
    script = (
        "import sys, xarray, xsync; a = xarray.DataArray([[1, 2]] * 2, {'time': [0, 1]}, "
        "('time', 'unit')).sync; print('ccg' in repr(a), 'ccg' in a._repr_html_(), "
        "{'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"True True set()"
