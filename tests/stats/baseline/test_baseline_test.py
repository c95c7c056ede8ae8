"""Time-resolved measures against their own baseline."""

import dask
import numpy as np
import pytest
import xarray as xr

import xsync
from tests.calibration.time_shifts import BASELINE_NULL, locked_unit, task

SLIDING = {"transform": xsync.Fourier(window=0.2, step=0.1), "band": (15, 25)}
TEST = {"baseline": (-0.5, 0), "n_resamples": 39, "rng": 0}


@pytest.fixture(scope="module")
def lfp():
    """Channels 0 and 1 become coherent at 0.2 s."""
    return task(np.random.default_rng(0), after=0.7).isel(channel=[0, 1, 2])


def less_baseline(values):
    return values - values.sel(time=slice(None, -0.1)).mean("time")


@pytest.mark.parametrize("adjust", ["max", "cluster", "none"])
def test_a_change_is_found_where_it_was_planted(lfp, adjust):
    result = lfp.sync.baseline_test(xsync.coherence, adjust=adjust, **SLIDING, **TEST)
    xr.testing.assert_allclose(result.difference, less_baseline(lfp.sync.coherence(**SLIDING)))
    found = result.significant.isel(pair=0)
    assert found.sel(time=slice(0.29, None)).all()
    assert not found.sel(time=slice(None, 0.1)).any()


@pytest.mark.parametrize(
    "measure",
    ["plv", "ppc", "wpli", "imaginary_coherence", "phase_slope_index", "envelope_correlation"],
)
def test_every_measure_gives_its_own_difference(lfp, measure):
    measure = getattr(xsync, measure)
    options = {"transform": xsync.Morlet([18, 22], cycles=3), "band": (15, 25)}
    result = lfp.sync.baseline_test(measure, remove_evoked=True, **options, **TEST)
    values = measure(lfp, remove_evoked=True, **options)
    expected = values - values.sel(time=slice(None, -0.001)).mean("time")
    xr.testing.assert_allclose(result.difference, expected)
    assert result.p_value.notnull().all()


def test_a_gap_in_the_baseline_costs_only_its_windows(lfp):
    data = lfp.copy()
    data[:, 2, 1], data[:5, 35, 0] = np.nan, np.nan
    result = data.sync.baseline_test(xsync.coherence, **SLIDING, **TEST)
    values = data.sync.coherence(**SLIDING)
    xr.testing.assert_allclose(result.difference, less_baseline(values))
    assert result.p_value.isnull().sum() == values.isnull().sum() == 2
    assert result.significant[0, -1]


def test_maps_are_lazy_and_a_pooled_seed_is_the_mean_of_its_pairs():
    data = task(np.random.default_rng(0), after=0.5).isel(channel=slice(14))
    data = data.assign_coords(half=("trial", np.arange(40) % 2))
    options = {**SLIDING, "seed": list(range(12)), "by": "half"}
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed at the call")):
        lazy = data.chunk(trial=7).sync.baseline_test(xsync.coherence, **options, **TEST)
    eager = data.sync.baseline_test(xsync.coherence, **options, **TEST)
    xr.testing.assert_allclose(lazy.compute(), eager)
    xr.testing.assert_allclose(eager.difference, less_baseline(data.sync.coherence(**options)))
    options = {**SLIDING, "regions": {"a": [0, 2], "b": [1, 3]}}
    regions = data.sync.baseline_test(xsync.coherence, **options, **TEST)
    xr.testing.assert_allclose(regions.difference, less_baseline(data.sync.coherence(**options)))


def test_a_change_of_rate_alone_is_no_change_of_coupling():
    data = locked_unit(np.random.default_rng(0), 10, 60, (0.9, 0.9))
    options = {**SLIDING, "band": (20, 20), "pairs": [(0, 0), (1, 1)]}
    result = data.sync.baseline_test(xsync.spike_field_coherence, **options, **TEST)
    assert (result.difference[:, -1] > 0.2).all()
    assert not result.significant.any()
    result = data.sync.baseline_test(xsync.spike_field_ppc, **options, **TEST)
    xr.testing.assert_allclose(
        result.difference, less_baseline(data.sync.spike_field_ppc(**options))
    )
    assert not result.significant.any()


def test_a_change_of_gain_alone_holds_the_error_rate():
    assert BASELINE_NULL["steady coherence, amplitude times 4"](0).mean() <= 0.12


def test_the_ends_of_a_filtered_trial_are_not_tested(lfp):
    result = lfp.sync.baseline_test(xsync.plv, band=(15, 25), **TEST).isel(pair=0)
    values = lfp.sync.plv(band=(15, 25)).values[0]
    np.testing.assert_allclose(result.difference, values - values[:50].mean(), atol=1e-9)
    assert (result.p_value[-8:] == 1).all()
    assert result.significant[-17:-9].all()  # The inner half of the edge is tested.


def test_own_function(lfp):
    result = lfp.sync.baseline_test(lambda d: d.sync.coherence(**SLIDING), **TEST)
    xr.testing.assert_allclose(result.difference, less_baseline(lfp.sync.coherence(**SLIDING)))
    assert result.significant[:, -1].values.tolist() == [True, False, False]


def test_the_result_saves_and_plots(lfp, tmp_path):
    from matplotlib import pyplot

    result = lfp.sync.baseline_test(xsync.coherence, **SLIDING, **TEST)
    result.sync.save(tmp_path / "result.nc")
    with xsync.open_recording(tmp_path / "result.nc") as reopened:
        xr.testing.assert_equal(reopened.load(), result)
        reopened.sync.pair(1, 0).sync.plot()
    drawn = [line.get_ydata() for line in pyplot.gcf().axes[0].lines]
    pyplot.close("all")
    assert any(np.array_equal(values, result.difference[0]) for values in drawn)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": xsync.Fourier()}, "a measure over time"),
        ({"baseline": (-0.1, 0)}, "whole window"),
        ({"baseline": (-2, 0)}, "inside the trial"),
        ({"baseline": (-0.5, 0.7)}, "and not all"),
    ],
)
def test_refusals(lfp, options, message):
    with pytest.raises(ValueError, match=message):
        lfp.sync.baseline_test(xsync.coherence, **{**SLIDING, **TEST, **options})
