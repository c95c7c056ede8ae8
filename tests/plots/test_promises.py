"""What holds for every picture."""

import dask
import dask.array as da
import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import xsync
from tests.plots.reading import drawn, printed, texts, visible

AWKWARD = ["$5 or $10", "_control", r"a\b $\nothing$", r"\$"]


def pixels(result):
    result.sync.plot()
    figure = pyplot.gcf()
    figure.set_dpi(40)
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_a_reopened_result_gives_the_same_picture(lfp, tmp_path, suffix):
    test = lfp.sync.shuffle_test(xsync.plv, band=(25, 35), by="task", n_resamples=20, rng=0)
    matrix = lfp.sync.imaginary_coherence(band=(25, 35))
    picks = {"test": (test, lambda r: r.sync.pair("V4", "V1")), "matrix": (matrix, lambda r: r)}
    for name, (result, pick) in picks.items():
        result.sync.save(tmp_path / f"{name}.{suffix}")
        with xsync.open_recording(tmp_path / f"{name}.{suffix}") as reopened:
            assert_array_equal(pixels(pick(reopened)), pixels(pick(result)))


def test_a_result_without_attributes_is_still_drawn(spikes):
    mean = spikes.sync.ccg(max_lag=0.01).mean("pair").drop_attrs()
    (line,) = mean.sync.plot()
    assert_array_equal(line.get_ydata(), mean)
    assert (line.axes.get_xlabel(), line.axes.get_ylabel()) == ("lag (s)", "ccg")


@pytest.mark.parametrize(
    "options", [{"hue": "_$c$"}, {"col": "_$c$"}, {"y": "_$c$"}, {"x": "_$c$", "hue": "time"}]
)
def test_labels_are_printed_as_they_are_written(options):
    coords = {"_$c$": AWKWARD, "time": [0, 1], "subject": "$m_1$"}
    data = xr.DataArray(np.ones((4, 2)), coords, ("_$c$", "time"), "$x^$", {"units": "$"})
    data.sync.plot(**options)
    names = {"_$c$"} if "col" not in options else set()
    assert {*AWKWARD, *names, "$m_1$", "$x^$ ($)"} <= set(printed(pyplot.gcf()))


def test_labels_survive_as_regions_sites_and_a_new_legend(image, lfp):
    picture = image.sync.plot(regions=dict.fromkeys(AWKWARD, image > 3))
    assert set(AWKWARD) <= set(printed(picture.figure))
    named = lfp.assign_coords(channel=AWKWARD[:3])
    assert set(AWKWARD[:3]) <= set(printed(named.sync.coherence(band=(25, 35)).sync.plot().figure))
    ax = named.mean("trial").sync.plot()[0].axes
    assert len(ax.legend().get_texts()) == 3


def test_nothing_global_or_given_changes(lfp, image):
    settings, before = dict(matplotlib.rcParams), image.copy(deep=True)
    image.where(image > 3).sync.plot(), image.sync.plot(), lfp.sync.plot()
    assert dict(matplotlib.rcParams) == settings
    assert matplotlib.colormaps["viridis"].get_bad()[3] == 0
    xr.testing.assert_identical(image, before)


def test_given_axes_are_used_without_pyplot(lfp):
    spectra, axes = lfp.sync.coherence(), Figure().subplots(1, 4)
    assert {line.axes for line in spectra.sync.plot(ax=axes[0], lw=3)} == {axes[0]}
    assert [line.get_linewidth() for line in drawn(axes[0], "value")] == [3] * 3
    spectra.sync.plot(col="pair", ax=axes[1:])
    assert [ax.get_title() for ax in axes[1:]] == ["V1 – V2", "V1 – V4", "V2 – V4"]
    assert not pyplot.get_fignums()


def test_only_empty_current_axes_are_drawn_in(image):
    _, ax = pyplot.subplots()
    assert image.sync.plot().axes is ax
    assert image.sync.plot().figure is not ax.figure


