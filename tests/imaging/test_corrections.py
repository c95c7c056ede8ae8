"""Each preprocessing step against a plain formula, and what they all promise."""

import pickle
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import xsync
from tests.contract import assert_close, forbid_computing, tiny_blocks, uneven_chunks

BASELINE = (-0.1, 0)


def counts(dtype=float, n_trials=18):
    random = np.random.default_rng(0)
    values = random.normal(random.uniform(500, 3000, (7, 6)), 20, (n_trials, 24, 7, 6))
    values[4] += 90
    trials = {
        "condition": np.resize(["blank", "grating"], n_trials),
        "session": np.arange(n_trials) // 10,
    }
    return xsync.from_array(
        values.astype(dtype), sampling_rate=100, start=-0.1, trials=trials, name="frames"
    ).frames


INSIDE = counts().y + counts().x > 2
STEPS = {
    "dff": partial(xsync.dff, baseline=BASELINE, mask=INSIDE),
    "remove_bleaching": partial(xsync.remove_bleaching, baseline=BASELINE),
    "interpolate_frames": partial(xsync.interpolate_frames, epoch=(0, 0.03)),
    "subtract_blank": partial(xsync.subtract_blank, within="session"),
    "subtract_evoked": partial(xsync.subtract_evoked, by="condition"),
    "reject_outliers": partial(xsync.reject_outliers, epoch=(0, 0.1), mask=INSIDE, by="condition"),
    "smooth_pixels": partial(xsync.smooth_pixels, sigma=1.2, mask=INSIDE),
}


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
class TestEveryStep:
    def test_lazy_in_lazy_out(self, step):
        with forbid_computing():
            assert dask.is_dask_collection(step(counts().chunk(trial=1)))
        assert not dask.is_dask_collection(step(counts()))

    @given(drawn=st.data())
    def test_any_chunking(self, step, drawn):
        data = counts()
        assert_close(step(data.chunk(uneven_chunks(drawn.draw, data.sizes))), step(data))

    def test_larger_than_memory(self, step, tmp_path):
        data = counts(np.uint16, 60)
        with tiny_blocks(), dask.config.set(temporary_directory=str(tmp_path)):
            result = pickle.loads(pickle.dumps(step(data.chunk(trial=1)))).compute()
        assert result.dtype == np.float32
        assert_close(result, step(data.astype(float)), 1e-6)
        assert not list(tmp_path.rglob("*.scratch"))

    def test_the_rest_of_a_dataset_is_kept(self, step, tmp_path):
        data = counts().transpose("x", "time", "y", "trial").to_dataset().assign_attrs(mouse="m1")
        data["eye"] = data.frames.mean(["y", "x"])
        data.frames.encoding["dtype"] = "uint16"
        before = data.copy(deep=True)
        result = step(data, var="frames")
        xr.testing.assert_identical(data, before)
        assert result.frames.dims == data.frames.dims
        assert result.attrs == data.attrs
        assert result.eye.variable.identical(data.eye.variable)
        assert_close(result.frames, step(counts()))
        result.to_netcdf(tmp_path / "step.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / "step.nc"), result)

    def test_a_missing_pixel_spoils_no_other(self, step):
        data = counts()
        data[:, :, 3, 3] = np.nan
        missing = step(data).isnull()
        assert missing[:, :, 3, 3].all()
        missing[:, :, 3, 3] = step(counts()).isnull()[:, :, 3, 3]
        assert missing.equals(step(counts()).isnull())


def test_dff_is_the_formula():
    data = counts()
    data[2, 3, 1, 1] = np.nan
    expected = data / data[:, :10].mean("time") - 1
    assert_close(data.sync.dff(BASELINE), expected)
    assert_close(data[2].sync.dff(BASELINE), expected[2])
    assert_close(data[:, :, 1, 1].sync.dff(BASELINE), expected[:, :, 1, 1])


def test_dff_of_single_counts_on_a_large_baseline():
    data = counts().copy(data=np.random.default_rng(1).integers(60_000, 60_002, counts().shape))
    expected = data / data[:, :10].mean("time") - 1
    assert_close(data.astype(np.uint16).sync.dff(BASELINE), expected, 1e-6)


def test_dead_saturated_and_masked_pixels():
    data = counts(np.uint16)
    data[:, :, 6, 0], data[:, :, 6, 1], data[:, :, 6, 2] = 0, 65535, 4095
    data[1, 15, 5, 5] = data[2, 3, 5, 5] = 65535
    data[3, 15, 4, 4] = 4095
    expected = np.zeros(data.shape, bool) | ~INSIDE.values
    expected[:, :, 6, :3] = expected[1, 15, 5, 5] = expected[2, :, 5, 5] = True
    result = data.sync.dff(BASELINE, mask=INSIDE)
    np.testing.assert_array_equal(result.isnull(), expected)
    assert_close(result, (data / data[:, :10].mean("time").clip(1) - 1).where(~expected), 1e-6)
    expected[3, 15, 4, 4] = True
    np.testing.assert_array_equal(
        data.sync.dff(BASELINE, mask=INSIDE, saturation=4095).isnull(), expected
    )


def test_bleaching_is_the_line_through_the_recorded_baseline():
    data = counts()
    data[0, [1, 7], 2, 2] = data[1, 1:10, 2, 2] = np.nan
    result = data.sync.remove_bleaching(BASELINE)
    for trace, actual in ((data[t, :, 2, 2], result[t, :, 2, 2]) for t in (0, 17)):
        baseline = trace[:10].dropna("time")
        assert_close(actual, trace - np.polyval(np.polyfit(baseline.time, baseline, 1), trace.time))
    assert result[1, :, 2, 2].isnull().all()


def test_interpolation_over_several_and_overlapping_epochs():
    data = counts()
    result = data.sync.interpolate_frames([(-0.05, -0.04), (0, 0.03), (0.02, 0.05)])
    sound = np.setdiff1d(np.arange(24), [5, 10, 11, 12, 13, 14])
    assert_close(result[3, :, 1, 2], np.interp(np.arange(24), sound, data[3, sound, 1, 2]))
    assert result[:, sound].equals(data[:, sound])


def test_three_ways_to_name_the_blank():
    data = counts()
    data[2, :, 1, 1] = np.nan
    blanks = data[::2]
    expected = data - blanks.mean("trial")
    assert_close(data.sync.subtract_blank(), expected)
    assert_close(data.sync.subtract_blank(data.condition == "blank"), expected)
    assert_close(data.rename(condition="kind").sync.subtract_blank(factor="kind"), expected)
    for blank in (blanks, blanks.mean("trial").T, blanks.to_dataset().chunk(trial=1)):
        result = data[1::2].sync.subtract_blank(blank)
        assert dask.is_dask_collection(result) == dask.is_dask_collection(blank)
        assert_close(result, expected[1::2])
    assert_close(
        data.sync.subtract_blank(within="session")[10:], data[10:] - blanks[5:].mean("trial")
    )


def test_evoked_response_of_each_group():
    data = counts()
    data[2, :, 1, 1] = data[3::2, 5, 0, 0] = np.nan
    result = data.sync.subtract_evoked("condition")
    expected = data.groupby("condition") - data.groupby("condition").mean()
    expected[1, 5, 0, 0] = np.nan
    assert_close(result, expected)
    assert result.evoked_removed == "condition"
    assert result.sync.subtract_evoked().evoked_removed == "condition"
    assert result.sync.subtract_evoked("session").evoked_removed == "condition, session"


def test_identical_trials_leave_exactly_nothing():
    data = counts().isel(trial=[0] * 7) * np.pi
    assert not data.sync.subtract_evoked().any()


def test_subtracting_the_evoked_response_agrees_with_the_option_and_blocks_a_comparison():
    lfp = xsync.simulate.field_potentials(coherence=0.4, rng=0)
    lfp = lfp.assign_coords(side=lfp.trial % 2)
    centred = lfp.sync.subtract_evoked("side")
    expected = lfp.sync.coherence(by="side", remove_evoked=True)
    assert_close(centred.sync.coherence(by="side"), expected)
    with pytest.raises(ValueError, match="remove_evoked"):
        xsync.compare(centred, xsync.coherence, factor="side", between=(0, 1))


def test_outliers_are_judged_in_their_group_epoch_and_mask():
    data = counts(n_trials=40)
    data[4] -= 90
    data[1::2] += 500
    data[7, 10:20, 3:] += 30
    data[8, :10] += 300
    data[10, :, :3] += 300
    data[12] = data[13, 12, 4] = np.nan
    options = {"epoch": (0, 0.1), "mask": data.y >= 3, "by": "condition"}
    response = data[:, 10:20, 3:].mean(["time", "y", "x"]).to_series()
    groups = response.groupby(data.condition.values)
    distance = abs(response - groups.transform("mean")) / groups.transform("std")
    for threshold in (1, 3):
        flags = data.chunk(time=7, y=2).sync.outlier_trials(threshold, **options)
        np.testing.assert_array_equal(flags, distance > threshold)
        assert data.sync.reject_outliers(threshold, **options).equals(data.where(~flags.compute()))
    assert np.flatnonzero(flags).tolist() == [7]


def test_a_rejected_trial_is_as_good_as_dropped():
    data = counts()
    kept = data.sync.reject_outliers(3).sync.subtract_blank()
    options = {"transform": xsync.Fourier(), "seed": data.y > 4, "debiased": True}
    expected = data.drop_isel(trial=4).sync.subtract_blank().sync.coherence(**options)
    assert_close(kept.sync.coherence(**options), expected)


def test_smoothing_is_a_weighted_mean_of_the_pixels_that_count():
    data = counts()[:2, :2]
    data[1, 0, 4, 4] = np.nan
    result = data.chunk(y=2, x=2).sync.smooth_pixels((2, 1.5), mask=INSIDE).values
    y, x = np.indices((7, 6))
    for at in np.ndindex(data.shape):
        image = data.where(INSIDE).values[at[:2]]
        weight = np.exp(-((y - at[2]) ** 2) / 8 - (x - at[3]) ** 2 / 4.5) * ~np.isnan(image)
        expected = np.nansum(weight * image) / weight.sum() + 0 * image[at[2:]]
        np.testing.assert_allclose(result[at], expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["remove_bleaching", "smooth_pixels"])
def test_a_separate_blank_must_have_had_the_same_steps(name):
    plain = counts().sync.dff(BASELINE)
    corrected = STEPS[name](plain)
    assert_close(corrected.sync.subtract_blank(corrected[::2]), corrected.sync.subtract_blank())
    for data, blank in ((corrected, plain), (plain, corrected)):
        with pytest.raises(ValueError, match="corrected alike"):
            data.sync.subtract_blank(blank[::2])
    with pytest.raises(ValueError, match="dff_baseline"):
        plain.sync.subtract_blank(counts().sync.dff((-0.05, 0)))
    # A blank without attributes says nothing about its steps.
    unmarked = corrected[::2].drop_attrs(deep=False)
    assert_close(corrected.sync.subtract_blank(unmarked), corrected.sync.subtract_blank())


def test_smoothing_a_map_agrees_with_scipy_away_from_the_border():
    image = xr.DataArray(np.random.default_rng(0).random((30, 30)), dims=("row", "column"))
    expected = ndimage.gaussian_filter(image.values, 1.5)
    assert_close(image.chunk(7).sync.smooth_pixels(1.5)[6:-6, 6:-6], expected[6:-6, 6:-6])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.sync.dff((-100, 0)), "baseline inside the trial"),
        (lambda d: d.sync.dff(BASELINE).sync.dff(BASELINE), "ΔF/F already"),
        (lambda d: d.sync.remove_bleaching(BASELINE).sync.dff(BASELINE), "after remove_bleaching"),
        (lambda d: d.sync.subtract_blank().sync.dff(BASELINE), "after subtract_blank"),
        (lambda d: d.sync.subtract_evoked().sync.dff(BASELINE), "after subtract_evoked"),
        (lambda d: d.sync.highpass(30, order=1).sync.dff(BASELINE), "after highpass"),
        (lambda d: d.sync.bandpass((10, 40), order=1).sync.dff(BASELINE), "after bandpass"),
        (lambda d: d.sync.dff(BASELINE, mask=INSIDE[1:]), "a mask of sizes"),
        (lambda d: d.where(d.x > 0, np.inf).sync.dff(BASELINE), "infinite"),
        (lambda d: d.sync.remove_bleaching((-0.01, 0)), "at least 2 sample"),
        (lambda d: d.sync.interpolate_frames((-0.1, 0)), "both sides"),
        (lambda d: d.sync.interpolate_frames(0.02), "two numbers"),
        (lambda d: d.sync.subtract_blank("fixation"), "'blank', 'grating'"),
        (lambda d: d.sync.subtract_blank([0, 2]), "18 booleans"),
        (lambda d: d.sync.subtract_blank((d.trial < 3)[::-1]), "same trials"),
        (lambda d: d.sync.subtract_blank(d.trial < 3, within="session"), "for each value"),
        (lambda d: d.sync.subtract_blank(d[:, 1:]), "a blank of sizes"),
        (lambda d: d.sync.subtract_blank(d.assign_coords(time=d.time + 1)), "spans"),
        (lambda d: d.sync.subtract_blank(d[:, :, ::-1]), "y labels"),
        (lambda d: d.sync.dff(BASELINE).sync.subtract_blank(d.astype(int)), "'1', 'counts'"),
        (lambda d: d[:3].sync.subtract_evoked("condition"), "1 trial with condition='grating'"),
        (lambda d: d[:2].sync.reject_outliers(), "at least 3 trials"),
        (lambda d: d.sync.reject_outliers(mask=d.y < 0), "at least one site"),
        (lambda d: d.sync.smooth_pixels(0), "above zero"),
        (lambda d: d.isel(y=0).sync.smooth_pixels(1), "images over 'y' and 'x'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(counts())
