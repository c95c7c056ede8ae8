"""What counts as a recording, and how sites and trials are chosen."""

import numpy as np
import pandas as pd
import pytest
import quantities as pq
import xarray as xr

import xsync
from tests.contract import assert_close, forbid_computing
from xsync.model.time import time_axis

MEASURES = pytest.mark.parametrize("measure", [xsync.ccg, xsync.plv, xsync.coherence])


@pytest.fixture
def lfp():
    data = xsync.simulate.field_potentials(n_channels=3, n_trials=6, duration=0.4, rng=0)
    return data.assign_coords(channel=["Fz", "Cz", "Oz"], side=("trial", list("aaabbc")))


@pytest.fixture
def stack():
    return xsync.simulate.vsdi(shape=(4, 5), n_trials=4, duration=0.64, rng=0).compute()


@pytest.mark.parametrize(
    ("labels", "attrs", "rate"),
    [
        (np.arange(500, dtype=np.float32) / 1000 + 20, {}, 1000),
        (np.round(np.arange(384) / 128 - 1, 3), {}, 128),
        (np.round(np.arange(108) / 150, 4), {}, 150),
        (np.arange(100) * 2, {"units": "ms"}, 500),
        (np.arange(100) * np.timedelta64(4, "ms"), {}, 250),
        (np.arange(3000) / 30_000 + 86_400, {}, 30_000),
        (np.arange(100_000) / 30_000 + 12.5, {}, 30_000),
        (np.arange(1527) / 762.939453125, {}, 762.939453125),
    ],
)
def test_the_rate_comes_from_the_labels(labels, attrs, rate):
    data = xr.Dataset(coords={"time": ("time", labels, attrs)})
    assert time_axis(data).rate == pytest.approx(rate, rel=1e-12)
    assert time_axis(data.isel(time=slice(None, None, 2))).rate == pytest.approx(
        rate / 2, rel=1e-12
    )


@MEASURES
def test_no_arguments_are_needed_for_any_kind_of_site(measure, lfp, stack):
    spikes = xsync.simulate.spikes(n_trials=20, duration=0.3, rate=60, rng=0)
    for data, n_pairs in [(spikes, 6), (lfp, 3), (stack, 190)]:
        result = measure(data)
        assert result.sizes["pair"] == n_pairs
        assert result.notnull().mean() > 0.95


@MEASURES
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.rename(time="t"), {}, "'time' dimension"),
        (lambda d: d.drop_vars("time"), {}, "labels in seconds"),
        (lambda d: d.drop_isel(time=50), {}, "evenly spaced time labels.*0.004 s after 0.098"),
        (lambda d: d.isel(time=slice(None, None, -1)), {}, "increasing"),
        (lambda d: d.assign(other=d.lfp), {}, "var='lfp'"),
        (lambda d: d.rename(trial="epoch"), {}, "rename"),
        (lambda d: d.sel(channel="Fz"), {}, "a site dimension"),
        (lambda d: d.assign_coords(channel=list("aab")), {}, "unique channel"),
        (None, {"var": "eeg"}, "var among 'lfp'"),
        (None, {"pairs": [("Fz", "Pz")]}, "'Pz'.*'Fz', 'Cz', 'Oz'"),
        (None, {"pairs": ("Fz", "Cz")}, r"pairs=\[\(a, b\)"),
        (None, {"seed": 42}, r"seed=\[42\].*rng="),
        (None, {"seed": np.zeros(3, bool)}, "empty selection"),
        (None, {"seed": np.ones(4, bool)}, "mask of sizes"),
        (None, {"seed": xr.DataArray([True] * 3, {"channel": list("xyz")})}, "have the channel"),
        (None, {"seed": ["Fz"], "pairs": [("Fz", "Cz")]}, "at most one"),
        (None, {"regions": "area"}, "site coordinate"),
        (None, {"by": "colour"}, "by= to name"),
    ],
)
def test_faults_raise_at_the_call(measure, change, options, message, lfp):
    data = (change or (lambda d: d))(lfp.chunk())
    with forbid_computing(), pytest.raises(ValueError, match=message):
        measure(data, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.sync.plv(band=(200, 300)), "Nyquist frequency, 250 Hz"),
        (lambda d: d.sync.coherence(band=(200, 300)), "Nyquist frequency, 250 Hz"),
        (lambda d: d.sync.coherence(band=(8, 9)), "7.5, 10.*holds none"),
        (lambda d: d.sync.coherence(xsync.Fourier(window=0.5)), "no longer than the trial, 0.4 s"),
        (lambda d: d.sync.coherence((8, 12)), "band="),
        (lambda d: d.sync.plv(xsync.Morlet([5])), "no longer than the trial"),
        (lambda d: d.sync.ccg(0.4), "0 to 0.398 s"),
        (lambda d: d.sync.ccg(correction="shufle"), "'shuffle'"),
        (lambda d: d.isel(trial=0).sync.plv(), "at least 2 trials"),
        (lambda d: d.isel(trial=0).sync.coherence(xsync.Fourier()), "Multitaper"),
        (lambda d: d.isel(trial=0).sync.ccg(), "interval_jitter"),
        (lambda d: d.sync.plv(by="side"), "1 trial with side='c'"),
        (lambda d: d.sync.ccg(within="side"), "by side: 3, 2, 1"),
    ],
)
def test_impossible_analyses_are_refused(call, message, lfp):
    with forbid_computing(), pytest.raises(ValueError, match=message):
        call(lfp.chunk())