def test_a_grid_can_be_customised_as_xarrays(lfp):
    result = lfp.sync.coherence(by="task")
    grid = result.sync.plot(row="task", col="pair", xlim=(0, 60))
    assert grid.axs.shape == (2, 3)
    for (i, j), ax in np.ndenumerate(grid.axs):
        assert_array_equal(drawn(ax, "value")[0].get_ydata(), result.isel(task=i, pair=j))
    grid.map(lambda: pyplot.axvline(30, gid="mine"))
    grid.set_titles("{value}!")
    assert all(drawn(ax, "mine") and ax.get_xlim() == (0, 60) for ax in visible(grid))
    assert texts(grid.row_labels) == [f"{task}!" for task in result.task.values]


def lazy(**sizes):
    return xr.DataArray(da.zeros(tuple(sizes.values()), chunks=500), dims=list(sizes))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (lazy(trial=200, time=500, y=400, x=400), {}, r"128.0 GB .*\.isel\(time=0\)"),
        (lazy(time=2000, y=8, x=8), {"col": "time"}, "at most 100 panels.*2,000"),
        (lazy(pair=5000, lag=11), {"hue": "pair"}, "at most 1,000 curves"),
        (lazy(time=30_000_000), {}, "values to draw"),
        (lazy(a=2, b=2, c=2, y=2, x=2), {}, "at most 2 more dimension"),
        (lazy(time=5), {"hue": "side"}, "hue= among 'time'"),
        (lazy(time=5, side=2), {"hue": "side", "col": "side"}, "each name in one place"),
        (lazy(time=5), {"kind": "pie"}, "kind to be one of"),
        (lazy(time=5), {"kind": "map"}, "dimensions y and x"),
        (lazy(time=5), {"colour": "k"}, "'colour'"),
        (lazy(time=5), {"vmax": 1}, "apply to kind='line'"),
        (lazy(time=5), {"col_wrap": 2}, "col_wrap"),
        (lazy(time=5), {"ax": "left"}, "matplotlib Axes"),
        (lazy(time=5, side=2), {"col": "side", "ax": Figure().subplots()}, "2 axes"),
        (lazy(time=0), {}, "some values"),
        (xr.Dataset({"lfp": lazy(time=5), "gaze": lazy(t=2)}), {}, "var='lfp'"),
    ],
)
def test_a_refusal_comes_before_any_computing_or_figure(data, options, message):
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse), pytest.raises(ValueError, match=message):
        data.sync.plot(**options)
    assert not pyplot.get_fignums()


def test_the_advice_for_all_real_pairs_works(v1):
    ccg = v1.isel(trial=slice(20)).chunk().sync.ccg(max_lag=0.01)
    with pytest.raises(ValueError, match=r"820.*\.sync\.pair\(1, 2\).*y='pair'"):
        ccg.sync.plot(kind="line")
    assert ccg.sync.plot().get_array().shape == (820, 21)
    assert ccg.sync.plot(y="pair").get_array().shape == (820, 21)


def test_all_layers_come_from_one_pass(lfp):
    result = lfp.chunk().sync.bootstrap(xsync.plv, band=(25, 35), n_resamples=40, rng=0)
    passes = []

    def counting(*args, **kwargs):
        passes.append(1)
        return dask.get(*args, **kwargs)

    with dask.config.set(scheduler=counting):
        grid = result.sync.plot()
    assert (len(passes), len(visible(grid))) == (1, 3)


@pytest.mark.parametrize("dims", [("time",), ("y", "x"), ("trial", "time"), ("trial",), ()])
def test_a_result_of_only_nan_is_drawn_empty_without_a_warning(dims):
    xr.DataArray(np.full((3,) * len(dims), np.nan), dims=dims, name="plv").sync.plot()
    assert any("plv" in text for text in printed(pyplot.gcf()))
