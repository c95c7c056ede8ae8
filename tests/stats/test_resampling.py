"""The three functions against resampling done by hand, and against each other's paths."""

import itertools
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, stats

import xsync
from tests.contract import Case, assert_close, forbid_computing, tiny_blocks
from xsync.model.groups import make_groups
from xsync.stats.designs import Relabel, Repair
from xsync.stats.relabelled import Relabelled

CONDITIONS = {"factor": "condition", "between": ("left", "right")}
FUNCTIONS = {
    "bootstrap": xsync.bootstrap,
    "shuffle_test": xsync.shuffle_test,
    "compare": partial(xsync.compare, **CONDITIONS),
}
EACH = pytest.mark.parametrize("name", FUNCTIONS)
NARROW = xsync.Fourier(window=0.2, step=0.1, fmin=15, fmax=30)
CASES = [
    Case("plv", xsync.plv, {"band": (20, 40)}),
    Case("plv-tapers", xsync.plv, {"transform": xsync.Multitaper(2, fmin=20, fmax=24)}),
    Case("coherence", xsync.coherence, {"transform": NARROW, "band": (15, 30), "debiased": True}),
    Case(
        "centred", xsync.coherence, {"transform": NARROW, "remove_evoked": True, "within": "block"}
    ),
    Case("ccg", xsync.ccg, {"max_lag": 0.01, "within": "block"}, spikes=True),
    Case(
        "raw", xsync.ccg, {"max_lag": 0.01, "correction": "none", "normalize": "count"}, spikes=True
    ),
    Case("excitability", xsync.ccg, {"max_lag": 0.02, "correction": "excitability"}),
    Case("gain", xsync.ccg, {"max_lag": 0.01, "correction": "gain", "by": "block"}, spikes=True),
]


def recording(case=CASES[0], n_trials=24):
    return case.recording(n_trials).assign_coords(block=("trial", np.arange(n_trials) % 2))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
@pytest.mark.parametrize("name", ["bootstrap", "compare"])
def test_fast_resamples_equal_calling_the_measure_on_each(case, name, monkeypatch):
    # Your own function's conditions are not standardised; test_relabelled.py covers that step.
    monkeypatch.setattr(Relabelled, "_standardised", lambda self, block: block)
    data = recording(case)[..., :3]
    options = {"n_resamples": 9, "rng": 1, "keep_resamples": True, **case.options}
    options |= (
        {"confidence": 0.8, "method": "percentile"} if name == "bootstrap" else {"alpha": 0.2}
    )
    fast = FUNCTIONS[name](data, case.function, **options)
    assert_close(fast, FUNCTIONS[name](data, lambda d, **k: case.function(d, **k), **options))
    if name == "bootstrap":
        assert_close(fast.estimate, case(data))
    else:
        left, right = (case(data[data.condition == value]) for value in CONDITIONS["between"])
        assert_close(fast.difference, left - right)


@pytest.mark.parametrize("case", CASES[:-1], ids=lambda case: case.name)
def test_shuffles_equal_reordering_one_site(case):
    data = recording(case)[..., :2]
    options = {"n_resamples": 4, "alpha": 0.2, "rng": 1, "keep_resamples": True}
    result = data.sync.shuffle_test(case.function, **options, **case.options)
    trials = make_groups(data, within=case.options.get("within")).members[0]
    assert_close(result.estimate, case(data))
    for i, order in enumerate(Repair(1, 4, 24).rows(trials)[0][1:]):
        assert (data.block[order] == data.block.values).all() or "within" not in case.options
        moved = data.copy()
        moved[..., 1] = data.values[order, :, 1]
        assert_close(result.resamples.isel(resample=i), case(moved))


@EACH
@pytest.mark.parametrize("remove_evoked", [False, True])
def test_a_large_seed_is_the_mean_of_its_pairs(name, remove_evoked):
    values = np.random.default_rng(0).normal(size=(14, 40, 13))
    values[2, :, 1], values[3, :10, 12], values[..., 4], values[..., 5] = np.nan, np.nan, np.nan, 1
    data = xsync.from_array(values, sampling_rate=100, trials={"condition": ["left", "right"] * 7})
    options = {"transform": NARROW, "remove_evoked": remove_evoked, "n_resamples": 39, "rng": 0}
    run = partial(FUNCTIONS[name], data, xsync.coherence, keep_resamples=True, **options)
    each = run(pairs=list(itertools.product(range(11), range(13)))).resamples
    expected = each.coarsen(pair=13).construct(pair=("seed", "channel")).mean("seed")
    assert_close(run(seed=list(range(11))).resamples, expected)