@MEASURES
def test_too_many_pairs_are_refused_at_once(measure):
    with pytest.raises(ValueError, match="49,995,000 pairs.*seed=.*regions="):
        measure(xsync.simulate.vsdi(shape=(100, 100), rng=0))


@pytest.mark.parametrize("measure", [xsync.ccg, xsync.coherence])
def test_trials_of_different_lengths_name_the_common_range(measure, lfp):
    lfp.lfp[2, 150:] = np.nan
    result = measure(lfp.chunk(channel=1))
    with pytest.raises(ValueError, match=r"slice\(0.0, 0.298\)"):
        result.compute()
    assert measure(lfp.sel(time=slice(0.0, 0.298))).notnull().all()


@MEASURES
def test_infinite_values_are_refused(measure, lfp):
    lfp.lfp[2, 150, 1] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        measure(lfp)


def test_pixels_are_tuples_and_masks_go_by_label(stack):
    stack = stack.astype(float).assign_coords(x=stack.x * 0.1)
    mask = (stack.y == 1) & (stack.x > 0.25)
    expected = stack.sync.coherence(seed=[(1, 0.3), (1, 0.4)])
    assert expected.dims == ("frequency", "y", "x")
    assert_close(stack.sync.coherence(seed=mask.T.isel(x=slice(None, None, -1)).chunk()), expected)
    pair = stack.sync.coherence().sync.pair((3, 0.1), (1, 0.3))
    assert_close(pair, stack.sync.coherence(seed=[(1, 0.3)]).sel(y=3, x=0.1))


def test_a_combination_of_conditions_that_never_occurs_is_nan(lfp):
    data = lfp.assign_coords(one=("trial", [0, 0, 0, 0, 1, 1]), two=("trial", [0, 0, 1, 1, 0, 0]))
    for layout in ({}, {"seed": ["Fz"]}, {"regions": {"all": ["Fz", "Cz"]}}):
        result = data.sync.ccg(by=["one", "two"], **layout)
        assert result.n_trials.values.tolist() == [[2, 2], [2, 0]]
        assert result[1, 1].isnull().all()
        assert_close(result[0, 1], data.isel(trial=[2, 3]).sync.ccg(**layout))


def test_site_facts_are_carried_and_stale_attributes_are_not(lfp):
    data = lfp.assign_coords(depth=("channel", [1.0, 2.0, 3.0], {"units": "mm"}), monkey="M")
    data.lfp.attrs = {"sampling_rate": 1, "units": "V"}
    result = data.sync.coherence()
    assert (result.depth_a.values.tolist(), result.depth_b.units, result.monkey) == (
        [1, 1, 2],
        "mm",
        "M",
    )
    assert "sampling_rate" not in result.attrs
    assert result.units == "1"


def test_one_stray_label_in_a_long_axis_is_found():
    labels = np.arange(100_000) / 1000
    labels[70_000] += 0.0004
    with pytest.raises(ValueError, match="evenly spaced"):
        time_axis(xr.Dataset(coords={"time": labels}))


def test_a_column_is_found_by_its_spelling_in_the_file(lfp):
    data = lfp.assign_coords(stim_side=("trial", list("aaabbb")))
    assert_close(data.sync.ccg(by="Stim Side").values, data.sync.ccg(by="stim_side").values)


def test_a_quantity_never_loses_its_unit(lfp):
    with pytest.raises(ValueError, match="ms. Give a plain number of seconds"):
        xsync.from_spike_times([0.1], [1], epoch=(0, 2), bin_size=1 * pq.ms)
    trace = lfp.isel(trial=0, drop=True)
    cut = trace.sync.cut_trials([100, 200] * pq.ms, epoch=(0, 0.1))
    assert_close(cut.lfp.values, trace.lfp.values[50:150].reshape(2, 50, 3))


def test_lists_in_a_table_of_trials_become_text():
    trials = pd.DataFrame({"tags": [["new", "red"], None, ["old"]]})
    tags = xsync.from_array(np.zeros((3, 5, 1)), sampling_rate=1, trials=trials).tags
    assert tags.fillna("").values.tolist() == ["['new', 'red']", "", "['old']"]
