"""The default interval of bootstrap: its coverage, its range, and its independence of the path."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsync
from tests.calibration.intervals import BAND, FIELDS, FOURIER, SPIKES, fields, spectral, spikes
from tests.contract import assert_close, forbid_computing, tiny_blocks

NONE, WEAK, MEDIUM, STRONG = range(4)
QUICK = {"n_resamples": 99, "rng": 0}


@pytest.mark.parametrize(
    "experiment",
    [
        FIELDS["`coherence`, band"][WEAK],
        FIELDS["`coherence`, not squared, band"][NONE],
        FIELDS["`plv`, band"][NONE],
        FIELDS["`plv`, band"][WEAK],
        FIELDS["`wpli`, band"][WEAK],
        FIELDS["`wpli`, one frequency"][STRONG],
        SPIKES["`ccg`, 5 Hz"][NONE],
    ],
)
def test_the_truth_is_covered_where_percentiles_miss_it(experiment):
    assert experiment(0).mean() >= 0.88
    assert experiment.width(0).mean() < 2


def test_a_function_of_the_users_is_covered_too():
    def own(data):
        phasors = np.exp(1j * data.values)
        return xr.DataArray(abs(phasors.mean(axis=0)).mean(axis=0), dims="channel")

    angles = np.random.default_rng(0).uniform(-np.pi, np.pi, (30, 20, 100))
    result = xsync.from_array(angles, sampling_rate=100).signal.sync.bootstrap(own, **QUICK)
    assert ((result.ci_low <= 0) & (result.ci_high >= 0)).mean() >= 0.9


def test_weak_coupling_is_still_told_from_none():
    for name in ("`coherence`", "`plv`"):
        result = spectral(name, BAND)[MEDIUM].interval(0)
        assert (result.ci_low > 0).all()


def test_a_mean_gets_about_students_interval():
    values = np.random.default_rng(0).normal(size=(30, 2, 200))
    data = xsync.from_array(values, sampling_rate=100).signal
    result = data.sync.bootstrap(lambda d: d.isel(time=0).mean("trial"), n_resamples=399, rng=0)
    half = stats.t.ppf(0.975, 29) * stats.sem(values[:, 0])
    assert float(((result.ci_high - result.ci_low) / 2 / half).mean()) == pytest.approx(1, abs=0.1)


def test_an_index_of_one_still_has_an_interval():
    data = fields(np.random.default_rng(0), 0.9999, n_a=1)
    result = data.sync.bootstrap(xsync.pli, transform=FOURIER, band=(20, 20), **QUICK)
    # No trial of 40 has the other sign: the exact binomial bound on their share.
    share = stats.binomtest(0, 40).proportion_ci().high
    assert result.estimate == result.ci_high == 1
    assert result.ci_low.item() == pytest.approx(1 - 2 * share)


@pytest.mark.parametrize("r", [0, 0.99])
@pytest.mark.parametrize("measure", [xsync.coherence, xsync.plv, xsync.pli, xsync.wpli])
def test_bounds_are_ordered_and_in_range(measure, r):
    data = fields(np.random.default_rng(0), r, n_trials=5, n_a=3)
    result = data.sync.bootstrap(measure, transform=FOURIER, **QUICK)
    assert ((result.ci_low >= 0) & (result.ci_low < result.ci_high) & (result.ci_high <= 1)).all()


def test_raw_counts_stay_positive_and_raw_products_of_fields_need_not():
    run = partial(xsync.bootstrap, measure=xsync.ccg, correction="none", normalize="none", **QUICK)
    counts = run(spikes(np.random.default_rng(0), 0, rate=3, n_pairs=1), max_lag=0.05)
    assert counts.ci_low.min() == 0
    assert (counts.estimate == 0).any()
    assert (counts.ci_high > 0).all()
    assert run(fields(np.random.default_rng(0), 0, n_a=1), max_lag=0.05).ci_low.min() < 0


def test_a_sparse_rate_of_the_users_stays_positive():
    data = spikes(np.random.default_rng(0), 0, n_trials=10, n_pairs=1)
    result = data.sync.bootstrap(lambda d: d.spikes.mean("trial"), **QUICK)
    assert (result.ci_low[result.estimate.values.max(axis=1) < 0.15] == 0).all()


def uneven():
    data = fields(np.random.default_rng(0), 0.2, n_trials=30, n_a=2)
    data[3, :, 1] = np.nan
    sizes = np.where(np.arange(30) < 8, "few", "many")
    return data.assign_coords(size=("trial", sizes), block=("trial", np.arange(30) % 2))


@pytest.mark.parametrize(
    ("measure", "options"),
    [
        (xsync.plv, {"transform": FOURIER, "band": BAND, "remove_evoked": True}),
        (xsync.coherence, {"transform": FOURIER, "seed": [0, 1]}),
        (xsync.ccg, {"max_lag": 0.03}),
    ],
)
def test_groups_and_chunks_leave_the_interval_as_it_is(measure, options):
    data = uneven()
    run = partial(xsync.bootstrap, measure=measure, by="size", within="block", **options, **QUICK)
    whole = run(data)
    with tiny_blocks():
        with forbid_computing():
            lazy = run(data.chunk(trial=7, channel=1))
        assert_close(lazy.compute(), whole)
    assert_close(whole.estimate, measure(data, by="size", within="block", **options))


def test_each_group_is_widened_for_its_own_trials():
    def means(data, by):
        return data.isel(time=0).groupby(by).mean().transpose("channel", by)

    data = uneven().isel(channel=[0, 2, 3])
    ours, plain = (
        data.sync.bootstrap(means, by="size", method=method, **QUICK)
        for method in ("corrected", "percentile")
    )
    ratio = ((ours.ci_high - ours.ci_low) / (plain.ci_high - plain.ci_low)).mean("channel")
    assert ratio.sel(size="few") > 1.35 > ratio.sel(size="many") > 1


def test_an_estimate_outside_its_interval_is_mirrored_and_drawn():
    import matplotlib.pyplot as plt

    data = fields(np.random.default_rng(0), 0, n_a=2)
    result = data.sync.bootstrap(xsync.coherence, regions={"a": [0, 1], "b": [2, 3]}, **QUICK)
    result = result.assign(estimate=result.estimate.copy(data=result.ci_high.values + 0.1))
    assert_close(result.sync.pair("b", "a").ci_high, result.sync.pair("a", "b").ci_high.values)
    point = result.isel(frequency=5)
    point.sync.plot()
    (bars,) = (c for c in plt.gca().collections if c.get_gid() == "interval")
    assert_close(np.array(bars.get_segments())[:, :, 1], np.c_[point.ci_low, point.ci_high])
    plt.close("all")