def test_shuffling_a_region_against_itself_keeps_pairs_symmetric():
    data = xsync.simulate.field_potentials(n_channels=2, n_trials=24, rng=0)
    options = {"transform": NARROW, "n_resamples": 400, "rng": 0, "keep_resamples": True}
    region = data.sync.shuffle_test(xsync.coherence, regions={"both": [0, 1]}, **options)
    pair = data.sync.shuffle_test(xsync.coherence, **options)
    assert_close(region.estimate, pair.estimate)
    # The mean of two independent directions would be narrower by √2.
    assert region.resamples.std() / pair.resamples.std() == pytest.approx(1, abs=0.1)


def test_intervals_are_the_quantiles_of_the_resamples():
    run = partial(recording().sync.bootstrap, xsync.plv, band=(20, 40), rng=0, confidence=0.9)
    result = run(n_resamples=100, keep_resamples=True, method="percentile")
    low, high = np.quantile(result.resamples, [0.05, 0.95], axis=-1, method="weibull")
    assert_close(result.ci_low, low)
    assert_close(result.ci_high, high)
    assert_close(result.standard_error, result.resamples.std("resample", ddof=1))
    assert_close(run(n_resamples=100, method="basic").ci_low, 2 * result.estimate - high)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("family", [None, ("frequency", "time")])
@pytest.mark.filterwarnings("ignore:Too few trials or resamples")
def test_p_values_against_plain_loops(alternative, family):
    data = recording()[..., :3].copy()
    data[data.condition == "left"] = np.random.default_rng(0).normal(size=(8, 100, 3))
    options = {"transform": NARROW, "n_resamples": 59, "rng": 0, "alternative": alternative}
    run = partial(data.sync.compare, xsync.coherence, **CONDITIONS, **options, family=family)
    kept = run(adjust="none", keep_resamples=True)
    signed = stats.zscore(
        np.concatenate([kept.difference.values[..., None], kept.resamples], -1), -1, 1
    )
    signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]
    scores, axes = np.max([sign * signed for sign in signs], 0), (1, 2) if family else (0, 1, 2)

    def by_maximum(values):
        return (values.max(axes, keepdims=True) >= values[..., :1]).mean(-1)

    masses = np.zeros(signed.shape)
    for pair, resample, sign in itertools.product(range(3), range(60), signs):
        image = sign * signed[pair, ..., resample]
        labels, count = ndimage.label(image > stats.norm.isf(0.05 / len(signs)))
        for label in range(1, count + 1):
            masses[pair, labels == label, resample] = image[labels == label].sum()
    plain = (scores >= scores[..., :1]).mean(-1)
    fdr = stats.false_discovery_control(plain.reshape(3 if family else 1, -1), axis=1)
    assert_close(kept.p_value, plain)
    assert_close(run().p_value, by_maximum(scores))
    assert_close(run(adjust="fdr").p_value, fdr.reshape(plain.shape))
    assert_close(run(adjust="cluster").p_value, by_maximum(masses))


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("bootstrap", {}),
        ("shuffle_test", {"adjust": "cluster"}),
        ("compare", {}),
        ("compare", {"adjust": "fdr", "seed": ["a"]}),
    ],
)
@pytest.mark.filterwarnings("ignore:Too few trials or resamples")
def test_lazy_and_the_same_under_any_chunking(name, more, tmp_path):
    data = recording().astype(float)
    data[3, :, 1], data[..., 4] = np.nan, np.nan
    run = partial(
        FUNCTIONS[name], measure=xsync.coherence, transform=NARROW, n_resamples=39, rng=5, **more
    )
    expected = run(data)
    with forbid_computing(), tiny_blocks():
        result = run(data.chunk(trial=7, time=33, channel=2))
    assert not dask.is_dask_collection(expected)
    assert_close(result.compute(), expected)
    last = expected.isel({"channel" if "seed" in more else "pair": -1})
    assert all(not v.any() if v.dtype == bool else v.isnull().all() for v in last.values())
    result.to_zarr(tmp_path / "result.zarr")
    expected.drop_vars("n_trials_used").to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "result.nc"), xr.open_zarr(tmp_path / "result.zarr")
    )


