"""Tests say when they cannot reach alpha or their samples are dependent, and only then."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import xsync

AB = {"factor": "side", "between": ("a", "b")}


def told(match):
    return pytest.warns(xsync.AssumptionWarning, match=match)


def noise(**sizes):
    values = np.random.default_rng(0).normal(size=tuple(sizes.values()))
    data = xr.DataArray(values, dims=tuple(sizes))
    return data.assign_coords(time=np.arange(sizes["time"]) / 100) if "time" in sizes else data


def sided(data, dim="trial", effect=0):
    data = data.assign_coords(side=(dim, np.repeat(["a", "b"], data.sizes[dim] // 2)))
    return data + effect * (data.side == "a")


@pytest.mark.parametrize("lazy", [False, True])
def test_signed_rank_warns_exactly_when_a_huge_effect_is_missed(lazy):
    def test(n, points, **options):
        data = noise(subject=n, band=points) + 10
        return (data.chunk() if lazy else data).sync.signed_rank(dim="subject", **options)

    with told("7 points.* 0.055.*group_test"):
        assert not test(8, 7).significant.any()
    with told("even without a correction.* 0.062"):
        assert not test(5, 1).significant.any()
    assert test(8, 6).significant.all()
    assert test(8, 50, adjust="fdr").significant.all()
    assert test(8, 50, family=()).significant.all()
    assert test(5, 1, alternative="greater").significant.all()


def test_only_recorded_values_and_tested_points_count():
    data = noise(subject=8, band=20)
    assert not data.where(data.band < 3).sync.signed_rank(dim="subject").significant.any()
    with told("too few"):
        data[:, :3].where(data.subject < 5).sync.signed_rank(dim="subject")


@pytest.mark.parametrize("test", [xsync.mann_whitney, xsync.auc, xsync.divergence_latency])
def test_three_trials_a_side_are_too_few(test):
    with told("too few"):
        test(sided(noise(trial=6, time=3), effect=10).chunk(), **AB)
    assert test(sided(noise(trial=16, time=3), effect=10), **AB).significant.all()
    assert not test(sided(noise(trial=40, time=30)), **AB).significant.any()


def test_a_correction_that_no_effect_could_pass_is_reported():
    data = sided(noise(trial=10, pixel=300))
    data[:5, 0] += 100
    with told("do not overlap"):
        assert not data.sync.auc(**AB, rng=0).significant.any()
    data = sided(noise(trial=40, pixel=300))
    data[:20, 0] += 100
    with told("trials or resamples"):
        data.sync.auc(**AB, adjust="fdr", n_resamples=999, rng=0)
    assert data.sync.auc(**AB, rng=0).significant[0]


def test_too_few_rotations_or_angles():
    with told("rotating"):
        noise(trial=2, time=4).sync.onset_latency(baseline=(0, 0.02))
    with told("8 angles are too few"):
        sided(noise(trial=8)).sync.kuiper_test(**AB)
    assert sided(noise(trial=10) / 10, effect=2).sync.kuiper_test(**AB).p_value < 0.05


TESTS = {
    "signed_rank": xsync.signed_rank,
    "mann_whitney": lambda data, dim: xsync.mann_whitney(data, dim=dim, **AB),
    "median_interval": xsync.median_interval,
    "rayleigh_test": xsync.rayleigh_test,
    "kuiper_test": xsync.kuiper_test,
    "kuiper_test of two": lambda data, dim: xsync.kuiper_test(data, dim=dim, **AB),
}


@pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)
def test_dependent_samples_are_reported(test):
    white = sided(noise(time=200, unit=3), "time")
    smooth = white.copy(data=gaussian_filter1d(white.values, 3, axis=0))
    test(white, dim="time")
    for data in (smooth, smooth.chunk()):
        with told("along 'time'.*Average"):
            test(data, dim="time")
    table = sided(noise(trial=40, channel=8)) / 2
    test(table, dim=("trial", "channel"))
    with told("along 'channel'"):
        test(table + noise(trial=40) / 2, dim=("trial", "channel"))


@pytest.mark.parametrize("test", [xsync.rayleigh_test, xsync.signed_rank, xsync.median_interval])
def test_overlapping_segments_are_reported(test):
    trace = noise(time=8000)
    test(trace.sync.cut_segments(1.0).mean("time") * 10)
    with told("overlapping segments"):
        test(trace.sync.cut_segments(1.0, step=0.25).mean("time") * 10)


def test_a_true_effect_is_no_dependence():
    data = sided(noise(trial=40, channel=8), effect=5)
    assert data.sync.mann_whitney(dim=("trial", "channel"), **AB).significant
    data.sync.median_interval(dim=("trial", "channel"), by="side")
    assert sided(noise(time=200), "time", 5).sync.mann_whitney(dim="time", **AB).significant


def test_radians_that_kept_the_label_degrees():
    angles = xr.DataArray(np.arange(0.0, 360, 10), dims="trial", attrs={"units": "degrees"})
    assert angles.sync.rayleigh_test().p_value > 0.9
    radians = angles.copy(data=np.deg2rad(angles.values))
    with told("period=2"):
        radians.sync.rayleigh_test()
    assert radians.sync.rayleigh_test(period=2 * np.pi).p_value > 0.9


@pytest.fixture(scope="module")
def gapped():
    data = sided(noise(trial=20, time=100, channel=2)) + 10
    return data.where(data.time != 0.2).rename("signal")


def test_the_threshold_comes_from_the_rest_of_the_baseline(gapped):
    options = {"transform": xsync.Fourier(window=0.1, step=0.05), "band": (20, 40)}
    found = gapped.sync.bootstrap_difference(
        xsync.coherence, baseline=(0, 0.5), n_resamples=39, rng=0, **AB, **options
    )
    course = gapped.sync.coherence(by="side", **options).sel(time=slice(0, 0.499))
    assert course.isnull().any()
    assert found.threshold.item() == pytest.approx(float(course.mean() + 3 * course.std(ddof=1)))


WINDOWS = xsync.Fourier(window=0.1, step=0.02)
AFTER = {"epoch": (0.6, 1)}


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (xsync.dff, {}),
        (xsync.remove_bleaching, {}),
        (xsync.snr_map, AFTER),
        (xsync.power, {"transform": WINDOWS}),
        (xsync.power, {"transform": WINDOWS, "normalize": "zscore", "per_trial": True}),
        (xsync.power_response, {"transform": WINDOWS, **AFTER}),
        (lambda data, **options: xsync.onset_latency(data, **options).p_value, AFTER),
    ],
)
def test_a_gap_in_a_baseline_spoils_nothing_after_it(gapped, function, options):
    found = function(gapped, baseline=(0, 0.5), **options)
    assert (found.sel(time=slice(0.5, None)) if "time" in found.dims else found).notnull().all()
