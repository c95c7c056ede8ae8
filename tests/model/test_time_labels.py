import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xsync.model.time import TimeAxis, seconds, time_axis
from xsync.model.time_labels import TimeLabels

SIZE = 300_000


def pair(rate=1000.0, start=-0.5):
    """Return the same data with computed labels and with ordinary ones."""
    axis, values = TimeAxis(start, rate, SIZE), np.arange(SIZE, dtype=float)
    labels = (axis.coordinate(), seconds(axis.at(np.arange(SIZE))))
    return [xr.DataArray(values, {"time": time}, "time") for time in labels]


def is_filled(data):
    return "values" in vars(data.indexes["time"].grid)


FROM_THE_GRID = {
    "label": lambda x: x.sel(time=0.16),
    "labels": lambda x: x.sel(time=[200.001, -0.5, 3]),
    "slice": lambda x: x.sel(time=slice(0.16, 250.3)),
    "slice between labels": lambda x: x.sel(time=slice(0.1604, 0.3006)),
    "open slice": lambda x: x.sel(time=slice(-np.inf, 1e9, 2)).sel(time=slice(7, None)),
    "empty slice": lambda x: x.sel(time=slice(400, 500)),
    "nearest": lambda x: x.sel(time=[-9, 0.1606, 1e4], method="nearest", tolerance=1e5),
    "before": lambda x: x[::2].sel(time=0.1619, method="ffill"),
    "reindex": lambda x: x.reindex(time=[1.0, 1.00001, np.nan]),
    "positions": lambda x: x.isel(time=[-1, 5]),
    "last": lambda x: x[-1],
    "arithmetic": lambda x: x[1:] + x[1:].copy(deep=True),
    "renamed": lambda x: x.rename(time="t").rename(t="time"),
    "pickled": lambda x: pickle.loads(pickle.dumps(x)),
    "rebuilt": lambda x: xr.Dataset({"a": x.variable}, {"time": x.time.variable}).a,
}
BY_PANDAS = {
    "shifted": lambda x: x[1:] - x[:-1],
    "with ordinary labels": lambda x: x + pair()[1][100:900],
    "outer": lambda x: xr.align(x[:200_000], x[150_000:], join="outer")[0],
    "joined": lambda x: xr.concat([x[:150_000], x[150_000:]], "time"),
    "reversed": lambda x: x[::-1].sortby("time"),
    "masked": lambda x: x.where(x.time > 9, drop=True),
    "interpolated": lambda x: x.interp(time=[0.0005]),
    "coarsened": lambda x: x.coarsen(time=10).mean(),
    "series": lambda x: x.to_series().to_xarray(),
    "dropped": lambda x: x.drop_sel(time=0.16),
    "rolled": lambda x: x.roll(time=3, roll_coords=True),
    "maximum": lambda x: x.idxmax(),
}


@pytest.mark.parametrize("name", [*FROM_THE_GRID, *BY_PANDAS])
def test_computed_labels_act_as_ordinary_ones(name):
    computed, ordinary = pair()
    assert isinstance(computed.indexes["time"], TimeLabels)
    result, expected = map((FROM_THE_GRID | BY_PANDAS)[name], (computed, ordinary))
    assert name in BY_PANDAS or not is_filled(computed)
    xr.testing.assert_identical(result, expected)


def test_labels_that_are_not_there_are_refused():
    computed, _ = pair()
    for label in (0.1601, -0.501, 299.5, np.nan, [0.1, 0.1601]):
        with pytest.raises(KeyError):
            computed.sel(time=label)
    with pytest.raises(IndexError):
        computed.indexes["time"][SIZE]


@pytest.mark.parametrize(("rate", "start"), [(1e4, 0), (30_000, 1234.5), (24414.0625, -1 / 3)])
def test_the_grid_is_read_without_the_labels(rate, start):
    computed, ordinary = pair(rate, start)
    for part in (slice(None), slice(77, None), slice(3, None, 2)):
        selected = computed[part]
        assert time_axis(selected) == time_axis(ordinary[part])
        repr(selected)
        assert not is_filled(selected)
        assert np.array_equal(selected.time, ordinary.time[part])


def test_a_series_of_the_labels_cannot_change_them():
    computed, ordinary = pair()
    series = pd.Series(computed.indexes["time"])
    series.iloc[0] = 99.0
    assert np.array_equal(computed.time, ordinary.time)
