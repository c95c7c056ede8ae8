"""What the views compute and say, without a browser."""

import sys

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xsync


@pytest.fixture(scope="module")
def stack():
    data = xsync.simulate.vsdi(shape=(10, 14), n_trials=8, coherence=0.8, rng=0).compute()
    return data.assign_coords(condition=("trial", ["a", "it's <b>"] * 4))


@pytest.fixture(scope="module")
def spikes():
    data = xsync.simulate.spikes(n_trials=20, synchrony=0.4, lag=0.002, rng=0)
    return data.assign_coords(unit=["d", "c", "b", "a"])


def pick(view, rows, columns):
    view._pick(*(np.atleast_1d(np.asarray(side, float)) for side in (rows, columns)))


def choose(view, **values):
    for name, value in values.items():
        view._controls[name].value = value


def slide(view, centre):
    view._slider.value = centre
    view._refresh()


def title(figure):
    return figure._above.object


def notes(figure):
    return figure._below.object


def printed(figure, data, view):
    """Run the code that stands under a figure."""
    return eval(figure.content.code, {"data": data, "view": view, "xsync": xsync})


def test_a_click_gives_the_plain_correlation_in_the_window_and_condition(stack):
    view = stack.sync.explore()
    assert (view.seed, view.result) == (None, None)
    pick(view, 5.3, 2.8)
    choose(view, condition=2, window=0.4, count=3)
    slide(view, 0.7)
    values = stack.frames.values[[1, 3, 5], 50:90].astype(float)
    expected = np.mean([np.corrcoef(v.reshape(40, -1).T)[5 * 14 + 3] for v in values], axis=0)
    np.testing.assert_allclose(view._map.content.values, expected.reshape(10, 14), atol=1e-4)
    xr.testing.assert_identical(view.result, printed(view._map, stack, view))
    assert (
        "Seed: the pixel y = 5, x = 3. 0.5 to 0.9 s (40 samples), the first 3 of 4 trials "
        "with condition = it&#x27;s &lt;b&gt;."
    ) in title(view._map)
    np.testing.assert_array_equal(view._frame.content.values, stack.frames[1, 70])
    times, mean, faint = view._traces.content.values
    np.testing.assert_allclose(times, stack.time)
    np.testing.assert_array_equal(faint, stack.frames[[1, 3, 5], :, 5, 3])
    np.testing.assert_allclose(mean, np.mean(faint, axis=0))
    assert "warning" not in notes(view._map) + notes(view._traces)


def test_coherence_equals_the_sliding_measure_at_that_window(stack):
    view = stack.sync.explore(seed=stack.patch == 1, band=(6, 18), window=0.4)
    slide(view, 0.6)
    sliding = stack.sync.coherence(xsync.Fourier(0.4, 0.2), band=(6, 18), seed=stack.patch == 1)
    np.testing.assert_allclose(view.result, sliding.isel(time=2), atol=1e-5)
    xr.testing.assert_identical(view.result, printed(view._map, stack, view))
    assert "Squared coherence in 6–18 Hz (5 frequencies) over trials" in title(view._map)


