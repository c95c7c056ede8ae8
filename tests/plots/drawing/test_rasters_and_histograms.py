import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import xsync
from tests.plots.reading import drawn, texts, visible


def ticks(collection):
    return np.array(collection.get_segments()).mean(axis=1)


def test_a_real_raster_has_every_spike_and_a_psth_in_hertz(v1):
    unit = v1.spikes.sel(unit=16)
    (marks,) = unit.sync.plot()
    trial, step = np.nonzero(unit.values)
    assert_allclose(ticks(marks), np.c_[(step + 0.5) / 1000, trial], atol=1e-9)
    assert marks.axes.yaxis_inverted()
    rate, edges, _ = marks.axes.child_axes[0].patches[0].get_data()
    assert_allclose(edges, np.linspace(0, 2, 101))
    assert_allclose(rate, unit.coarsen(time=20).sum().mean("trial") / 0.02)


def test_conditions_sort_the_rows_and_missing_trials_do_not_lower_the_rate(spikes):
    unit = spikes.spikes.sel(unit=3)
    left, right = unit.where(unit.trial != 1).sync.plot(hue="side")
    assert_allclose([ticks(left)[:, 1].min(), ticks(left)[:, 1].max()], [1, 19])
    assert ticks(right)[:, 1].min() == pytest.approx(20)
    rate = left.axes.child_axes[0].patches[0].get_data().values
    assert rate.mean() == pytest.approx(float(unit[3::2].mean()) * 1000)
    assert texts(left.axes.get_legend().get_texts()) == ["left", "right", "not recorded"]


def test_one_trial_has_a_row_for_each_unit(spikes):
    (marks,) = spikes.isel(trial=0).sync.plot()
    assert texts(marks.axes.get_yticklabels()) == ["7", "3", "12"]
    assert len(ticks(marks)) == (spikes.spikes[0] > 0).sum()


def test_averaged_spikes_are_no_raster(spikes):
    assert len(spikes.mean("trial").sync.plot()[0].get_xdata()) == 1000
    with pytest.raises(ValueError, match="spike counts for a raster"):
        (spikes / 3).sync.plot()


@pytest.mark.parametrize(("units", "scale"), [("rad", np.pi / 180), ("degrees", 1)])
def test_a_polar_histogram_has_shares_and_the_mean_direction(units, scale):
    angles = scale * np.array([88, 92, -270, -90, np.nan])
    data = xr.DataArray(angles, dims="trial", name="phase", attrs={"units": units})
    (bars,) = data.sync.plot(bins=4)
    assert [bar.get_height() for bar in bars] == [0, 0.75, 0, 0.25]
    assert bars[1].get_center()[0] == pytest.approx(np.pi / 2)
    assert drawn(bars[0].axes, "mean")[0].get_xdata()[0] == pytest.approx(np.pi / 2)
    assert "mean 90°, R = 0.50" in bars[0].axes.get_xlabel()
    with pytest.raises(ValueError, match="'projection': 'polar'"):
        data.sync.plot(ax=pyplot.subplots()[1])


def test_phases_are_pooled_without_the_edges_and_never_averaged(lfp):
    shifts = lfp.sync.phase_difference(band=(25, 35)).sync.pair("V1", "V2")
    (bars,) = shifts.where(~shifts.edge, -2).sync.plot()
    mean = np.angle(np.exp(1j * shifts.values[:, ~shifts.edge.values]).mean())
    assert drawn(bars[0].axes, "mean")[0].get_xdata()[0] == pytest.approx(mean, abs=1e-5)
    assert mean == pytest.approx(2 * np.pi * 30 * 0.005, abs=0.15)
    with pytest.raises(ValueError, match="circular_mean"):
        shifts.sync.plot(x="time")


def test_single_trial_values_are_counted_in_shared_bins():
    data = xr.DataArray([0, 1, 1, 3, 4, np.nan], {"side": ("trial", list("aaabbb"))}, "trial")
    a, b = data.sync.plot(hue="side", bins=2)
    assert_array_equal([a.get_data().values, b.get_data().values], [[3, 0], [0, 2]])
    assert a.axes.get_ylabel() == "number of trials"


def test_kept_resamples_are_a_histogram(lfp):
    options = {"band": (25, 35), "n_resamples": 50, "keep_resamples": True, "rng": 0}
    result = lfp.sync.bootstrap(xsync.coherence, **options).isel(pair=0)
    counts, edges, _ = result.sync.plot(var="resamples")[0].get_data()
    assert (counts.sum(), edges[-1]) == (50, result.resamples.max())


def test_values_on_a_grid_get_a_bin_each(v1):
    assert v1.direction.sync.plot()[0].get_data().values.tolist() == [11] * 16


def test_no_trial_vanishes_from_a_small_raster():
    counts = xr.DataArray(np.eye(100, dtype=int), {"time": np.arange(100)}, ("trial", "time"))
    (marks,) = counts.rename("spikes").sync.plot(figsize=(6, 1.5))
    marks.figure.canvas.draw()
    pixels = np.asarray(marks.figure.canvas.buffer_rgba())[::-1, :, 0]
    for x, y in marks.axes.transData.transform(ticks(marks)[5:-15]).astype(int):
        assert pixels[y - 1 : y + 2, x - 1 : x + 2].min() < 250


def test_a_trial_coordinate_as_y_sorts_a_raster_into_labelled_groups(v1):
    unit = v1.spikes.sel(unit=16)
    (marks,) = unit.sync.plot(y="direction")
    row, step = np.nonzero(unit.sortby("direction").values)
    assert_allclose(ticks(marks), np.c_[(step + 0.5) / 1000, row], atol=1e-9)
    assert texts(marks.axes.get_yticklabels()) == [str(45 * i) for i in range(8)]
    assert_allclose(marks.axes.get_yticks(), 5 + 22 * np.arange(8))
    assert_allclose(marks.axes.get_yticks(minor=True), 11 * np.arange(17) - 0.5)


def test_trials_without_a_label_come_last_in_a_raster(spikes):
    unit = spikes.spikes.sel(unit=3)
    labels = np.array([None, *["a"] * 39], dtype=object)
    (marks,) = unit.assign_coords(side=("trial", labels)).sync.plot(y="side")
    last = ticks(marks)[np.isclose(ticks(marks)[:, 1], 39), 0]
    assert_allclose(last, unit.time[unit[0] > 0] + 0.0005)


def test_polar_panels_share_a_radial_scale():
    angles = np.r_[np.zeros(8), np.arange(8) * np.pi / 4]
    data = xr.DataArray(angles, {"side": ("trial", ["a"] * 8 + ["b"] * 8)}, "trial", "phase")
    tight, even = visible(data.sync.plot(col="side"))
    assert tight.get_ylim() == even.get_ylim() == (0, pytest.approx(1.05))
    assert visible(data.sync.plot(col="side", sharey=False))[1].get_ylim()[1] < 0.2


def test_rasters_share_a_scale_of_rates(spikes):
    counts = spikes.spikes.sel(unit=3)
    grid = counts.where((counts.side == "left") | (counts.trial == 0), 0).sync.plot(col="side")
    busy, quiet = (ax.child_axes[0] for ax in visible(grid))
    assert busy.get_ylim() == quiet.get_ylim()
    assert busy.get_ylim()[1] >= busy.patches[0].get_data().values.max()
