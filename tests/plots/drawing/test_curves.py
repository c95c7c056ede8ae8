import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xsync
from tests.plots.reading import band, drawn, texts, visible


@pytest.fixture(scope="module")
def raw(spikes):
    return spikes.sync.ccg(max_lag=0.03, correction="none")


def peak(line):
    return line.get_xdata()[np.nanargmax(line.get_ydata())]


def test_a_correlogram_has_its_values_units_and_pair(raw):
    one = raw.sync.pair(3, 7)
    (line,) = one.sync.plot()
    assert_array_equal(line.get_xydata(), np.c_[one.lag, one])
    assert peak(line) == -0.005
    assert line.axes.get_xlim() == (-0.03, 0.03)
    assert line.axes.get_title() == "unit 3 – unit 7"
    assert line.axes.get_xlabel() == "lag (s)"
    assert line.axes.get_ylabel() == "cross-correlogram\n(coincidences per spike)"


def test_a_fit_and_a_predictor_follow_the_pair_and_the_lags_that_were_picked(spikes, raw):
    predictor = raw - spikes.sync.ccg(max_lag=0.03)
    one = raw.sync.pair(12, 7).sel(lag=slice(-0.02, 0.01))
    (line,) = one.sync.plot(fit=raw.sync.fit_gabor(), predictor=predictor)
    assert peak(drawn(line.axes, "fit")[0]) == -0.01
    expected = predictor.isel(pair=1).sel(lag=slice(-0.01, 0.02)).values[::-1]
    assert_array_equal(drawn(line.axes, "reference")[0].get_ydata(), expected)
    assert texts(drawn(line.axes, "verdict")) == ["synchronous"]
    assert texts(line.axes.get_legend().get_texts()) == ["predictor", "fit"]


def test_overlays_are_matched_by_pair_and_not_by_position(raw):
    grid = raw.isel(pair=[2, 0]).sync.plot(predictor=2 * raw)
    for ax in visible(grid):
        assert_array_equal(
            *(drawn(ax, g)[0].get_ydata() / n for g, n in (("reference", 2), ("value", 1)))
        )
    with pytest.raises(ValueError, match="to hold the result's pairs"):
        raw.sync.pair(7, 3).sync.plot(predictor=raw.sync.pair(3, 7))
    with pytest.raises(ValueError, match="in the result's units"):
        raw.sync.plot(predictor=raw.assign_attrs(units="coincidences"))
    with pytest.raises(ValueError, match="Select or average 'pair'"):
        raw.mean("pair").sync.plot(predictor=raw)


def test_all_pairs_make_a_triangle_with_a_in_rows(raw):
    grid = raw.sync.plot()
    assert isinstance(grid, xr.plot.FacetGrid)
    assert [[ax.get_visible() for ax in row] for row in grid.axs] == [[True, True], [False, True]]
    assert texts(grid.row_labels) == ["unit 7 (a)", "unit 3 (a)"]
    assert texts(grid.col_labels) == ["unit 3 (b)", "unit 12 (b)"]
    assert [peak(drawn(ax, "value")[0]) for ax in visible(grid)] == [0.005, 0.01, 0.005]


def test_real_correlograms_wrap_by_direction(v1):
    ccg = v1.sel(trial=v1.direction < 100).sync.ccg(pairs=[(16, 21)], by="direction")
    grid = ccg.sync.plot(col="direction", col_wrap=2)
    assert grid.axs.shape == (3, 2)
    assert grid.fig.get_suptitle() == "unit 16 – unit 21"
    for ax, direction in zip(visible(grid), ccg.direction.values, strict=True):
        assert ax.get_title() == f"direction = {direction:g}"
        expected = ccg.sel(direction=direction).squeeze()
        assert_array_equal(drawn(ax, "value")[0].get_ydata(), expected)


def test_an_autocorrelogram_leaves_out_only_its_zero_bin(spikes):
    acg = spikes.sync.acg(max_lag=0.01).sel(unit=3)
    (line,) = acg.sync.plot()
    assert_array_equal(line.get_ydata(), acg.where(acg.lag != 0))
    assert line.axes.get_ylim()[1] < acg.max() / 5


def test_rccg_is_on_a_log_axis(spikes):
    curve = spikes.sync.rccg().sync.pair(7, 3)
    (line,) = curve.sync.plot()
    assert line.axes.get_xscale() == "log"
    assert_array_equal(line.get_ydata(), curve.where(curve.half_width > 0, drop=True))
    assert line.axes.get_xlim()[0] == pytest.approx(0.001)