FORMS = {
    "descending": lambda a: a.assign_coords(y=np.float32(3 - 0.1 * a.y), x=a.x * 0.05),
    "transposed": lambda a: a.transpose("x", "time", "y", "trial"),
    "bare": lambda a: a.drop_vars(["y", "x", "trial"]),
    "text": lambda a: a.assign_coords(y=list("jihgfedcba")),
    "lazy": lambda a: a.chunk(y=4, time=50),
    "one trial": lambda a: a.isel(trial=1),
    "milliseconds": lambda a: a.assign_coords(time=(a.time * 1000).assign_attrs(units="ms")),
    "missing": lambda a: a.where((a.y != 2) | (a.x != 4)),
    "bad": lambda a: a.assign_coords(bad=(a.y == 2) & (a.x == 4)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_drawn_region_is_a_mask_on_the_recordings_own_pixels(stack, form):
    movie = FORMS[form](stack.frames)
    view = movie.sync.explore()
    pick(view, [0.6, 0.6, 3.4, 3.4], [2.5, 7.2, 7.2, 2.5])
    expected = np.zeros((10, 14), bool)
    expected[1:4, 3:8] = True
    np.testing.assert_array_equal(view.seed.transpose("y", "x"), expected)
    xr.align(view.seed, movie, join="exact")
    assert movie.sync.correlation(regions={"a": view.seed, "b": ~view.seed}).size == 3
    for measure in ("correlation", "coherence"):
        choose(view, measure=measure, window=1.28)
        direct = printed(view._map, movie, view).transpose("y", "x")
        np.testing.assert_allclose(view._map.content.values, direct, atol=1e-5)
        assert np.isnan(direct).sum() == (form in ("missing", "bad"))
        assert 'class="warning"' not in notes(view._map) + notes(view._traces)
    expected[2, 4] = form not in ("missing", "bad")
    frames = stack.frames.values[1:2] if form == "one trial" else stack.frames.values
    np.testing.assert_allclose(view._traces.content.values[1], frames[..., expected].mean((0, 2)))


def test_a_pick_outside_changes_nothing_and_a_slip_is_a_click(stack):
    view = stack.sync.explore(seed=[(1, 1)])
    pick(view, -0.7, 3)
    assert view.seed[1, 1]
    pick(view, [4.1, 4.1, 4.3, 4.3], [6.1, 6.3, 6.3, 6.1])
    assert np.argwhere(view.seed.values).tolist() == [[4, 6]]


def test_an_error_takes_the_place_of_the_map_until_it_is_mended(stack):
    view = stack.sync.explore(seed=[(5, 3)], band=(5, 20))
    before = view.result
    choose(view, high=70)
    assert (view.result, view._map.content.values) == (None, None)
    assert "Nyquist" in notes(view._map)
    assert "coherence" not in title(view._map)
    choose(view, high=20)
    xr.testing.assert_identical(view.result, before)
    assert "Nyquist" not in notes(view._map)


def test_a_seed_without_samples_gives_the_measures_warning(stack):
    view = stack.frames.where(stack.y > 0).sync.explore(seed=[(0, 3)])
    assert "Every value of correlation is NaN" in notes(view._map)
    assert 'class="warning"' not in notes(view._traces)


def test_var_names_the_variable(stack):
    both = stack.assign(other=stack.frames.roll(x=3))
    with pytest.raises(ValueError, match="var="):
        both.sync.explore()
    view = both.sync.explore(var="other", seed=[(5, 6)], window=1.28)
    xr.testing.assert_identical(view.result, both.sync.correlation(var="other", seed=[(5, 6)]))


def counted(shape, chunks):
    """Return a lazy movie of noise, and the list of the bytes that are read from it."""
    read = []

    def block(block_info=None):
        about = block_info[None]
        values = np.random.default_rng(about["chunk-location"]).random(about["chunk-shape"], "f4")
        read.append(values.nbytes)
        return values

    chunks = da.core.normalize_chunks(chunks, shape)
    values = da.map_blocks(block, chunks=chunks, meta=np.empty((0,) * 4, "f4"))
    time = {"time": np.arange(shape[1]) / 100}
    return xr.DataArray(values, time, ("trial", "time", "y", "x")), read


@pytest.mark.parametrize(
    ("shape", "chunks", "words"),
    [
        ((2000, 128, 16, 16), (1, -1, -1, -1), "the first 80 of 2000 trials"),
        ((1, 100_000, 16, 16), (1, 500, -1, -1), "0 to 10 s (1000 samples), 1 trial"),
    ],
)
def test_a_large_recording_is_read_only_in_part(shape, chunks, words):
    movie, read = counted(shape, chunks)
    with dask.config.set({"xsync.block-size": "1MiB"}):
        view = movie.sync.explore()
        assert len(read) == 1
        pick(view, 3, 3)
    assert words in title(view._map)
    assert sum(read) < movie.nbytes / 10
    np.testing.assert_allclose(view.result, printed(view._map, movie, view), atol=1e-5)


def test_opening_a_store_in_tiles_reads_only_its_middle():
    movie, read = counted((20, 100, 80, 80), (-1, -1, 8, 8))
    with dask.config.set({"xsync.block-size": "256KiB"}):
        view = movie.sync.explore()
    assert len(read) == 4
    assert "Only the middle" in title(view._frame)
    frame = view._frame.content.values
    np.testing.assert_array_equal(frame[32:48, 32:48], movie[0, 16, 32:48, 32:48])
    assert np.isfinite(frame).sum() == 16 * 16


def test_a_small_lazy_recording_is_read_once():
    movie, read = counted((4, 64, 6, 6), (1, -1, -1, -1))
    view = movie.sync.explore(seed=[(1, 1)])
    read.clear()
    pick(view, 3, 3)
    slide(view, 0.4)
    assert view.result[3, 3] == pytest.approx(1)
    assert not read


def test_a_long_trace_is_averaged_in_runs_of_frames():
    values = np.random.default_rng(0).normal(size=(5000, 2, 1))
    movie = xr.DataArray(values, {"time": np.arange(5000) / 100}, ("time", "y", "x"))
    view = movie.sync.explore(seed=[(1, 0)], window=50)
    times, mean, _ = view._traces.content.values
    np.testing.assert_allclose(mean, values[:4998, 1, 0].reshape(-1, 3).mean(1))
    np.testing.assert_allclose(times[:2], [0.01, 0.04])


@pytest.mark.parametrize(("row", "column", "peak"), [(0, 2, 0.004), (2, 0, -0.004)])
def test_the_row_leads_the_column_at_positive_lags(spikes, row, column, peak):
    view = spikes.sync.explore()
    pick(view, row, column)
    lags, curve, _ = view._curve.content.values
    assert lags[curve.argmax()] == pytest.approx(peak)
    a, b = spikes.unit.values[[row, column]]
    np.testing.assert_allclose(curve, spikes.sync.ccg().sync.pair(a, b), atol=1e-12)
    xr.testing.assert_identical(view.result, printed(view._curve, spikes, view))
    assert f"At positive lags unit {a} leads" in title(view._curve)


@pytest.mark.parametrize("correction", ["shuffle", "jitter", "none"])
def test_each_cell_is_the_sum_under_its_own_correlogram(spikes, correction):
    view = spikes.assign_coords(bad=spikes.unit == "c").sync.explore()
    choose(view, correction=correction)
    matrix = view._matrix.content.values
    assert np.isnan(matrix[1]).all()
    for cell in [(0, 2), (2, 0), (3, 2)]:
        pick(view, *cell)
        assert matrix[cell] == pytest.approx(float(view.result.sel(lag=slice(-5e-3, 5e-3)).sum()))


def test_pooled_stimuli_are_warned_of_in_the_view(v1):
    some = v1.isel(unit=slice(8), time=slice(1000))
    assert "within=&#x27;direction&#x27;" in notes(some.sync.explore()._matrix)
    view = some.sync.explore(within="direction")
    assert 'class="warning"' not in notes(view._matrix)
    assert "shuffle correction within direction" in title(view._matrix)


def test_one_long_trial_of_events_stays_events():
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 99, 2000)
    options = {"onsets": [0], "epoch": (0, 100), "bin_size": 0.001, "lazy": True}
    data = xsync.from_spike_times(np.r_[times, times + 0.003], np.repeat([1, 2], 2000), **options)
    view = data.sync.explore()
    pick(view, 0, 1)
    assert float(view.result.idxmax()) == pytest.approx(0.003)
    assert "interval jitter correction in windows of 25 ms" in title(view._curve)
    assert view._reader.array.chunks


@pytest.mark.parametrize("trials", [slice(None), 0])
def test_fields_show_coherence(trials):
    lfp = xsync.simulate.field_potentials(n_channels=3, n_trials=10, coherence=0.6, rng=0)
    lfp = lfp.isel(trial=trials)
    view = lfp.sync.explore(band=(20, 40))
    pick(view, 2, 0)
    matrix = printed(view._matrix, lfp, view).sync.to_matrix()
    np.testing.assert_array_equal(view._matrix.content.values, matrix)
    assert float(view.result.sel(frequency=slice(20, 40)).mean()) == pytest.approx(matrix[2, 0])
    xr.testing.assert_identical(view.result, printed(view._curve, lfp, view))


def test_bad_arguments_are_refused_at_the_call(stack, spikes):
    for data, arguments, words in [
        (stack, {"seed": [(99, 0)]}, "known y labels"),
        (stack, {"band": (5, 80)}, "Nyquist"),
        (stack, {"window": 200}, "no longer than the trial"),
        (stack, {"within": "condition"}, "no within="),
        (stack.rename(y="row"), {}, "sites along 'y' and 'x'"),
        (spikes, {"band": (5, 20)}, "no band="),
        (spikes, {"within": "nothing"}, "trial coordinate"),
        (spikes.isel(unit=[0]), {}, "2 to 2000 sites"),
    ]:
        with pytest.raises(ValueError, match=words):
            data.sync.explore(**arguments)


def test_a_missing_library_names_the_extra(stack, monkeypatch):
    monkeypatch.setitem(sys.modules, "holoviews", None)
    with pytest.raises(ImportError, match=r"xarray-sync\[explore\]"):
        stack.sync.explore()
