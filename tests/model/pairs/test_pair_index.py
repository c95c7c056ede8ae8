"""Results meet pair by pair, and still answer to positions."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xsync
from xsync.model.pairs.pair_index import PairIndex, read_labels, write_labels

NAMES = ["Fz", "Cz", "Pz", "Oz", "T7"]
FORMAT_1 = Path(__file__).parents[2] / "compatibility" / "format-1"


def cap(names=NAMES):
    values = np.random.default_rng(0).standard_normal((12, 64, 5))
    data = xsync.from_array(values, sampling_rate=64, coords={"channel": names})
    return data.assign_coords(area=("channel", list("ffbbb")))


def coherence(data, **options):
    return data.sync.coherence(band=(8, 20), **options)


@pytest.fixture(scope="module")
def whole():
    return coherence(cap())


@pytest.fixture(scope="module", params=[NAMES, [4, 10, -2, 0, 7], ["1", "a - b", "a", 'b "', "é"]])
def two(request):
    data = cap(request.param)
    return coherence(data), *(coherence(data.drop_isel(channel=lost)) for lost in (4, 0))


def reopened(result, how, path):
    if how == "pickle":
        return pickle.loads(pickle.dumps(result))
    if how == "save":
        result.sync.save(path)
        return xsync.open_recording(path).compute()
    getattr(result, f"to_{how}")(path)
    with xr.open_dataarray(path, engine="zarr" if how == "zarr" else None) as opened:
        return opened.load()


def test_arithmetic_and_where_keep_the_shared_pairs(two):
    _, first, second = two
    np.testing.assert_allclose(first - second, [0, 0, 0], atol=1e-12)
    np.testing.assert_allclose(first.where(second > -1), first.sel(pair=[3, 4, 5]))
    assert (first - second).sel(pair=0).channel_a == first.channel_a[3]


@pytest.mark.parametrize("how", ["concat", "align", "merge"])
def test_an_outer_join_still_knows_its_sites(two, how):
    every, first, second = two
    if how == "concat":
        options = {"join": "outer", "coords": "different", "compat": "equals"}
        joined = xr.concat([first, second], "subject", **options).isel(subject=[0, 1])
    elif how == "align":
        joined = np.fmax(*xr.align(first, second, join="outer"))
    else:
        both = [first.rename("first"), second.rename("second")]
        merged = xr.merge(both, join="outer", compat="no_conflicts")
        joined = merged["first"].fillna(merged["second"]).assign_attrs(first.attrs)
    assert joined.sizes["pair"] == 9
    for label in joined.pair.values:
        one = every.sel(pair=label)
        picked = joined.sync.pair(one.channel_b.item(), one.channel_a.item())
        assert np.nanmax(picked) == pytest.approx(float(one))
    assert joined.sync.to_matrix().shape[-2:] == (5, 5)


def test_reversed_pairs_are_left_unmatched():
    data = cap()
    first, second = (d.sync.ccg(0.05) for d in (data, data.isel(channel=[1, 0, 2, 3, 4])))
    difference = first - second
    assert difference.sizes["pair"] == 9
    np.testing.assert_allclose(difference, 0, atol=1e-12)
    assert first.sync.pair("Cz", "Fz").pair == "Cz - Fz"


@pytest.mark.parametrize("key", [0, -1, np.int8(2), [3, 1], slice(1, 3), slice(None, 2), slice(8)])
def test_integers_are_positions(whole, key):
    xr.testing.assert_identical(whole.sel(pair=key), whole.isel(pair=key))
    later = (2 * whole).sortby(whole).copy(deep=True).chunk()
    xr.testing.assert_identical(later.sel(pair=key), later.isel(pair=key))


def test_ordinary_xarray_works(whole):
    assert whole.sel(pair="Cz - Oz") == whole.sync.pair("Cz", "Oz")
    assert whole.drop_sel(pair=0).equals(whole[1:])
    assert whole.where(whole.area_a == whole.area_b, drop=True).sel(pair=1).pair == "Pz - Oz"
    assert whole.groupby("area_a").count().values.tolist() == [3, 7]
    assert (whole.groupby("area_a") - whole.groupby("area_a").mean()).sel(pair=0).pair == "Fz - Cz"
    square = whole.set_index(pair=["channel_a", "channel_b"]).unstack()
    assert square.sel(channel_a="Fz", channel_b="Pz") == whole[1]
    assert whole.drop_vars(["channel_a", "channel_b"]).sel(pair=1) == whole[1]
    table = whole.expand_dims(band=["alpha", "beta"]).to_dataframe().reset_index()
    assert table.groupby("pair").size().eq(2).all()
    assert whole.to_dataframe().channel_b.tolist()[:2] == ["Cz", "Pz"]
    weights = xr.DataArray(np.ones(10), {"pair": np.arange(10)})
    np.testing.assert_array_equal(whole * weights, whole)


def test_xarray_plots_pairs(whole):
    from matplotlib.figure import Figure

    (line,) = whole.plot(ax=Figure().subplots())
    np.testing.assert_array_equal(line.get_ydata(), whole)
    mesh = whole.expand_dims(lag=[0, 1]).T.plot(ax=Figure().subplots())
    assert mesh.get_array().size == 20


@pytest.mark.parametrize("how", ["zarr", "netcdf", "save", "pickle"])
def test_stored_results_meet_by_label(two, how, tmp_path):
    _, first, second = two
    one, other = (reopened(r, how, tmp_path / n) for r, n in ((first, "a"), (second, "b")))
    xr.testing.assert_equal(one, first)
    for difference in (one - other, first - other, one - second):
        np.testing.assert_allclose(difference, [0, 0, 0], atol=1e-12)
    assert reopened(first - second, how, tmp_path / "c").size == 3
    if how in ("save", "pickle"):
        assert one.sel(pair=1) == first[1]


def test_two_lists_of_equal_length_subtract_by_position(whole, tmp_path):
    lists = [("Fz", "Cz"), ("Fz", "Pz")], [("Cz", "Pz"), ("Oz", "T7")]
    first, second = (coherence(cap(), pairs=pairs) for pairs in lists)
    expected = first.values - second.values
    np.testing.assert_array_equal(first - second, expected)
    np.testing.assert_array_equal(reopened(first, "save", tmp_path / "a") - second, expected)
    np.testing.assert_array_equal(xr.Dataset({"a": first, "d": first - second}).d, expected)
    np.testing.assert_array_equal((first - second) - first, -second.values)
    np.testing.assert_allclose(first - first[::-1], [0, 0])
    np.testing.assert_allclose(whole[3:5] - second, [0], atol=1e-12)
    with pytest.warns(xsync.AssumptionWarning, match="Fz - Pz.*combine"):
        first - coherence(cap(), pairs=[("Fz", "Pz"), ("Oz", "T7")])


def test_recordings_join_along_the_pairs(whole, tmp_path):
    pooled = xr.concat([xr.concat([whole, whole + 1], "pair"), whole[:3] + 2], "pair")
    assert pooled.pair.values[[0, 10, 20]].tolist() == ["Fz - Cz", "Fz - Cz #2", "Fz - Cz #3"]
    assert pooled.sel(pair=10) == whole[0] + 1
    assert pooled.drop_isel(pair=0).size == 22
    assert reopened(pooled, "save", tmp_path / "a").equals(pooled)


def test_results_of_format_1_mix_with_new_ones():
    recording = xsync.open_recording(FORMAT_1 / "recording.zarr").compute()
    for old in (
        xsync.open_recording(FORMAT_1 / "result.zarr"),
        xr.open_zarr(FORMAT_1 / "result.zarr").ccg,
    ):
        pairs = [(old.unit_a.values[0], old.unit_b.values[0])]
        new = recording.sync.ccg(0.003, correction="none", normalize="none", pairs=pairs)
        new = new.copy(data=old.values + 1)
        assert (new - old).values.tolist() == (-(old - new)).values.tolist() == [[1] * 7]
        assert old.sel(pair=0).shape == (7,)


def test_stored_pairs_without_labels_get_them(two, tmp_path):
    old = [reopened(r.drop_vars("pair"), "save", tmp_path / f"{n}") for n, r in enumerate(two)]
    np.testing.assert_allclose(old[1] - old[2], [0, 0, 0], atol=1e-12)


def test_pixels_meet_whatever_the_order_of_their_dimensions():
    values = np.random.default_rng(0).standard_normal((8, 64, 2, 2))
    coords = {"time": np.arange(64) / 64, "y": [0, 1], "x": [0.0, 0.5]}
    movie = xr.DataArray(values, coords, ("trial", "time", "y", "x"))
    difference = coherence(movie) - coherence(movie.transpose(..., "x", "y"))
    assert difference.pair[0] == "(y=0, x=0) - (y=0, x=0.5)"
    np.testing.assert_allclose(difference, np.zeros(5), atol=1e-12)


def test_labels_are_distinct_and_can_be_read():
    sites = np.array([1, "1", -1, 1.5, 1e-7, "a", "a - b", "b - a", "", '"', "(y=1)", "x #2"], "O")
    a, b = np.repeat(sites, len(sites)), np.tile(sites, len(sites))
    labels = write_labels({"unit": a}, {"unit": b})
    assert len(set(labels)) == len(labels)
    assert read_labels(labels) == [{None: list(a)}, {None: list(b)}]


def spikes():
    return xsync.simulate.spikes(n_units=3, n_trials=20, synchrony=0.3, rng=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: coherence(cap(), regions="area"),
        lambda: cap().sync.connectivity(xsync.Multitaper(), ["coherence", "ppc"], band=(8, 20)),
        lambda: cap().sync.phase_difference(band=(8, 20)),
        lambda: cap().sync.phase_difference(band=(8, 20)).sync.rayleigh_test(),
        lambda: cap().sync.bootstrap(xsync.ppc, band=(8, 20), n_resamples=50, rng=0),
        lambda: cap().sync.shuffle_test(lambda d: d.sync.ccg(0.02), n_resamples=19, rng=0),
        lambda: spikes().sync.ccg(0.1).sync.correlogram_peak(),
        lambda: spikes().sync.noise_correlation(),
    ],
)
@pytest.mark.filterwarnings("ignore::xsync.AssumptionWarning")
def test_every_kind_of_result_has_the_index(make, tmp_path):
    result = make()
    assert type(result.indexes["pair"]) is PairIndex
    result.to_zarr(tmp_path / "result")
