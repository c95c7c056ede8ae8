import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from tests.plots.reading import drawn, texts, visible


@pytest.fixture(scope="module")
def evoked(cap):
    return cap.mean("trial").sel(time=0.2, method="nearest").dropna("channel")


def placed(evoked):
    return evoked.sel(channel=evoked.x.notnull())


def electrodes(picture):
    return drawn(picture.axes, "electrodes")[0].get_xydata()


def shown_at(image, points):
    """The values of an image at points of the axes."""
    left, right, bottom, top = image.get_extent()
    values = np.ma.filled(image.get_array(), np.nan)
    at = (np.atleast_2d(points) - (left, bottom)) / (right - left, top - bottom) * len(values)
    return values[at[:, 1].astype(int), at[:, 0].astype(int)]


def test_a_real_map_agrees_with_mne(evoked, eeg_epochs):
    import mne

    ours = evoked.sync.plot()
    theirs, _ = mne.viz.plot_topomap(
        placed(evoked).values,
        eeg_epochs.info,
        axes=Figure().subplots(),
        sphere=(0, 0, 0, 0.085),
        res=128,
        show=False,
    )
    points = np.random.default_rng(0).uniform(-0.7, 0.7, (300, 2))
    expected = shown_at(theirs, 0.085 * points)
    found = [shown_at(ours, points * flip) for flip in ((1, 1), (-1, 1), (1, -1))]
    same, *mirrored = np.corrcoef([expected, *found])[0, 1:]
    assert same > 0.995 > max(mirrored)
    reach = float(abs(placed(evoked)).max())
    assert_allclose(shown_at(ours, electrodes(ours)), placed(evoked), atol=0.02 * reach)
    assert ours.get_clim() == (-reach, reach)
    assert texts(ours.axes.get_legend().get_texts()) == ["no position: EOG1, EOG2"]


@pytest.mark.parametrize(
    "change",
    [
        lambda e: e,
        lambda e: e.assign_coords(x=e.y, y=-e.x),
        lambda e: e.assign_coords(x=-e.x),
        lambda e: e.assign_coords({n: (1000 * e[n]).assign_attrs(units="mm") for n in "xyz"}),
        lambda e: e.assign_coords(z=e.z + 0.04, y=e.y + 0.01),
        lambda e: e.drop_vars("channel_type").drop_attrs(),
    ],
    ids=["mne", "ctf", "mirrored", "mm", "origin between the ears", "bare"],
)
def test_the_nose_is_up_and_left_is_left(evoked, change):
    picture = change(placed(evoked)).sync.plot()
    at = dict(zip(placed(evoked).channel.values, electrodes(picture), strict=True))
    found = [at[name] for name in ("Cz", "FPz", "Oz", "T7", "T8")]
    assert_allclose(found, [(0, 0), (0, 1), (0, -1), (-1.06, 0), (1.06, 0)], atol=0.03)
    outline = np.concatenate([line.get_xydata() for line in drawn(picture.axes, "head")])
    assert outline[:, 1].max() > 1.1 > -outline[:, 1].min()
    assert not picture.axes.yaxis_inverted()
    assert not picture.axes.xaxis_inverted()


def test_bad_and_missing_channels_neither_colour_the_map_nor_set_its_scale(evoked):
    good = placed(evoked)
    at = dict(zip(good.channel.values, electrodes(good.sync.plot()), strict=True))
    spoilt = good.where(good.channel != "C3", 1.0).where(good.channel != "P4")
    picture = spoilt.assign_coords(bad=good.channel == "C3").sync.plot()
    assert picture.get_clim()[1] < 1e-4
    assert np.isnan(shown_at(picture, [at["C3"], at["P4"]])).all()
    assert np.nanmax(picture.get_array()) <= good.max()
    assert_allclose(drawn(picture.axes, "bad")[0].get_xydata(), [at["C3"]])


def test_significant_electrodes_are_marked_and_the_rest_faded(evoked):
    good = placed(evoked)
    picture = good.sync.plot(significant=evoked.x < -0.01)
    left = electrodes(picture)[:, 0] < -0.1
    assert_array_equal(
        drawn(picture.axes, "significant")[0].get_xydata(), electrodes(picture)[left]
    )
    assert_array_equal(shown_at(drawn(picture.axes, "faded")[0], electrodes(picture)) == 1, ~left)


