"""The SNR map, threshold regions and the Gaussian fit."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import curve_fit

from tests.contract import assert_close, forbid_computing, tiny_blocks
from tests.imaging.test_corrections import counts

PERIODS = {"epoch": (0.05, 0.1), "baseline": (-0.1, -0.05)}
NAMES = ["amplitude", "offset", "centre_y", "centre_x", "sigma_major", "sigma_minor", "angle"]


def gaussian(place, amplitude, offset, centre_y, centre_x, major, minor, angle):
    dy, dx, angle = place[0] - centre_y, place[1] - centre_x, np.radians(angle)
    along, across = dx * np.cos(angle) + dy * np.sin(angle), dy * np.cos(angle) - dx * np.sin(angle)
    return offset + amplitude * np.exp(-(along**2) / (2 * major**2) - across**2 / (2 * minor**2))


def patch(*parameters, y=range(30), x=range(40)):
    place = np.meshgrid(y, x, indexing="ij")
    return xr.DataArray(gaussian(place, *parameters), {"y": list(y), "x": list(x)})


def fitted(fit):
    return [float(fit[name]) for name in NAMES]


def test_snr_is_the_formula():
    data = counts()
    data[2, :, 1, 1] = data[:, 1, 2, 2] = data[:, :, 3, 3] = np.nan
    data[:, :, 0, 0] = 0.1
    mean = data.groupby("condition").mean()
    spread = mean[:, :5].std("time", ddof=1)
    expected = (mean[:, 15:20].mean("time") - mean[:, :5].mean("time")) / spread.where(
        spread > 1e-9
    )
    assert_close(data.sync.snr_map(**PERIODS, by="condition", signed=True), expected)
    with forbid_computing(), tiny_blocks():
        lazy = data.chunk(trial=1, time=7).sync.snr_map(**PERIODS, by="condition")
    assert_close(lazy, abs(expected))
    assert_close(data[1::2].sync.snr_map(**PERIODS), abs(expected[1]))
    assert lazy.n_trials.values.tolist() == [9, 9]


def test_snr_of_a_combination_that_never_occurs_is_nan():
    snr = counts()[:11].sync.snr_map(**PERIODS, by=["condition", "session"])
    assert snr.isnull().all(["y", "x"]).values.tolist() == [[False, False], [False, True]]


def test_a_region_leaves_the_labels_of_what_it_masks_alone():
    data = counts()
    snr = data.sync.snr_map(**PERIODS, by="condition").sel(condition="grating")
    for roi in (snr.sync.threshold_roi(1), snr.sync.gaussian_roi()):
        assert data.where(roi).condition.equals(data.condition)
        assert data.assign_coords(roi=roi).condition.dims == ("trial",)
        assert set(data[::2].mean("trial").where(roi).coords) == {"time", "y", "x"}


def test_threshold_picks_patches_by_size_place_and_mask():
    big, small = patch(9, 0, 10, 10, 4, 3, 0), patch(9, 0, 22, 30, 2, 1, 0)
    snr = big + small
    snr[0, 39], snr[10, 10] = 50, np.nan
    big, small = (big > 5) & snr.notnull(), small > 5
    assert snr.sync.threshold_roi(5).equals(snr > 5)
    assert snr.sync.threshold_roi(5, min_pixels=2).equals(big | small)
    assert snr.sync.threshold_roi(5, near=(25, 35)).equals(small)
    assert snr.sync.threshold_roi(5, near=(0, 39), min_pixels=2).equals(small)
    assert snr.chunk(7).sync.threshold_roi(5, mask=snr.x < 20).equals(big)
    assert not snr.sync.threshold_roi(99, near=(0, 0)).any()


@pytest.mark.parametrize(
    "truth",
    [
        (2, 0.5, 12.3, 21.7, 6, 2.5, 30),
        (3e-15, -1e-15, 12.3, 21.7, 5, 4, 150),
        (1, 20_000, 2, 36, 4, 2, 90),
        (1, 0, 14.5, 20.2, 1.2, 0.8, 60),
        (1, 0, 15, 20, 25, 12, 10),
    ],
)
def test_the_fit_gives_back_the_gaussian(truth):
    fit = patch(*truth).sync.fit_patch()
    np.testing.assert_allclose(fitted(fit), truth, rtol=1e-5, atol=1e-6 * truth[0])
    assert fit.r_squared > 1 - 1e-9


def test_the_fit_is_in_the_units_of_the_labels():
    truth = (1, 0, 2.1, 103.2, 0.9, 0.4, 115)
    image = patch(*truth, y=np.arange(30)[::-1] * 0.17, x=100 + np.arange(60) * 0.1)
    np.testing.assert_allclose(fitted(image.T.sync.fit_patch()), truth, atol=1e-6)


def test_noise_holes_and_a_hot_pixel_give_the_least_squares_fit():
    random, truth = np.random.default_rng(0), (1, 0.2, 12, 22, 6, 3, 40)
    image = patch(*truth) + random.normal(0, 0.2, (30, 40))
    image = image.where(random.random((30, 40)) > 0.2)
    image[28, 2] = 20
    used = image.notnull().values
    expected = curve_fit(gaussian, np.nonzero(used), image.values[used], truth, xtol=1e-12)[0]
    fit = image.sync.fit_patch()
    np.testing.assert_allclose(fitted(fit), expected, rtol=1e-3)
    np.testing.assert_array_equal(fit.fitted.notnull(), used)
    assert float(fit.r_squared) == pytest.approx(
        1 - ((image - fit.fitted) ** 2).mean() / image.var()
    )


def test_each_map_has_its_own_fit_and_a_mask_chooses_the_patch(tmp_path):
    weak, strong = (1, 0, 8, 8, 3, 2, 20), (2, 0, 22, 32, 2, 1.5, 70)
    two = patch(*weak) + patch(*strong)
    maps = xr.concat([two, two * 0, two * np.nan], "condition")
    with forbid_computing():
        fit = maps.chunk(y=9).sync.fit_patch(mask=two.x < 20)
        roi = fit.sync.gaussian_roi(0.4)
    assert dask.is_dask_collection(roi)
    np.testing.assert_allclose(fitted(fit.isel(condition=0)), weak, atol=1e-4)
    assert fit.isel(condition=[1, 2]).to_dataarray().isnull().all()
    assert roi[0].equals(patch(*weak) >= 0.6)
    assert not roi[1:].any()
    assert float(two.sync.fit_patch().centre_x) == pytest.approx(32, abs=0.01)
    fit.to_zarr(tmp_path / "fit.zarr")
    assert xr.open_zarr(tmp_path / "fit.zarr").sync.gaussian_roi(0.4).equals(roi)


def test_the_top_of_the_gaussian_does_not_depend_on_the_offset():
    image = patch(1, 0, 12.3, 21.7, 9, 5, 30)
    assert (image + 7).sync.gaussian_roi().equals(image >= 0.9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.sync.gaussian_roi(10), "not a percentage"),
        (lambda m: m.sync.threshold_roi(5, near=(100, 0)), "inside the image"),
        (lambda m: m.sync.threshold_roi(5, mask=(m > 0) * 1), "boolean mask"),
        (lambda m: m[:2].sync.fit_patch(), "3 by 3"),
        (lambda m: m.where(m.x > 0, np.inf).sync.fit_patch(), "infinite"),
        (lambda m: xr.Dataset({"a": m, "b": m}).sync.fit_patch(), "var="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(patch(1, 0, 12, 22, 6, 3, 40))
