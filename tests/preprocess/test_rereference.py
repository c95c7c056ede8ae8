import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import assert_close, forbid_computing, tiny_blocks


@pytest.fixture
def data():
    coords = {
        "time": np.arange(200) / 100,
        "channel": list("abcd"),
        "bad": ("channel", [False, False, False, True]),
        "depth": ("channel", [0.0, 0.1, 0.2, 0.3]),
        "area": ("channel", ["V1", "V1", "V2", "V2"]),
    }
    values = np.random.default_rng(0).standard_normal((5, 200, 4))
    return xr.DataArray(values, coords, ("trial", "time", "channel"), "lfp", {"units": "uV"})


def test_the_average_leaves_out_bad_and_missing_sites(data):
    data[1, 50:, 0], data[2, :, :2] = np.nan, np.nan
    expected = data - data[..., :3].mean("channel")
    expected[2] = np.nan
    result = data.sync.rereference()
    xr.testing.assert_allclose(result, expected)
    assert result.attrs == {"units": "uV", "preprocessing": "rereference to the average of 3 sites"}


def test_lists_and_masks(data):
    for to in (["a", "b"], data.area == "V1", np.array(["b", "a"])):
        assert_close(data.sync.rereference(to), data - data[..., :2].mean("channel"))
    assert_close(data.sync.rereference("c"), data.values - data.values[..., 2:3])
    with pytest.warns(xsync.AssumptionWarning, match="'d', marked bad"):
        assert_close(data.sync.rereference(["c", "d"]), data.sync.rereference(["c"]))


def test_bipolar_sites(data):
    recording = data.to_dataset().assign(speed=data.sum("channel"))
    result = recording.sync.rereference([("b", "a"), ("c", "d")], var="lfp")
    assert_close(result.lfp, data.values[..., [1, 2]] - data.values[..., [0, 3]])
    assert result.channel.values.tolist() == ["b-a", "c-d"]
    assert result.channel_cathode.values.tolist() == ["a", "d"]
    assert result.bad.values.tolist() == [False, True]
    assert result.area.values.tolist() == ["V1", "V2"]
    assert_close(result.depth, [0.05, 0.25])
    assert result.speed.identical(recording.speed)


@pytest.mark.parametrize("to", ["average", ["b"], [("a", "b"), ("b", "c"), ("a", "c")]])
def test_lazy_unsigned_transposed_and_on_another_clock(data, to, tmp_path):
    counts = (100 * data + 30_000).astype(np.uint16)
    expected = counts.astype(float).sync.rereference(to)
    with tiny_blocks(), forbid_computing():
        lazy = counts.T.chunk(channel=1, time=70).sync.rereference(to)
    assert lazy.dims == counts.T.dims
    lazy.sync.save(tmp_path / "lfp.zarr")
    assert_close(xsync.open_recording(tmp_path / "lfp.zarr"), expected, 1e-6)
    assert_close(counts[0].rename(time="lfp_time").sync.rereference(to).values, expected[0], 1e-6)


def test_pixels_go_by_tuples(data):
    image = xr.DataArray(
        data.values.reshape(5, 200, 2, 2), {"time": data.time}, ("trial", "time", "y", "x")
    )
    assert_close(image.sync.rereference([(0, 1), (1, 1)]), image - image.isel(x=1).mean("y"))


def test_eeg_agrees_with_mne(eeg_epochs):
    epochs = eeg_epochs.copy()
    epochs.info["bads"] = ["Cz"]
    ours = xsync.from_mne(epochs).sync.rereference().signal.drop_sel(channel="Cz")
    theirs = epochs.set_eeg_reference(verbose="error").drop_channels("Cz").get_data()
    assert_close(ours, theirs.swapaxes(1, 2))


@pytest.mark.parametrize(
    ("change", "to", "message"),
    [
        (lambda d: d, ["d"], "not marked bad"),
        (lambda d: d, "mean", "known channel labels"),
        (lambda d: d, 0, r"to=\[label\]"),
        (lambda d: d, [], "at least one site"),
        (lambda d: d, [("a", "b"), "c"], "only pairs"),
        (lambda d: d, [("a", "a")], "distinct pairs"),
        (lambda d: d[..., :1], "average", "at least 2 sites"),
        (lambda d: d.rename("spikes"), "average", "continuous signal"),
        (lambda d: d.assign_coords(channel_type=d.area), "average", "one channel_type"),
        (lambda d: d.to_dataset().assign(noise=d.std("time")), [("a", "b")], "also 'noise'"),
    ],
)
def test_refusals(data, change, to, message):
    with pytest.raises(ValueError, match=message):
        change(data).sync.rereference(to)
