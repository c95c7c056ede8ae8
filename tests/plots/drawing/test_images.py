import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps
from numpy.testing import assert_allclose, assert_array_equal

import xsync
from tests.plots.reading import colour_at, drawn, texts, visible


def values(image):
    return image.get_array().filled(np.nan)


@pytest.mark.parametrize(
    "change",
    [
        lambda image: image,
        lambda image: image.T,
        lambda image: image.drop_vars(["y", "x"]),
        lambda image: image.assign_coords(y=-image.y),
        lambda image: image.assign_coords(x=[0, 1, 2, 3, 4.5, 6]),
    ],
    ids=["plain", "transposed", "unlabelled", "falling", "uneven"],
)
def test_a_map_has_its_first_row_at_the_top_and_square_pixels(image, change):
    ax = change(image).sync.plot().axes
    assert_allclose(colour_at(ax, 0.97, 0.95), colormaps["viridis"](1.0), atol=0.01)
    assert_allclose(colour_at(ax, 0.03, 0.05), colormaps["viridis"](0.0), atol=0.01)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("x", "y", 1)


def test_outlines_run_along_pixel_borders_over_the_vessels(image):
    roi = (image.y == 0.5) & (image.x == 2)
    vessels = -image.T
    picture = image.where(image > 5).sync.plot(regions={"V1": roi.T}, background=vessels)
    ax = picture.axes
    corners = np.concatenate(drawn(ax, "region")[0].get_segments())
    assert set(map(tuple, corners)) == {(x, y) for x in (1.75, 2.25) for y in (0.25, 0.75)}
    assert_array_equal(values(drawn(ax, "background")[0]), -image)
    assert_allclose(colour_at(ax, 0.03, 0.05), (1, 1, 1, 1))
    assert np.ptp(colour_at(ax, 0.9, 0.05)[:3]) == 0
    assert texts(ax.get_legend().get_texts()) == ["V1"]


def test_masks_are_cropped_with_the_map_but_not_guessed(image):
    crop = image.isel(x=slice(3, None)).sync.plot(regions=image == 23)
    corners = np.concatenate(drawn(crop.axes, "region")[0].get_segments())
    assert corners.mean(axis=0).tolist() == [2.5, 0]
    with pytest.raises(ValueError, match="Select or bin both alike"):
        image.coarsen(y=2, x=2).mean().sync.plot(regions=image > 3)
    with pytest.raises(ValueError, match="boolean masks"):
        image.sync.plot(regions=image)
    with pytest.raises(ValueError, match=r"shape \(4, 6\)"):
        image.sync.plot(background=image.values.T)