def test_conditions_get_colours_and_intervals_and_edges_are_shaded(lfp):
    options = {"band": (25, 35), "by": "task", "n_resamples": 50, "rng": 0}
    result = lfp.sync.bootstrap(xsync.plv, **options).sync.pair("V1", "V2")
    lines = result.sync.plot()
    ax, time = lines[0].axes, result.time.values
    for line, interval in zip(lines, drawn(ax, "interval"), strict=True):
        own = result.sel(task=line.get_label())
        assert_array_equal(line.get_ydata(), own.estimate)
        assert_allclose(band(interval, time), [own.ci_low, own.ci_high])
    assert lines[0].get_color() != lines[1].get_color()
    spans = [(p.get_x(), p.get_x() + p.get_width()) for p in drawn(ax, "edge")]
    assert len(spans) == 2
    assert_array_equal([any(a < t < b for a, b in spans) for t in time], result.edge)
    assert ax.get_ylim()[0] == 0
    assert ax.get_title() == "channel V1 – channel V2, 25–35 Hz"
    assert "95% interval" in texts(ax.get_legend().get_texts())


def test_a_shuffle_test_shows_its_null_and_exactly_the_significant_stretches(lfp):
    test = lfp.sync.shuffle_test(xsync.coherence, n_resamples=40, rng=0).sync.pair("V1", "V2")
    ax = test.sync.plot()[0].axes
    assert_allclose(band(drawn(ax, "null")[0], test.frequency), [test.null_low, test.null_high])
    assert_array_equal(drawn(ax, "reference")[0].get_ydata(), test.null_mean)
    bars = [segment[:, 0] for segment in drawn(ax, "significant")[0].get_segments()]
    assert 0 < test.significant.mean() < 0.5
    assert_array_equal([any(a < f < b for a, b in bars) for f in test.frequency], test.significant)


def test_a_comparison_marks_the_curves_of_both_conditions_once(lfp):
    plv = lfp.sync.plv(band=(25, 35), by="task").sync.pair("V1", "V2")
    verdicts = ((plv.time > 0.299) & (plv.time < 0.401)).sel(time=slice(0.2, 0.6))
    ax = plv.sync.plot(significant=verdicts.to_dataset(name="significant"))[0].axes
    (bars,) = drawn(ax, "significant")
    assert_allclose(bars.get_segments()[0][:, 0], [0.298, 0.402])


def test_a_mean_of_verdicts_is_not_drawn_as_one():
    flags = (("pair", "time"), [[True, True], [True, False]])
    result = xr.Dataset({"difference": (("pair", "time"), np.eye(2)), "significant": flags})
    assert not drawn(result.mean("pair").sync.plot()[0].axes, "significant")


def test_power_is_logarithmic_unless_it_is_relative(eeg):
    (line,) = eeg.sel(channel="Oz").sync.power().sync.plot()
    assert (line.axes.get_yscale(), line.axes.get_xlabel()) == ("log", "frequency (Hz)")
    relative = eeg.sel(channel="Oz").sync.power(xsync.Fourier(0.25, 0.25), baseline=(-1, 0))
    assert relative.isel(time=6).sync.plot()[0].axes.get_yscale() == "linear"


def test_a_signal_is_averaged_over_each_conditions_recorded_trials(lfp):
    signal = lfp.lfp.sel(channel="V2").copy()
    signal[0, 100:] = np.nan
    lines = signal.sync.plot(hue="task")
    assert len(lines) == 2
    for line, interval in zip(lines, drawn(lines[0].axes, "interval"), strict=True):
        own = signal[signal.task == line.get_label()].astype(float).to_pandas()
        assert_allclose(line.get_ydata(), own.mean())
        assert_allclose(band(interval, signal.time)[1], own.mean() + own.sem())


def test_a_psth_fills_the_bins_that_its_labels_start(spikes):
    (line,) = spikes.sync.psth(bin_size=0.25).sel(unit=7).sync.plot()
    assert_allclose(line.get_xdata(), [0.125, 0.375, 0.625, 0.875])
    assert_allclose(line.axes.get_xlim(), (0, 1), atol=1e-12)


def test_a_phase_is_not_joined_across_the_wrap(lfp):
    (line,) = lfp.isel(trial=0, channel=0).sync.phase(band=(25, 35)).sync.plot()
    assert np.isnan(line.get_ydata()).sum() > 20
    assert np.nanmax(np.abs(np.diff(line.get_ydata()))) < np.pi


@pytest.fixture(scope="module")
def responses():
    level = np.repeat([0, 1, 2, 3], 20)
    random = np.random.default_rng(0)
    coords = {"level": ("trial", level), "correct": ("trial", random.random(80) < 0.5 + level / 7)}
    return xr.DataArray(level + random.normal(size=80), coords, "trial", "peak")


def test_an_roc_curve_is_square_and_states_its_area(responses):
    roc = responses.sync.roc_curve(factor="level", between=(1, 0))
    (line,) = roc.sync.plot()
    assert_array_equal(line.get_xydata(), np.c_[roc.false_positive_rate, roc.true_positive_rate])
    area = (responses.values[20:40, None] > responses.values[:20]).mean()
    assert texts(line.axes.texts) == [f"AUC = {area:.2f}"]
    assert (line.axes.get_xlim(), line.axes.get_ylim()) == ((0, 1), (0, 1))


