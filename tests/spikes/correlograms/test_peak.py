import dask
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import xsync
from tests.contract import assert_close, forbid_computing

LAGS = np.arange(-60, 61) / 1000
FLANKS = (0.051, 0.06)


def bump(centre=0.003, sigma=0.004):
    """A Gaussian of height 2 on a baseline of 1, with flanks 0.1 above and below it in turn."""
    ripple = np.where(abs(LAGS) > 0.0505, 0.1 * (-1) ** np.arange(121), 0)
    return xr.DataArray(
        1 + 2 * np.exp(-0.5 * ((LAGS - centre) / sigma) ** 2) + ripple, {"lag": LAGS}
    )


@pytest.fixture(scope="module")
def data():
    spikes = xsync.simulate.spikes(
        n_units=3, n_trials=45, duration=0.2, rate=80, synchrony=0.4, lag=0.002, rng=0
    ).spikes
    stimulus = np.resize(["a", "b", "c"], 45)
    # Unit 0 prefers the stimuli that unit 2 does not.
    kept = xr.DataArray([[1, 0.9, 0.2], [0.6, 0.8, 0.7], [0.3, 1, 0.9]], dims=("trial", "unit"))
    thinned = np.random.default_rng(0).binomial(spikes, np.tile(kept, (15, 1))[:, None])
    return spikes.copy(data=thinned).assign_coords(
        stimulus=("trial", stimulus), electrode=("unit", [7, 7, 8])
    )


def test_smoothing():
    curve = bump()
    expected = np.convolve(curve, [0.05, 0.25, 0.4, 0.25, 0.05], "valid")
    assert_close(curve.sync.smooth_correlogram()[2:-2], expected)
    expected = gaussian_filter1d(curve, 2.5)[10:-10]
    assert_close(curve.sync.smooth_correlogram(sigma=0.0025)[10:-10], expected)
    flat = xr.ones_like(curve).where(curve.lag != 0)
    assert_close(flat.sync.smooth_correlogram([1, 2, 1]), flat)


def test_a_known_peak():
    peak = bump().sync.correlogram_peak(flanks=FLANKS)
    found = [peak[name].item() for name in ("height", "baseline", "peak_lag", "width", "z")]
    np.testing.assert_allclose(found, [2, 1, 0.003, 0.01, 20 * np.sqrt(19 / 20)])
    assert peak.significant
    assert not bump().sync.correlogram_peak(flanks=FLANKS, threshold=20).significant
    exact = bump().sync.correlogram_peak(flanks=FLANKS, interpolate=True).width
    assert exact == pytest.approx(0.004 * np.sqrt(8 * np.log(2)), rel=0.005)


def test_the_hole_of_one_electrode_is_skipped():
    holed = bump().where(abs(LAGS) > 0.0015, 0)
    assert holed.sync.correlogram_peak(flanks=FLANKS).width == 0.007
    assert holed.sync.correlogram_peak(flanks=FLANKS, same_electrode=True).width == 0.01


def test_pairs_on_one_electrode(data):
    ccg = data.sync.ccg(0.06, within="stimulus")
    options = {"flanks": FLANKS, "blind": 0.002}
    named = ccg.sync.correlogram_peak(same_electrode="electrode", **options)
    assert (named.peak_lag == [0.002, 0.004, 0.002]).values.tolist() == [False, True, True]
    masked = ccg.sync.correlogram_peak(same_electrode=ccg.unit_b == 1, **options)
    xr.testing.assert_equal(named, masked)


def test_what_has_no_peak_is_nan():
    flat = xr.concat([bump() * 0 + 0.1, bump() * np.nan], "pair")
    peak = flat.sync.correlogram_peak(flanks=FLANKS)
    assert peak[["peak_lag", "width", "z"]].to_dataarray().isnull().all()
    assert not peak.significant.any()
    step = bump().where(LAGS < 0.003, 3)
    assert step.sync.correlogram_peak().width.isnull()


def test_default_flanks_follow_the_lags():
    for reach, search, flanks in (
        (1200, 0.01, (0.95, 1)),
        (1000, 0.01, (0.95, 1)),
        (100, 0.01, (0.05, 0.1)),
        (100, 0.06, (0.061, 0.1)),
    ):
        lags = np.arange(-reach, reach + 1) / 1000
        ccg = xr.DataArray(np.random.default_rng(0).normal(size=len(lags)), {"lag": lags})
        peak = ccg.sync.correlogram_peak(search=search)
        assert tuple(peak.attrs["flanks"]) == flanks
        assert_close(peak.baseline, ccg[(abs(lags) >= flanks[0]) & (abs(lags) <= flanks[1])].mean())


def test_a_reversed_pair(data):
    def peak(**options):
        ccg = data.sync.ccg(0.06, within="stimulus", **options).sync.smooth_correlogram()
        return ccg.sync.correlogram_peak(flanks=FLANKS).sync.pair(2, 0)

    assert peak().peak_lag == -0.004
    xr.testing.assert_allclose(peak(), peak(pairs=[(2, 0)]))
    with pytest.raises(ValueError, match="without a mirror image"):
        peak(correction="shift")