@EACH
def test_a_function_of_ones_own_may_return_a_number(name):
    def correlation(data):
        return np.corrcoef(data.values[:, :-1, 0].ravel(), data.values[:, 1:, 1].ravel())[0, 1]

    data = recording()
    result = FUNCTIONS[name](data.chunk(), correlation, n_resamples=39, rng=0).compute()
    if name == "bootstrap":
        assert 0 < result.ci_low < correlation(data) < result.ci_high
    else:
        assert (result.p_value == 1 / 40) == (name == "shuffle_test")


def test_results_mirror():
    data = recording(CASES[4])
    result = data.sync.bootstrap(xsync.ccg, max_lag=0.01, n_resamples=39, rng=0)
    direct = data.sync.bootstrap(xsync.ccg, max_lag=0.01, n_resamples=39, rng=0, pairs=[("b", "a")])
    assert_close(result.sync.pair("b", "a"), direct.isel(pair=0))


def test_equalizing_removes_the_bias_of_unequal_counts():
    data = xsync.simulate.field_potentials(n_trials=25, duration=2, rng=0)
    data = data.assign_coords(condition=("trial", ["left"] * 5 + ["right"] * 20))
    options = {"transform": xsync.Fourier(), "band": (5, 245), "n_resamples": 19, "rng": 0}
    plain, equal = (
        FUNCTIONS["compare"](data, xsync.coherence, equalize=e, **options) for e in (0, 1)
    )
    assert plain.difference.mean() == pytest.approx(1 / 5 - 1 / 20, abs=0.015)
    assert equal.difference.mean() == pytest.approx(0, abs=0.015)
    assert (plain.n_trials_second, equal.n_trials_second) == (20, 5)


def test_relabelling_keeps_the_counts_of_the_trials_that_a_site_has():
    first = (True,) * 5 + (False,) * 5
    trials = make_groups(recording(n_trials=10), within="block").members[0][np.arange(10) != 2]
    one, other = Relabel(0, 50, 10, first, False).weights(trials)
    assert (one + other == 1).all()
    assert len({tuple(row) for row in one}) > 20
    assert (one @ (trials.strata == 0) == 2).all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("compare", {"between": ("left", "up")}, "'left', 'right'"),
        ("compare", {"between": ("left", "left")}, "two different"),
        ("compare", {"factor": "colour"}, "factor= to name"),
        ("compare", {"by": "condition"}, "not in by="),
        ("compare", {"n_resamples": 18}, "at least 19"),
        ("compare", {"n_trials": 3}, "enough trials with condition='left'"),
        ("compare", {"n_trials": 6}, "20 different relabellings"),
        ("shuffle_test", {"n_trials": 3}, "20 different pairings"),
        ("shuffle_test", {"family": "lag"}, "family= among"),
        ("shuffle_test", {"adjust": "cluster", "family": "pair"}, "adjust='max'"),
        ("shuffle_test", {"alpha": 5}, "between 0 and 1"),
        ("bootstrap", {"n_trials": 2}, "at least 3 trials"),
        ("bootstrap", {"n_resamples": 38}, "at least 39"),
        ("bootstrap", {"rng": 1.5}, "rng to be"),
    ],
)
def test_refusals(name, options, message):
    options = dict(options)
    data = recording(n_trials=options.pop("n_trials", 24)).chunk()
    with forbid_computing(), pytest.raises(ValueError, match=message):
        FUNCTIONS[name](data, xsync.coherence, **options)


@pytest.mark.parametrize("name", ["shuffle_test", "compare"])
def test_trials_that_were_centred_apart_are_not_mixed(name):
    run = partial(FUNCTIONS[name], measure=xsync.coherence, transform=NARROW, n_resamples=19)
    with pytest.raises(ValueError, match="remove_evoked=True"):
        run(recording().sync.subtract_evoked(by="condition"))
    centred = recording().sync.subtract_evoked(by="block")
    assert run(centred, within="block").p_value.notnull().all()
    assert run(centred[centred.block == 0]).p_value.notnull().all()


