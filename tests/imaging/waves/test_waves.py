"""Planted waves, a plain formula, and the test of a shared direction."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xsync
from tests.calibration.waves import movie, rejects

BAND = (7, 13)
MIDDLE = {"time": slice(1, 2)}


def places(y, x):
    coords = {"y": ("y", y, {"units": "mm"}), "x": ("x", x, {"units": "mm"})}
    return xr.Dataset(coords={"time": np.arange(600) / 200, **coords})


def plane(degrees=30, y=None, x=None):
    at = places(np.arange(10) / 10 if y is None else y, np.arange(12) / 10 if x is None else x)
    along = at.x * np.cos(np.radians(degrees)) + at.y * np.sin(np.radians(degrees))
    return np.cos(2 * np.pi * (10 * at.time - along / 5)).transpose("time", "y", "x")


def assert_plane(result, degrees=30):
    middle = result.sel(MIDDLE)
    assert_allclose(np.degrees(middle.direction), degrees, atol=0.1)
    assert_allclose(middle.speed, 50, rtol=0.01)
    assert_allclose(middle.directionality, 1, atol=1e-4)
    assert_array_equal(middle.singularities, 0)


def electrodes(images):
    flat = images.stack(channel=("y", "x")).reset_index("channel")
    order = np.random.default_rng(0).permutation(flat.sizes["channel"])
    return flat.isel(channel=order).assign_coords(channel=np.arange(len(order)))


@pytest.mark.parametrize("degrees", [30, 120, -100])
@pytest.mark.parametrize("transform", [xsync.Hilbert(BAND), xsync.Morlet([10])])
def test_a_plane_wave_is_recovered(degrees, transform):
    result = plane(degrees).sync.waves(transform)
    assert_plane(result, degrees)
    assert dict(result.sizes) == {"time": 600}
    assert result.speed.units == "mm/s"
    assert result.edge[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.transpose("x", "time", "y"),
        lambda m: m.isel(y=slice(None, None, -1)),
        lambda m: m.isel(x=slice(None, None, -3)),
        lambda m: m.isel(x=[5, 0, 1, 3, 6, 8, 9]),
        lambda m: m.where((m.x != 0.5) | (m.y != 0.4)),
        lambda m: m.where(m.x > 0.25, 3.0),
        lambda m: (1000 * m + 2000).round().astype(np.uint16),
        lambda m: m.stack(pixel=("x", "y")),
        electrodes,
        lambda m: electrodes(m).isel(channel=slice(9, None)),
    ],
)
def test_the_layout_of_the_sites_does_not_matter(change):
    assert_plane(change(plane()).sync.waves(band=BAND))


def test_patches_far_apart_are_not_neighbours():
    assert_plane(plane(x=np.r_[0:5, 45:50] / 10).sync.waves(band=BAND))


def test_masked_bad_and_unplaced_sites_do_not_count():
    data = plane()
    keep = data.x < 0.65
    mixed = data.where(keep, plane(-90))
    assert_plane(mixed.sync.waves(band=BAND, mask=keep))
    assert_plane(mixed.where(keep, np.inf).sync.waves(band=BAND, mask=keep))
    grid = electrodes(mixed)
    assert_plane(grid.assign_coords(bad=grid.x > 0.65).sync.waves(band=BAND))
    assert_plane(grid.assign_coords(x=grid.x.where(grid.x < 0.65)).sync.waves(band=BAND))


@pytest.mark.parametrize("layout", [lambda m: m, electrodes])
def test_a_spiral_has_one_singularity_and_no_direction(layout):
    at = places(np.arange(16) / 10, np.arange(16) / 10)
    z = (at.x - 0.75) + 1j * (at.y - 0.75)
    spiral = np.cos(2 * np.pi * (10 * at.time - abs(z) / 5) - np.arctan2(z.imag, z.real))
    result = layout(spiral).sync.waves(band=BAND).sel(MIDDLE)
    assert_array_equal(result.singularities, 1)
    assert result.directionality.max() < 1e-3
    assert result.direction.isnull().all()


def test_noise_agrees_with_the_plain_formula():
    data = movie(0, 0.3, n_trials=2).assign_coords(y=np.arange(12) * -0.3, x=np.arange(12) * 0.2)
    data[0, :, 4, 5] = data[1, 7, 0, 3] = np.nan
    z = data.sync.coefficients(band=(5, 15)).transpose(*data.dims).values

    def step(axis):
        return np.angle(np.delete(z, 0, axis) * np.delete(z, -1, axis).conj())

    def slope(axis, spacing):
        sides = [np.insert(step(axis), at, np.nan, axis) for at in (0, z.shape[axis] - 1)]
        return np.ma.masked_invalid(sides).mean(axis=0) / spacing

    gradient = slope(3, 0.2) + 1j * slope(2, -0.3)
    length = abs(gradient).mean(axis=(2, 3))
    flow = -gradient.mean(axis=(2, 3)) / length
    advance = (slope(1, 0.01) + 0 * gradient.real).mean(axis=(2, 3))
    loop = np.diff(step(2), axis=3) - np.diff(step(3), axis=2)
    result = data.sync.waves(band=(5, 15))
    assert_allclose(result.directionality * np.exp(1j * result.direction), flow, atol=1e-9)
    assert_allclose(result.speed, abs(advance) / length)
    assert_array_equal(result.singularities, (abs(loop) > 1).sum(axis=(2, 3)))
    assert result.singularities.max() > 1


@pytest.mark.parametrize("block", ["32MiB", "16KiB"])
@pytest.mark.parametrize("chunks", [{"trial": 1}, {"time": 30}, {"y": 5, "x": 7}])
def test_lazy_data_gives_the_same(chunks, block):
    data = movie(1, 0.5, n_trials=2)
    bands = xsync.Hilbert([(5, 15), (15, 30)])
    with dask.config.set({"xsync.block-size": block, "scheduler": lambda *_, **__: 1 / 0}):
        lazy = data.chunk(chunks).sync.waves(bands)
    assert lazy.speed.dims == ("trial", "frequency", "time")
    assert lazy.speed.chunks
    xr.testing.assert_allclose(lazy.compute(), data.sync.waves(bands))


def test_a_result_keeps_the_labels_of_trials_and_can_be_saved(tmp_path):
    data = movie(0, n_trials=2).assign_coords(direction=("trial", [0, 90]))
    result = data.chunk(trial=1).sync.waves(band=(5, 15))
    assert_array_equal(result.trial_direction, [0, 90])
    assert result.speed.units == "pixel/s"
    result.sync.save(tmp_path / "waves.zarr")
    xr.testing.assert_allclose(xsync.open_recording(tmp_path / "waves.zarr"), result)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sites_in_phase_have_no_direction(dtype):
    at = places(np.arange(4.0), np.arange(5.0))
    data = (np.cos(2 * np.pi * 10 * at.time) * (1 + at.x + at.y / 7)).astype(dtype)
    with pytest.warns(xsync.AssumptionWarning, match="all in phase"):
        assert data.sync.waves(band=BAND).speed.isnull().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.isel(y=[0]), "neighbours along both"),
        (lambda m: m.rename(x="column"), "site coordinates"),
        (lambda m: m.expand_dims(colour=2), "one site at each"),
        (lambda m: m.assign_coords(x=m.x.assign_attrs(units="µm")), "one unit"),
        (lambda m: m.drop_vars("x"), "one unit"),
        (lambda m: m.where(m.time != 1, np.inf), "[Ii]nfinite|finite"),
        (lambda m: (g := electrodes(m)).assign_coords(x=g.x + g.y / 37), "rectangular grid"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        change(plane()).sync.waves(band=BAND)


def test_windows_are_refused():
    with pytest.raises(ValueError, match="phase at every sample"):
        plane().sync.waves(xsync.Fourier(window=0.5), band=(10, 10))


def test_the_null_is_that_of_trials_really_played_backwards():
    data = movie(3, 0.3, n_trials=6)
    wavelet = xsync.Morlet([10], cycles=4)
    test = data.sync.shuffle_test(xsync.waves, transform=wavelet, keep_resamples=True)
    data[0] = data.values[0, ::-1].copy()
    result = data.sync.waves(wavelet)
    flow = (result.directionality * np.exp(1j * result.direction)).isel(time=~result.edge)
    assert_allclose(test.resamples[0], abs(flow.mean()))
    assert test.attrs["null"] == "reverse"
    assert_allclose(test.p_value, (1 + (test.resamples >= test.estimate - 1e-12).sum()) / 64)


def test_a_shared_direction_is_found_in_its_own_condition():
    data = xr.concat([movie(0, 1), movie(1)], "trial")
    data = data.assign_coords(condition=("trial", np.repeat(["wave", "noise"], 12)))
    data[0] = np.nan
    options = {"by": "condition", "rng": 0}
    test = data.sync.shuffle_test(xsync.waves, band=(5, 15), **options)
    assert test.significant.to_series().to_dict() == {"noise": False, "wave": True}
    assert_allclose(test.direction.sel(condition="wave"), 1, atol=0.1)
    again = data.chunk(trial=6).sync.waves(band=(5, 15)).sync.shuffle_test(xsync.waves, **options)
    assert again.p_value.chunks
    xr.testing.assert_allclose(again.compute(), test)


def test_smooth_noise_is_rarely_called_a_wave():
    assert sum(map(rejects(0), range(20))) <= stats.binom.ppf(0.999, 20, 0.05)


def test_the_test_refuses_few_trials_and_other_nulls():
    with pytest.raises(ValueError, match="20 different reversals"):
        movie(0, n_trials=5).sync.shuffle_test(xsync.waves, band=(5, 15))
    with pytest.raises(ValueError, match="no null="):
        movie(0).sync.shuffle_test(xsync.waves, band=(5, 15), null="shift")


def test_named_bands_give_what_each_gives_alone():
    data, bands = movie(0, 1, n_trials=8), {"beta": (15, 30), "alpha": (5, 15)}
    result = data.sync.waves(band=bands)
    for name, band in bands.items():
        assert_allclose(result.speed.sel(band=name), data.sync.waves(band=band).speed)
    assert result.sync.shuffle_test(xsync.waves).significant.values.tolist() == [False, True]