def test_rise_time():
    curves = [[0.1, 0.5, 0.95, 0.8, 1], [-1, -2, -2, -2, -2], [1, 1, 1, 1, np.nan], [1, 1, 1, 1, 0]]
    curves = xr.DataArray(curves, {"half_width": np.arange(5) / 100}, ("pair", "half_width"))
    assert_close(curves.sync.rccg_rise_time(), [0.02, 0.01, np.nan, np.nan])
    assert curves.sync.rccg_rise_time(0.5)[0] == 0.01


def test_ranking_and_matching(data):
    ccg, rate = data.sync.ccg(0.01, by="stimulus"), data.sync.pair_rate(by="stimulus")
    ranked = ccg.sync.rank_conditions(rate)
    assert ranked.dims == ("rate_rank", "pair", "lag")
    assert ranked.stimulus.sel(rate_rank=1).values.tolist() == ["a", "b", "c"]
    assert_close(ranked.rate, -np.sort(-rate, axis=0))
    for pair in range(3):
        order = ranked.stimulus.values[:, pair]
        assert_close(ranked[:, pair].values, ccg[:, pair].sel(stimulus=order))
    matched = ccg.sync.match_conditions(rate, ranked.rate.sel(rate_rank=2) + 0.01)
    assert_close(matched, ranked.sel(rate_rank=2))
    assert_close(ccg.sync.match_conditions(rate, 0), ranked.sel(rate_rank=3))


def test_a_condition_without_a_rate_is_never_chosen(data):
    r_sc, rate = data.sync.noise_correlation(by="stimulus"), data.sync.pair_rate(by="stimulus")
    rate[0, 0] = rate[:, 1] = np.nan
    ranked = r_sc.sync.rank_conditions(rate)
    assert ranked.notnull().sum("rate_rank").values.tolist() == [2, 0, 3]
    assert ranked.stimulus.values[:, 0].tolist() == ["b", "c", ""]
    assert r_sc.sync.match_conditions(rate, 100).stimulus.values.tolist() == ["b", "", "c"]


def test_population_average(data):
    ccg = data.sync.ccg(0.01, by="stimulus")
    height = ccg.max("lag").sel(stimulus="b") * [1, np.nan, 1]
    result, scaled = ccg.sync.population_average(height), (ccg / height).isel(pair=[0, 2])
    assert_close(result.average, scaled.mean("pair"))
    assert_close(result.sem, scaled.std("pair", ddof=1) / np.sqrt(2))
    assert (result.n_pairs == 2).all()
    for nothing in (-height, 1e-16 * height):
        assert ccg.sync.population_average(nothing).average.isnull().all()


def pipeline(data):
    rate = data.sync.pair_rate(by="stimulus")
    ccg = data.sync.ccg(0.06, by="stimulus")
    ccg = (ccg.chunk(lag=50) if ccg.chunks else ccg).sync.smooth_correlogram()
    peak = ccg.sync.correlogram_peak(flanks=FLANKS, same_electrode="electrode")
    ranked = peak.sync.rank_conditions(rate)
    return [
        ccg,
        peak,
        ranked,
        ccg.sync.match_conditions(rate, rate.sel(stimulus="a") + 5),
        ccg.sync.rank_conditions(rate).sync.population_average(ranked.height.sel(rate_rank=1)),
        data.sync.rccg(np.arange(9) / 1000, within="stimulus").sync.rccg_rise_time(),
    ]


def test_lazy_and_saved(data, tmp_path):
    with forbid_computing():
        results = pipeline(data.chunk(trial=7))
    for number, (result, expected) in enumerate(zip(results, pipeline(data), strict=True)):
        assert dask.is_dask_collection(result)
        assert not dask.is_dask_collection(expected)
        xr.testing.assert_identical(dask.compute(result)[0], expected)
        result.to_zarr(tmp_path / f"{number}.zarr")
        result.to_netcdf(tmp_path / f"{number}.nc")
        for ending in ("zarr", "nc"):
            opener = xr.open_dataset if isinstance(result, xr.Dataset) else xr.open_dataarray
            with opener(tmp_path / f"{number}.{ending}") as reopened:
                xr.testing.assert_equal(reopened, expected)


def test_refusals(data):
    ccg, rate = data.sync.ccg(0.06, by="stimulus"), data.sync.pair_rate(by="stimulus")
    for call, message in (
        (lambda: ccg.sync.correlogram_peak(flanks=(0.95, 1)), "longer max_lag"),
        (lambda: ccg.sync.correlogram_peak(search=10), "cover the search"),
        (lambda: ccg.sync.correlogram_peak(flanks=(0, 0.06)), "beyond the search"),
        (lambda: ccg.sync.correlogram_peak(same_electrode="x"), "'electrode'"),
        (lambda: ccg.sync.smooth_correlogram([1, 2, 3]), "symmetric"),
        (lambda: ccg.sync.smooth_correlogram(sigma=10), "in seconds"),
        (lambda: rate.sync.smooth_correlogram(), "result of ccg"),
        (lambda: ccg.sync.rank_conditions(rate[:, ::-1]), "unit_. labels"),
        (lambda: ccg.sync.rank_conditions(rate[::-1]), "stimulus labels"),
        (lambda: ccg.sync.rank_conditions(data.sync.pair_rate()), "with by="),
        (lambda: ccg.sync.population_average(rate[0, :2]), "same units"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