def test_regions_may_be_a_coordinate(image):
    labelled = image.assign_coords(patch=(image // 10).astype(int))
    ax = labelled.sync.plot(regions="patch").axes
    assert texts(ax.get_legend().get_texts()) == ["patch = 1", "patch = 2"]


def test_a_strip_of_real_frames_spans_the_trial_on_one_centred_scale(mouse_blanks):
    dff = mouse_blanks.isel(trial=[0, 1, 2]).coarsen(y=4, x=4).mean().sync.dff(baseline=(0, 0.2))
    grid = dff.sync.plot()
    times = [float(ax.get_title().removesuffix(" s")) for ax in visible(grid)]
    assert 5 <= len(times) <= 8
    assert times[-1] - times[0] > 0.8 * dff.time[-1]
    mean = dff.to_dataarray().squeeze().astype(float).mean("trial")
    for ax, time in zip(visible(grid), times, strict=True):
        assert_allclose(values(ax.images[0]), mean.sel(time=time, method="nearest"), atol=1e-12)
        assert ax.images[0].get_clim() == (-grid.cbar.vmax, grid.cbar.vmax)


def test_a_strip_shows_every_frame_that_is_asked_for(image):
    movie = image * xr.DataArray(np.arange(14), {"time": np.arange(14) / 10})
    movie = movie.assign_coords(edge=movie.time < 0.05)
    titles = [ax.get_title() for ax in visible(movie.sync.plot(col="time"))]
    assert titles == ["0 s (edge)"] + [f"{t / 10:g} s" for t in range(1, 14)]


@pytest.mark.parametrize(
    ("attrs", "shift", "options", "limits", "cmap"),
    [
        ({}, 1, {}, (1, 24), "viridis"),
        ({}, -3, {}, (-20, 20), "RdBu_r"),
        ({"units": "dB"}, 1, {}, (-24, 24), "RdBu_r"),
        ({"units": "dB"}, 1, {"vmax": 5}, (-5, 5), "RdBu_r"),
        ({"units": "dB"}, 1, {"center": False}, (1, 24), "viridis"),
        ({"long_name": "debiased coherence"}, -1, {}, (-1, 22), "viridis"),
        ({"long_name": "area under the ROC curve"}, 0, {}, (-22, 23), "RdBu_r"),
        ({}, -3, {"vmin": 0, "cmap": "magma"}, (0, 20), "magma"),
    ],
)
def test_colours_are_centred_where_the_sign_matters(image, attrs, shift, options, limits, cmap):
    picture = (image + shift).assign_attrs(attrs).sync.plot(**options)
    assert (picture.get_clim(), picture.get_cmap().name) == (limits, cmap)
    assert picture.colorbar.extend == {"vmax": "max", "vmin": "min"}.get(
        [*options, 0][0], "neither"
    )


def test_a_signed_matrix_has_a_in_rows_and_is_mirrored(lfp):
    result = lfp.sync.imaginary_coherence(band=(25, 35))
    picture = result.sync.plot()
    a, b, c = result.values
    assert_array_equal(values(picture), [[np.nan, a, b], [-a, np.nan, c], [-b, -c, np.nan]])
    ax = picture.axes
    assert texts(ax.get_yticklabels()) == texts(ax.get_xticklabels()) == ["V1", "V2", "V4"]
    assert (ax.get_ylabel(), ax.get_xlabel(), ax.yaxis_inverted()) == (
        "channel a",
        "channel b",
        True,
    )
    assert picture.get_clim() == (-max(a, b, c), max(a, b, c))
    assert_array_equal(values(result.sync.to_matrix().T.sync.plot()), values(picture))


def test_what_has_no_mirror_fills_half_a_matrix(lfp, spikes):
    one_sided = spikes.sync.ccg(max_lag=0.01).sel(lag=slice(0, None)).sum("lag")
    bound = lfp.sync.bootstrap(xsync.imaginary_coherence, band=(25, 35), n_resamples=50, rng=0)
    for result in (one_sided, bound.ci_low):
        square = values(result.sync.plot())
        assert_array_equal(square[np.triu_indices(3, 1)], result)
        assert np.isnan(square[np.tril_indices(3)]).all()


def test_each_of_several_measures_keeps_its_own_mirror(lfp):
    measures = ("coherence", "imaginary_coherence")
    result = lfp.sync.connectivity(xsync.Multitaper(), measures, band=(25, 35))
    for ax, name in zip(visible(result.sync.plot()), measures, strict=True):
        assert ax.get_title() == name
        assert_array_equal(values(ax.images[0]), result[name].sync.to_matrix())


def test_significant_pairs_are_dotted(spikes):
    r = spikes.sync.noise_correlation()
    ax = r.sync.plot(significant=r.copy(data=[False, True, False])).axes
    assert drawn(ax, "significant")[0].get_xydata().tolist() == [[2, 0], [0, 2]]


def test_units_against_channels_make_a_rectangle(spikes, lfp):
    field = lfp.sel(channel=["V1", "V4"])
    result = spikes.sync.spike_field_coherence(field=field, band=(25, 35))
    picture = result.sync.plot()
    assert_array_equal(values(picture), result.values.reshape(3, 2))
    assert (picture.axes.get_ylabel(), picture.axes.get_xlabel()) == ("unit", "channel")


def test_a_real_spectrogram_rises_in_frequency_and_veils_its_edges(eeg):
    wavelets = xsync.Morlet(np.geomspace(5, 40, 8))
    power = eeg.sel(channel="Oz").sync.power(wavelets, baseline=(-0.4, -0.1))
    mesh = power.T.sync.plot()
    ax = mesh.axes
    assert_array_equal(values(mesh), power.transpose("frequency", "time"))
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == (
        "time (s)",
        "frequency (Hz)",
        "log",
    )
    assert ax.get_ylim()[0] < 5 < 40 < ax.get_ylim()[1]
    assert_array_equal(values(drawn(ax, "edge")[0]) == 1, power.edge.transpose("frequency", "time"))
    reach = float(abs(power.where(~power.edge)).max())
    assert mesh.get_clim() == (-reach, reach)
    assert "dB" in mesh.colorbar.ax.get_ylabel()


def test_low_frequencies_are_at_the_bottom_of_an_even_spectrogram():
    coords = {"frequency": [50, 40, 30, 20, 10], "time": [0, 0.1]}
    ax = xr.DataArray(np.outer(coords["frequency"], [1, 1]), coords).sync.plot().axes
    assert_allclose(colour_at(ax, 0.5, 0.05), colormaps["viridis"](0.0), atol=0.01)
    assert ax.get_ylim() == (5, 55)


def test_a_joint_psth_covers_the_trial(spikes):
    result = spikes.sync.jpsth(bin_size=0.1, pairs=[(7, 3)])
    picture = result.sync.plot()
    assert_array_equal(values(picture), result.squeeze().transpose("a_time", "b_time"))
    assert_allclose([picture.axes.get_xlim(), picture.axes.get_ylim()], [(0, 1)] * 2, atol=1e-12)
    assert picture.axes.get_ylabel() == "time of a (s)"


def test_a_selection_of_pairs_keeps_numbered_sites_in_order(spikes):
    r = spikes.sortby("unit").sync.noise_correlation()
    picture = r.isel(pair=[2, 1, 0]).sync.plot()
    assert texts(picture.axes.get_xticklabels()) == ["3", "7", "12"]
    assert_array_equal(values(picture), r.sync.to_matrix())
    with pytest.raises(ValueError, match="repeated pairs"):
        xr.concat([r, r], "pair").sync.plot()


def test_one_group_against_another_without_a_mirror_is_a_corner_of_the_matrix():
    spikes = xsync.simulate.spikes(n_trials=10, rng=0)
    pairs = [(0, 2), (0, 3), (1, 2), (1, 3)]
    result = spikes.sync.ccg(max_lag=0.01, correction="shift", pairs=pairs).sum("lag")
    expected = np.full((4, 4), np.nan)
    expected[:2, 2:] = result.values.reshape(2, 2)
    assert_array_equal(values(result.sync.plot()), expected)


def test_single_trials_are_grouped_under_their_condition(lfp):
    signal = lfp.lfp.sel(channel="V1")
    picture = signal.sync.plot(y="task")
    assert_array_equal(values(picture), np.concatenate([signal[1::2], signal[::2]]))
    assert texts(picture.axes.get_yticklabels()) == ["off", "on"]
    assert_array_equal(picture.axes.get_yticks(), [9.5, 29.5])


def test_a_strip_of_lags_includes_zero(image):
    lags = xr.DataArray(np.arange(-7, 8), {"lag": np.arange(-7, 8) / 100})
    panels = {ax.get_title(): ax for ax in visible((image + lags).sync.plot())}
    assert_array_equal(values(panels["lag = 0 s"].images[0]), image)


def test_what_is_not_significant_is_faded_on_a_map(image):
    def colours(significant):
        ax = image.sync.plot(significant=significant, add_legend=False).axes
        return np.array([colour_at(ax, 0.42, up)[:3] for up in (0.87, 0.12)])

    everywhere, top, nowhere = colours(image >= 0), colours(image >= 12), colours(image < 0)
    assert (nowhere > everywhere).all()
    assert_array_equal(top, [everywhere[0], nowhere[1]])


def test_many_pairs_over_time_are_the_rows_of_an_image_for_each_band():
    lfp = xsync.simulate.field_potentials(n_channels=16, n_trials=4, sampling_rate=250, rng=0)
    result = lfp.sync.plv(xsync.Hilbert([(15, 25), (25, 35)]))
    for ax, band in zip(visible(result.sync.plot()), (20, 30), strict=True):
        assert_array_equal(values(ax.images[0]), result.sel(frequency=band))


@pytest.mark.parametrize(
    ("units", "per_pixel", "text", "pixels"),
    [("mm", 1, "1 mm", 1), ("µm", 50, "50 µm", 1), ("m", 0.004, "5 mm", 1.25)],
)
def test_a_scale_bar_is_as_long_as_it_says(image, units, per_pixel, text, pixels):
    sized = image.assign_coords({d: (d, 2 * per_pixel * image[d].values) for d in "yx"})
    assert not drawn(sized.sync.plot().axes, "scale bar")
    sized["x"].attrs["units"] = units
    ax = sized.sync.plot().axes
    ax.figure.canvas.draw()
    (bar,) = drawn(ax, "scale bar")
    assert bar.txt_label.get_text() == text
    length = bar.size_bar.get_children()[0].get_window_extent().width
    assert_allclose(length / ax.bbox.width, pixels / 6)
    assert not drawn(sized.sync.plot(add_scalebar=False).axes, "scale bar")


def test_scattered_verdicts_are_faded_without_a_thicket_of_outlines():
    noise = xr.DataArray(np.random.default_rng(0).random((64, 64)), dims=("y", "x"))
    ax = noise.sync.plot(significant=noise > 0.5).axes
    assert_array_equal(values(drawn(ax, "faded")[0]) == 1, noise <= 0.5)
    assert not drawn(ax, "significant")


def test_a_matrix_fades_the_pairs_that_are_not_significant(lfp):
    result = lfp.sync.coherence(band=(25, 35))
    ax = result.sync.plot(significant=result.copy(data=[True, False, True])).axes
    assert np.argwhere(values(drawn(ax, "faded")[0]) == 1).tolist() == [[0, 2], [2, 0]]


def test_chance_differences_between_pairs_do_not_fill_the_colour_scale(spikes):
    low, high = spikes.sync.sttc(half_width=0.02).sync.plot().get_clim()
    assert low == -high
    assert spikes.sync.pair_rate().sync.plot().get_clim()[0] == 0