def test_angles_are_interpolated_the_short_way_round(evoked):
    angles = xr.where(evoked.x < 0, 3.0, -3.0).assign_attrs(units="rad")
    assert abs(angles.sync.plot().get_array()).min() >= 2.9


def test_a_partial_cap_colours_only_its_part_of_the_head(evoked):
    picture = evoked.sel(channel=["O1", "Oz", "O2", "PO3", "PO4"]).sync.plot(kind="scalp")
    assert_array_equal(np.isnan(shown_at(picture, [(0, -0.9), (0, 0), (0, 0.9)])), [0, 1, 1])


def test_seed_maps_of_bands_share_one_scale(cap):
    result = cap.sync.coherence(seed="C3", band={"theta": (4, 7), "alpha": (8, 12)})
    axes = visible(result.sync.plot())
    assert [ax.get_title() for ax in axes] == ["theta", "alpha"]
    for ax in axes:
        assert_allclose(ax.images[0].get_clim(), (0, 1))
        assert shown_at(ax.images[0], (-0.53, 0)) > 0.98 > shown_at(ax.images[0], (0.53, 0))


def test_a_recording_becomes_a_strip_of_its_mean(cap):
    axes = visible(cap.sync.plot(kind="scalp"))
    assert 5 <= len(axes) <= 8
    mean = placed(cap.mean("trial")).sel(time=float(axes[3].get_title()[:-2]), method="nearest")
    image = axes[3].images[0]
    assert_allclose(shown_at(image, electrodes(image)), mean, atol=0.06 * float(abs(mean).max()))


def contacts(units="µm", **positions):
    coords = {name: ("channel", np.ravel(at), {"units": units}) for name, at in positions.items()}
    return xr.DataArray(np.arange(np.size(positions["x"]), dtype=float), coords, "channel", "power")


ROWS, COLUMNS = np.mgrid[:4, :5]
CURVED = 70 * np.stack([-np.cos(ROWS / 7) * np.cos(COLUMNS / 7), np.sin(ROWS / 7), COLUMNS / 7])


@pytest.mark.parametrize(
    ("data", "labels"),
    [
        (contacts(x=400.0 * COLUMNS, y=400.0 * ROWS), ("x (µm)", "y (µm)")),
        (contacts(x=np.zeros(20), y=20.0 * np.arange(20)), ("x (µm)", "y (µm)")),
        (contacts("mm", x=10 * COLUMNS, y=0 * ROWS + 50, z=10 * ROWS), ("x (mm)", "z (mm)")),
        (contacts("mm", x=CURVED[0], y=CURVED[1], z=CURVED[2]), ("y (mm)", "z (mm)")),
    ],
    ids=["grid", "probe", "upright grid", "grid on the temporal lobe"],
)
def test_no_head_is_drawn_around_a_grid_or_a_probe(data, labels):
    assert isinstance(data.sync.plot(), list)
    tiles = data.sync.plot(kind="map")
    ax = tiles.axes
    assert (ax.get_xlabel(), ax.get_ylabel(), drawn(ax, "head")) == (*labels, [])
    assert_array_equal(tiles.get_array(), data)
    middles = [path.vertices[:4].mean(axis=0) for path in tiles.get_paths()]
    assert_allclose(middles, np.c_[data[labels[0][0]], data[labels[1][0]]], atol=1e-9)


def test_electrodes_under_the_skull_get_no_head(evoked):
    inside = evoked.assign_coords(channel_type=("channel", ["ecog"] * 32))
    assert not drawn(inside.sync.plot(kind="scalp").axes, "head")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (contacts(x=[0, 1, 2]), {}, "positions x and y"),
        (contacts(x=[0, 1, 1], y=[0, 1, 1]), {}, "one site in each place.*'1', '2'"),
        (contacts(x=[0, np.nan], y=[np.nan, 1]), {}, "sites with a position"),
        (contacts(x=[0, 1], y=[0, 1]), {"n_lines": 3}, "n_lines"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        data.sync.plot(kind="scalp", **options)
    assert not pyplot.get_fignums()


def test_what_a_head_cannot_show_is_drawn_as_points(evoked):
    interval = xr.Dataset({"estimate": evoked, "ci_low": evoked - 1, "ci_high": evoked + 1})
    for (line,) in (
        interval.sync.plot(),
        evoked.sync.plot(color="red"),
        evoked.sync.plot(predictor=evoked / 2),
    ):
        assert_array_equal(line.get_ydata(), evoked)