def test_a_neurometric_curve_shows_behaviour_and_chance(responses):
    options = {"correct": "correct", "n_resamples": 50, "rng": 0}
    curve = responses.sync.neurometric_curve(factor="level", reference=0, **options)
    (line,) = curve.sync.plot()
    assert_array_equal(line.get_xydata(), np.c_[curve.level, curve.estimate])
    assert_array_equal(drawn(line.axes, "reference")[0].get_ydata(), curve.performance)
    bars = np.array(drawn(line.axes, "interval")[0].get_segments())
    assert_array_equal(bars[:, :, 1], np.c_[curve.ci_low, curve.ci_high])
    assert drawn(line.axes, "guide")[0].get_ydata()[0] == 0.5


def test_points_keep_their_names_when_a_coordinate_colours_them(spikes):
    rate = spikes.sync.firing_rate().assign_coords(area=("unit", ["V2", "V1", "V2"]))
    v2, v1 = rate.sync.plot(hue="area")
    assert texts(v1.axes.get_xticklabels()) == ["7", "3", "12"]
    assert_array_equal(v2.get_xydata(), [[0, rate[0]], [2, rate[2]]])
    assert_array_equal(v1.get_xydata(), [[1, rate[1]]])


def test_pairs_can_be_scattered_over_a_coordinate(spikes):
    r = spikes.sync.noise_correlation().assign_coords(distance=("pair", [3, 1, 2], {"units": "mm"}))
    (line,) = r.sync.plot(x="distance")
    assert_array_equal(line.get_xydata(), np.c_[[1, 2, 3], r[[1, 2, 0]]])
    assert (line.get_linestyle(), line.axes.get_xlabel()) == ("None", "distance (mm)")


def test_a_real_tuning_curve_has_its_standard_errors(v1):
    curve = v1.sel(unit=[21]).sync.tuning_curve("direction").squeeze()
    (line,) = curve.sync.plot()
    assert_array_equal(line.get_xydata(), np.c_[curve.direction, curve.response])
    bars = np.array(drawn(line.axes, "interval")[0].get_segments())
    assert_allclose(np.ptp(bars[:, :, 1], axis=1), 2 * curve.standard_error)


def test_a_latency_is_marked_on_its_p_values(lfp):
    signal = lfp.lfp.sel(channel="V1") + 3 * (lfp.time >= 0.5)
    result = signal.sync.onset_latency(baseline=(0, 0.2), n_resamples=40, rng=0)
    (line,) = result.sync.plot()
    assert_array_equal(line.get_ydata(), result.p_value)
    assert (line.axes.get_yscale(), drawn(line.axes, "mark")[0].get_xdata()[0]) == ("log", 0.5)


@pytest.mark.parametrize("source", ["spikes", "comparison", "p_value", "estimate"])
def test_whatever_comes_of_time_bins_fills_them(spikes, source):
    unit, options = spikes.sel(unit=[7]), {"bin_size": 0.25, "n_resamples": 40, "rng": 0}
    if source == "spikes":
        result = unit.coarsen(time=250, coord_func="min").sum().mean("trial")
    elif source == "estimate":
        result = unit.sync.bootstrap(xsync.psth, **options).estimate
    else:
        result = unit.sync.compare(xsync.psth, factor="side", between=("left", "right"), **options)
    (line,) = result.sync.plot(var="p_value" if source == "p_value" else None)
    assert_allclose(line.get_xdata(), [0.125, 0.375, 0.625, 0.875])
    assert_allclose(line.axes.get_xlim(), (0, 1), atol=1e-12)


def test_the_interval_of_a_psth_covers_its_outer_bins(spikes):
    result = spikes.sync.bootstrap(xsync.psth, bin_size=0.25, n_resamples=40, rng=0).sel(unit=7)
    (interval,) = drawn(result.sync.plot()[0].axes, "interval")
    assert_allclose(band(interval, [0, 1]), [result.ci_low[[0, -1]], result.ci_high[[0, -1]]])


def test_the_band_of_a_mean_phase_is_not_joined_across_the_wrap():
    angle = xr.DataArray([2.9, 3.1, -3.1, -2.9], {"time": np.arange(4)}, attrs={"units": "rad"})
    result = xr.Dataset({"angle": angle, "standard_error": xr.full_like(angle, 0.1)})
    (interval,) = drawn(result.sync.plot()[0].axes, "interval")
    assert_allclose([np.ptp(path.vertices[:, 1]) for path in interval.get_paths()], [0.4, 0.4])


def test_a_square_of_correlograms_has_a_in_rows(raw):
    grid = raw.sync.to_matrix().sync.plot()
    assert texts(grid.row_labels) == ["unit 7 (a)", "unit 3 (a)", "unit 12 (a)"]
    assert peak(drawn(grid.axs[0, 1], "value")[0]) == 0.005


def test_conditions_along_an_axis_are_in_the_order_of_by(lfp):
    signal = lfp.lfp.sel(channel="V1", time=0.5)
    (line,) = signal.sync.plot(x="task")
    assert texts(line.axes.get_xticklabels()) == ["off", "on"]
    assert_array_equal(line.get_xydata(), np.c_[signal.task == "on", signal])
