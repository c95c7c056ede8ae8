from datetime import datetime, timedelta, timezone

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsync

FORMATS = pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
NOTES = {
    "scale_factor": 0.195,
    "add_offset": 3,
    "missing_value": 1,
    "_FillValue": 2,
    "_Unsigned": "true",
    "units": "ms since cue",
    "calendar": "lab",
    "coordinates": "bregma",
    "dtype": "bool",
    "NAME": "x",
    "uV/bit ": 2,
    "unknown": np.nan,
    "limit": np.inf,
    "huge": 2**70,
}


def recording():
    return xsync.from_array(np.arange(-6, 18, dtype="i2").reshape(3, 4, 2), sampling_rate=10)


@FORMATS
def test_attributes_come_back_and_change_no_value(name, tmp_path):
    data = recording().assign_attrs(NOTES)
    delays = np.array([1, 2, 3], "m8[ms]")
    data = data.assign_coords(
        rt=("trial", [1.0, 2, 3], NOTES),
        wait=("trial", [1, 2, 3], {"units": "seconds"}),
        delay=("trial", delays, {"units": "ms"}),
        day=("trial", np.datetime64("2020-01-01") + delays, {"units": "local"}),
    )
    data["signal"].attrs = NOTES
    data.sync.save(tmp_path / name)
    xr.testing.assert_identical(xsync.open_recording(tmp_path / name).compute(), data)
    engine = "zarr" if name.endswith("zarr") else "netcdf4"
    with xr.open_dataset(tmp_path / name, engine=engine, decode_timedelta=False) as plain:
        assert plain.signal.variable.equals(data.signal.variable)


@FORMATS
def test_the_first_release_stored_such_attributes_as_they_were(name, tmp_path):
    write = xr.Dataset.to_zarr if name.endswith("zarr") else xr.Dataset.to_netcdf
    data = recording().assign_coords(rt=("trial", [1.0, 2, 3], {"units": "ms since cue"}))
    data["signal"].attrs["scale_factor"] = 0.195
    write(data.assign_attrs(xsync_format_version=1), tmp_path / name)
    xr.testing.assert_identical(xsync.open_recording(tmp_path / name).compute(), data)


@pytest.mark.parametrize("marks", [{}, {"xsync_format_version": 1}])
def test_what_xarray_packed_is_unpacked(marks, tmp_path):
    data = (recording() / 2).assign_attrs(marks)
    packing = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}
    data.to_netcdf(tmp_path / "a.nc", encoding={"signal": packing})
    assert xsync.open_recording(tmp_path / "a.nc").equals(data)


@FORMATS
@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", dateutil.tz.tzoffset(None, -18000)])
def test_times_keep_their_zone(zone, name, tmp_path):
    clock = pd.DatetimeIndex(["2020-03-28 12:00", None, "2020-03-29 12:00"], tz=zone)
    start = datetime(2020, 3, 28, 9, tzinfo=timezone(timedelta(hours=5.5)))
    recording().assign_coords(clock=("trial", clock), start=start).sync.save(tmp_path / name)
    back = xsync.open_recording(tmp_path / name)
    assert list(map(str, back.clock.data)) == list(map(str, clock))
    assert back.start.item().isoformat() == start.isoformat()
    assert not back.clock.attrs
