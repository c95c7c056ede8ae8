import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsync
from tests import contract
from tests.contract import Case, Contract, assert_close, cases, forbid_computing


def formula(a, b, width, hop):
    """Return (count, expected) in each window, leaving out trials with NaN in it."""
    rows = []
    for start in range(0, a.shape[1] - width + 1, hop):
        x, y = (np.minimum(side[:, start : start + width], 1) for side in (a, b))
        rows.append((np.nansum((x * y).sum(1)), np.nansum(x.sum(1) * y.sum(1)) / width))
    return np.transpose(rows)


def p_value(data, **options):
    return xsync.unitary_events(data, 0.06, 0.02, **options).p_value


@cases(Case("unitary_events", p_value, spikes=True, scaling=None))
class TestContract(Contract):
    layouts = contract.LAYOUTS[:2]
    test_seeds_and_regions_average_the_measure = None


@pytest.mark.parametrize(("width", "hop"), [(20, 1), (52, 7), (130, 30)])
def test_the_formula_with_gaps_and_ragged_trials(width, hop):
    counts = np.random.default_rng(0).poisson([0.05, 0.3, 2], (9, 200, 3)).astype(float)
    counts[2, 150:], counts[4, 30, 1] = np.nan, np.nan
    data = xr.DataArray(counts, {"time": np.arange(200) / 200 - 0.1}, ("trial", "time", "unit"))
    result = data.sync.unitary_events(width / 200, hop / 200, alpha=0.2)
    assert result.time[1] == pytest.approx((hop + width / 2) / 200 - 0.1)
    for a, b in ((0, 1), (0, 2), (1, 2)):
        count, mean = formula(counts[..., a], counts[..., b], width, hop)
        own, p = result.sync.pair(b, a), stats.poisson.sf(count - 1, mean)
        np.testing.assert_array_equal(own["count"], count)
        assert_close(own.expected, mean)
        assert_close(own.p_value, p)
        np.testing.assert_array_equal(own.significant, p < 0.2)
        np.testing.assert_allclose(1 / (1 + 10**own.surprise), p)
    assert result.n_trials_used.min() < result.n_trials_used.max()


def test_no_coincidence_silence_and_a_p_value_that_underflows():
    counts = np.zeros((300, 100, 4), np.uint8)
    counts[:, 10, [0, 1]] = counts[:, 20, 2] = 1
    data = xr.DataArray(counts, {"time": np.arange(100) / 1000}, ("trial", "time", "unit"))
    result = data.sync.unitary_events(pairs=[(0, 1), (0, 2), (0, 3)]).isel(time=0)
    exact = -np.logaddexp.reduce(stats.poisson.logpmf(np.arange(300, 400), 3)) / np.log(10)
    np.testing.assert_allclose(result.surprise, [exact, -np.inf, np.nan])
    np.testing.assert_array_equal(result.p_value, [0, 1, np.nan])
    assert result.significant.values.tolist() == [True, False, False]
    with pytest.warns(xsync.AssumptionWarning, match="no spike at unit 3"):
        data.sync.unitary_events(pairs=[(0, 3)])


def test_events_stay_lazy_and_bad_units_stay_out(tmp_path):
    times = list(np.random.default_rng(0).uniform(0, 20, (3, 600)))
    options = {"onsets": np.arange(20), "epoch": (0, 0.5), "bin_size": 0.005}
    dense, events = (xsync.from_spike_times(times, **options, lazy=lazy) for lazy in (False, True))
    with forbid_computing():
        lazy = events.sync.unitary_events()
    lazy.sync.save(tmp_path / "events.zarr")
    xr.testing.assert_equal(
        xsync.open_recording(tmp_path / "events.zarr"), dense.sync.unitary_events()
    )
    marked = dense.assign_coords(bad=("unit", [False, True, False]))
    assert marked.sync.unitary_events().unit_b.values.tolist() == [2]


def test_resampling_takes_the_excess_and_finds_its_time():
    rng = np.random.default_rng(0)
    counts = rng.random((60, 100, 2)) < 0.1
    counts[:30, 40:60] |= rng.random((30, 20, 1)) < 0.1
    coords = {"time": np.arange(100) / 200, "task": ("trial", np.repeat(["on", "off"], 30))}
    data = xr.DataArray(counts, coords, ("trial", "time", "unit"))[rng.permutation(60)]
    plain, options = data.sync.unitary_events(step=0.1), {"step": 0.1, "n_resamples": 199, "rng": 0}
    shuffled = data.sync.shuffle_test(xsync.unitary_events, **options)
    assert_close(shuffled.estimate, (plain["count"] - plain.expected) / 60)
    compared = data.sync.compare(
        xsync.unitary_events, factor="task", between=("on", "off"), **options
    )
    interval = data.sync.bootstrap(xsync.unitary_events, **options)
    for found in (shuffled.significant, compared.significant, interval.ci_low > 0):
        assert found.time[found[0]].values.tolist() == [0.25]


def test_refusals():
    spikes = xsync.simulate.spikes(n_trials=3, rng=0)
    with pytest.raises(ValueError, match="no longer than the trial"):
        spikes.sync.unitary_events(window=100)
    with pytest.raises(ValueError, match="alpha between 0 and 1"):
        spikes.sync.unitary_events(alpha=5)
    with pytest.raises(ValueError, match="non-negative counts"):
        xsync.simulate.field_potentials(n_trials=3, rng=0).sync.unitary_events()


def test_monkey_motor_cortex(data_folder):
    code, ms = np.loadtxt(data_folder / "riehle-ue" / "winny131_23.gdf").T
    trains, onsets = [ms[code == unit] / 1000 for unit in (2, 3)], ms[code == 124] / 1000
    data = xsync.from_spike_times(trains, onsets=onsets, epoch=(-1.799, 0.296), bin_size=0.005)
    result = data.sync.unitary_events().isel(pair=0)
    assert (result.n_trials, result.sizes["time"], result.significant.sum()) == (36, 400, 31)
    peak = result.isel(time=294)
    assert (peak["count"], peak.expected, peak.surprise) == (11, 4.25, result.surprise.max())
    assert peak.surprise == pytest.approx(2.351265, abs=1e-6)
    together, inside = (data.spikes > 0).all("unit"), np.convolve(result.significant, np.ones(20))
    assert (together.sum(), together[:, inside > 0].sum()) == (138, 43)