@pytest.mark.parametrize("name", ["bootstrap", "compare"])
@pytest.mark.parametrize("amplitude", [1, np.float32(1e-15)])
def test_a_seed_under_tapers_is_the_mean_of_its_pairs(name, amplitude):
    values = amplitude * np.random.default_rng(0).normal(size=(14, 40, 7)).astype(
        type(amplitude * 1.0)
    )
    values[2, :, 1], values[3, :, 6], values[..., 2] = np.nan, np.nan, 0
    data = xsync.from_array(values, sampling_rate=100, trials={"condition": ["left", "right"] * 7})
    options = {"band": (20, 25), "debiased": True, "n_resamples": 39, "rng": 0}
    run = partial(FUNCTIONS[name], data, xsync.coherence, keep_resamples=True, **options)
    each = run(pairs=list(itertools.product(range(5), range(7)))).resamples
    expected = each.coarsen(pair=7).construct(pair=("seed", "channel")).mean("seed")
    found = run(seed=list(range(5))).resamples
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 if amplitude == 1 else 1e-5)


@pytest.mark.parametrize("name", ["bootstrap", "compare"])
@pytest.mark.parametrize("amplitude", [np.float64(1), np.float32(1e-15)])
@pytest.mark.parametrize("transform", [NARROW, xsync.Multitaper(1.5, fmin=20, fmax=25)])
def test_a_seed_that_far_outnumbers_the_trials_is_the_mean_of_its_pairs(name, amplitude, transform):
    values = amplitude * np.random.default_rng(0).normal(size=(10, 40, 90)).astype(amplitude.dtype)
    # A dead site in the seed and outside it, a site with power in one trial, and an artefact.
    values[..., 2] = values[..., 85] = values[1:, :, 3] = 0
    values[4, :, 5] *= 1e4
    data = xsync.from_array(values, sampling_rate=100, trials={"condition": ["left", "right"] * 5})
    options = {"transform": transform, "n_resamples": 39, "rng": 0, "keep_resamples": True}
    run = partial(FUNCTIONS[name], data, xsync.coherence, **options)
    # The one-trial site has a value in only one condition of a comparison, so it is no seed.
    seed = [site for site in range(80) if site != 3 or name == "bootstrap"]
    each = run(pairs=list(itertools.product(seed, range(90)))).resamples
    expected = each.coarsen(pair=90).construct(pair=("seed", "channel")).mean("seed")
    found = run(seed=seed).resamples.transpose(*expected.dims)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 if amplitude == 1 else 1e-5)


@EACH
def test_missing_trials_keep_their_place_under_a_function_of_ones_own(name):
    def usable(data):
        return data.isel(time=0, channel=[0, 1]).notnull().all("channel").sum()

    data = recording().astype(float)
    data[[0, 3, 6, 7, 9]] = np.nan
    result = FUNCTIONS[name](data, usable, n_resamples=39, rng=0, keep_resamples=True)
    assert (result.resamples == result["difference" if name == "compare" else "estimate"]).all()


def test_groups_of_a_function_of_ones_own():
    def mean_product(data):
        return (data[..., 0] * data[..., 1]).mean()

    data = recording()
    run = partial((data * 0 + data.block).sync.shuffle_test, n_resamples=19, rng=0)
    assert run(mean_product).null_mean < 0.4
    assert run(mean_product, within="block").null_mean == 0.5
    with pytest.raises(ValueError, match=r"within=\['block'\]"):
        data.sync.shuffle_test(lambda d: d.sync.ccg(by="block"), n_resamples=19, rng=0)


def test_arguments_may_be_arrays_and_iterators():
    data = recording()
    run = partial(data.sync.compare, factor="condition", n_resamples=19, rng=0, band=(20, 40))
    found = run(
        lambda d, **options: xsync.plv(d, **options),
        between=xr.DataArray(["left", "right"]),
        pairs=zip("ab", "cd", strict=True),
    )
    expected = run(xsync.plv, between=("left", "right"), pairs=[("a", "c"), ("b", "d")])
    assert_close(found, expected)


@pytest.mark.parametrize(
    "measure",
    [xsync.ppc, partial(xsync.coherence, debiased=True), partial(xsync.wpli, debiased=True)],
)
def test_intervals_of_unbiased_measures_cover_zero_for_unrelated_signals(measure):
    values = np.random.default_rng(0).normal(size=(20, 100, 80))
    options = {"transform": xsync.Fourier(), "band": (10, 50), "n_resamples": 99, "rng": 0}
    data, pairs = xsync.from_array(values, sampling_rate=200), np.arange(80).reshape(-1, 2)
    result = data.sync.bootstrap(measure, pairs=pairs, **options)
    assert ((result.ci_low < 0) & (result.ci_high > 0)).mean() >= 0.9
