"""Titles, labels and legends say what is drawn, and stay clear of it."""

import itertools

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import xsync
from tests.plots.reading import texts, visible

LONG = ["left primary visual cortex", "right secondary visual cortex", "V4"]


def box(artist):
    artist.figure.canvas.draw()
    return artist.get_window_extent()


def test_a_condition_keeps_its_colour(lfp):
    power = lfp.sel(channel="V1").sync.power(by="task")
    pictures = (lfp.sel(channel="V1"), power, power.sel(task=["on", "off"]))
    first, *others = (
        {line.get_label(): line.get_color() for line in data.sync.plot(hue="task")}
        for data in pictures
    )
    assert others == [first, first]


def test_a_ramp_follows_the_values_and_not_their_order():
    data = xr.DataArray(np.ones((5, 2)), {"size": [1, 2, 3, 4, 5], "time": [0, 1]})
    rising, mixed = (
        {line.get_label(): line.get_color() for line in one.sync.plot()}
        for one in (data, data[[3, 0, 4, 1, 2]])
    )
    assert rising == mixed


def test_filter_bands_are_named_by_their_edges(lfp):
    plv = lfp.sync.plv(xsync.Hilbert([(8, 12), (25, 35)])).sync.pair("V1", "V2")
    title = plv.sel(frequency=30).sync.plot()[0].axes.get_title()
    assert title == "channel V1 – channel V2, 25–35 Hz"
    assert [line.get_label() for line in plv.sync.plot()] == ["8–12", "25–35"]
    assert texts(plv.sync.plot(col="frequency").col_labels) == ["8–12 Hz", "25–35 Hz"]


def test_a_comparison_says_which_way_round_it_is(lfp):
    options = {"factor": "task", "between": ("on", "off"), "n_resamples": 40, "rng": 0}
    one = lfp.sel(channel=["V1"])
    (line,) = one.sync.compare(xsync.power, **options).sync.plot()
    power = one.sync.power(by="task").squeeze()
    np.testing.assert_allclose(line.get_ydata(), power.sel(task="on") - power.sel(task="off"))
    assert line.axes.get_title() == "V1, task: on minus off"
    assert one.sync.auc(**options).sync.plot()[0].axes.get_title() == "V1, task: on against off"


def test_several_variables_share_a_telling_label(lfp):
    measures = lfp.sync.connectivity(xsync.Multitaper()).isel(pair=0)
    own = xr.Dataset({"early": ("time", [1, 2]), "late": ("time", [2, 3])})
    found = [d.sync.plot()[0].axes.get_ylabel() for d in (measures, lfp.sync.control_limits(), own)]
    assert found == ["connectivity", "control limit of lfp", "early, late"]


def test_pairs_of_a_unit_and_a_channel_say_which_is_which(spikes, lfp):
    field = lfp.assign_coords(channel=[3, 7, 12])
    result = spikes.sync.spike_field_coherence(field=field, pairs=[(7, 3), (3, 7)])
    labels = [line.get_label() for line in result.sync.plot()]
    assert labels == ["unit 7 – channel 3", "unit 3 – channel 7"]


@pytest.mark.parametrize("given", [False, True])
def test_the_legend_of_roc_curves_is_beside_them(lfp, given):
    roc = lfp.sel(time=0.5).sync.roc_curve(factor="task", between=("on", "off"))
    ax = roc.sync.plot(ax=pyplot.subplots(layout="constrained")[1] if given else None)[0].axes
    assert box(ax).x1 <= box(ax.get_legend()).x0 < box(ax.get_legend()).x1 <= ax.figure.bbox.x1


def test_the_area_of_a_falling_roc_curve_is_written_above_it():
    data = xr.DataArray(np.arange(8.0), {"side": ("trial", list("aaaabbbb"))}, "trial")
    (line,) = data.sync.roc_curve(factor="side", between=("a", "b")).sync.plot()
    assert line.axes.texts[0].get_position() == (0.04, 0.96)


def test_a_long_heading_and_a_tall_legend_fit_side_by_side(lfp):
    plv = lfp.assign_coords(channel=LONG).sync.plv(band=(25, 35), by="task").isel(pair=0)
    grid = plv.expand_dims(size=np.arange(16)).sync.plot(col="task", hue="size")
    (heading,) = grid.fig.texts
    assert not box(heading).overlaps(box(grid.figlegend))
    for artist in (heading, grid.figlegend):
        assert all(grid.fig.bbox.contains(*corner) for corner in box(artist).corners())


def test_long_titles_stay_over_their_own_panels(lfp):
    spectra = lfp.assign_coords(channel=LONG).sync.coherence()
    given = pyplot.subplots(1, 3, figsize=(9, 3))[1]
    spectra.sync.plot(col="pair", ax=given)
    for axes in (given, visible(spectra.sync.plot(col="pair"))):
        for left, right in itertools.pairwise(axes):
            assert box(left.title).x1 < box(right.title).x0


def test_the_order_in_which_a_store_lists_variables_changes_no_colour(lfp):
    result = lfp.sync.connectivity(xsync.Multitaper(), ("plv", "coherence")).isel(pair=0)
    first, second = (
        {line.get_label(): line.get_color() for line in result[names].sync.plot()}
        for names in (["plv", "coherence"], ["coherence", "plv"])
    )
    assert first == second


def test_a_title_names_the_site_before_the_facts_about_it():
    facts = {"area": "V1", "depth": 3, "layer": "4C", "quality": "good", "unit": 7}
    (line,) = xr.DataArray([1, 2], {"time": [0, 1], **facts}, "time").sync.plot()
    assert line.axes.get_title().startswith("unit 7, V1")


@pytest.mark.parametrize(("channel", "title"), [("V1", "V1"), ("V2", "V2, bad = True")])
def test_a_title_leaves_out_a_position_and_that_a_site_is_not_bad(lfp, channel, title):
    data = lfp.assign_coords(bad=lfp.channel == "V2", x=("channel", [0.0, 0.4, 0.8]))
    assert data.sel(channel=channel).sync.plot()[0].axes.get_title() == title


def test_directions_are_named_by_their_sites(lfp):
    result = lfp.sync.granger(pairs=[("V1", "V4")]).sync.pair("V4", "V1")
    lines = result.sync.plot()
    assert texts(lines[0].axes.get_legend().get_texts()) == ["V4 → V1", "V1 → V4", "net"]
    assert lines[0].get_ydata().tolist() == result.a_to_b.values.tolist()


def test_a_test_that_found_nothing_says_so():
    curve = xr.DataArray([1.0, 3, 2], {"time": [0, 1, 2]}, name="response")
    ax = curve.sync.plot(significant=curve > 5)[0].axes
    assert texts(ax.texts) == ["not significant"]
    curve.sync.plot(significant=curve > 2, ax=ax)
    assert not ax.texts
    assert not curve.sync.plot()[0].axes.texts


def test_features_with_different_units_are_drawn_by_the_first(lfp):
    features = lfp.sel(channel="V1").sync.response_features(epoch=(0, 0.5))
    assert features.sync.plot()[0].axes.get_xlabel() == "peak of lfp"
