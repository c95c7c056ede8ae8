import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import xsync
from tests.contract import assert_close, forbid_computing, tiny_blocks, uneven_chunks

RATE = 1000


def trace(values, rate=RATE):
    dims = {1: ["time"], 2: ["time", "channel"], 3: None}[np.ndim(values)]
    return xsync.from_array(values, dims, sampling_rate=rate).signal


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def butter(order, edges, kind, rate=RATE):
    return signal.butter(order, edges, kind, fs=rate, output="sos")


def waves(frequencies, n=20_000, rate=RATE):
    return np.cos(2 * np.pi * np.outer(np.arange(n) / rate, frequencies) + 1)


FILTERS = {
    "bandpass": (lambda x: x.sync.bandpass((20, 80)), butter(4, (20, 80), "bandpass")),
    "lowpass": (lambda x: x.sync.lowpass(100, order=5), butter(5, 100, "lowpass")),
    "highpass": (lambda x: x.sync.highpass(30), butter(4, 30, "highpass")),
    "notch": (
        lambda x: x.sync.notch([50, 100], width=20),
        np.concatenate([butter(2, (f - 10, f + 10), "bandstop") for f in (50, 100)]),
    ),
}


@pytest.mark.parametrize("name", FILTERS)
@given(drawn=st.data())
def test_scipys_numbers_under_any_chunking(name, drawn):
    run, sos = FILTERS[name]
    data = trace(noise(2, 15_000, 2).cumsum(axis=1) + 500)
    expected = signal.sosfiltfilt(sos, data.values, axis=1)
    chunked = data.transpose().chunk(uneven_chunks(drawn.draw, data.sizes))
    with tiny_blocks():
        with forbid_computing():
            lazy = run(chunked)
        eager = run(data)
    assert len(lazy.chunksizes["time"]) > 1
    assert lazy.dims == chunked.dims
    assert_close(eager, expected, 1e-11)
    assert_close(run(data), expected, 1e-11)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)).T, eager)


def test_an_hour_chunked_in_time():
    values = noise(3600 * RATE).cumsum()
    result = trace(values).chunk(time=10_007).sync.bandpass((0.5, 100))
    assert max(result.chunksizes["time"]) < len(values) / 3
    assert_close(result, signal.sosfiltfilt(butter(4, (0.5, 100), "bandpass"), values))


def test_chebyshev_edges_are_passband_edges():
    data = trace(waves([25, 30, 35, 15, 50]))
    result = data.sync.bandpass((25, 35), design="cheby2")[5000:-5000]
    assert_close(result[:, :3], data[5000:-5000, :3] * [0.5, 1, 0.5], 1e-4)
    assert abs(result[:, 3:]).max() < 1.01e-4


def test_chebyshev_is_scipys_with_its_stopband_edge():
    stretch = np.cosh(np.arccosh(np.sqrt(10**4 - 1)) / 4)
    stop = np.arctan(stretch * np.tan(np.pi * 100 / RATE)) * RATE / np.pi
    sos = signal.cheby2(4, 40, stop, fs=RATE, output="sos")
    values = noise(500) + 3
    assert_close(trace(values).sync.lowpass(100, design="cheby2"), signal.sosfiltfilt(sos, values))


def test_each_stretch_between_gaps_is_filtered_by_itself():
    run, sos = FILTERS["bandpass"]
    values = noise(12_000, 3)
    stretches = [(40, 3000), (3001, 3100), (9000, 11_500)]
    holed, expected = np.full((2, 12_000), np.nan)
    for start, stop in stretches:
        holed[start:stop] = values[start:stop, 0]
        expected[start:stop] = signal.sosfiltfilt(sos, holed[start:stop])
    values[:, 0], values[:, 2] = holed, np.nan
    with tiny_blocks():
        result = run(trace(values).chunk(time=700)).compute()
    assert_close(result[:, 0], expected)
    assert_close(result[:, 1], signal.sosfiltfilt(sos, values[:, 1]))
    assert result[:, 2].isnull().all()


def test_edges_beside_gaps_can_be_blanked():
    values = noise(12_000)
    values[6000] = np.nan
    marked = trace(values).sync.bandpass((20, 80))
    reach = int(marked.edge.sum()) // 2
    with tiny_blocks():
        blanked = trace(values).sync.bandpass((20, 80), edges="nan")
    assert_close(blanked, marked.where(~marked.edge & (abs(np.arange(12_000) - 6000) > reach)))


def test_a_stretch_that_cannot_be_padded_is_reported():
    values = noise(1000)
    values[[500, 510]] = np.nan
    with pytest.warns(UserWarning, match="27 samples or fewer"):
        result = trace(values).sync.bandpass((20, 80))
    assert np.flatnonzero(result.isnull()).tolist() == list(range(500, 511))


@pytest.mark.parametrize(
    "run",
    [
        lambda x: x.sync.bandpass((10, 400)),
        lambda x: x.sync.bandpass((25, 35), design="cheby2"),
        lambda x: x.sync.highpass(5),
        lambda x: x.sync.lowpass(20),
        lambda x: x.sync.notch(50, width=4),
    ],
)
def test_the_marks_cover_what_cropping_changes(run):
    data = trace(noise(100, 4000, 1))
    whole, cropped = run(data)[:, 1000:3000], run(data[:, 1000:3000])
    error = np.sqrt(((cropped - whole.values) ** 2).mean(["trial", "channel"]))
    assert 0 < cropped.edge.mean() < 0.5
    assert error[~cropped.edge].max() < 0.2 * error.max()


def test_short_stretches_warn_and_only_the_unpaddable_are_refused():
    values = noise(3, 100, 2)
    with pytest.warns(UserWarning, match=r"every sample of these 0.1 s"):
        result = trace(values).sync.bandpass((25, 35))
    assert result.edge.all()
    assert_close(result, signal.sosfiltfilt(butter(4, (25, 35), "bandpass"), values, axis=1))
    with pytest.warns(UserWarning, match="Edge effects"):
        trace(values[:, :28]).sync.bandpass((25, 35))
    with pytest.raises(ValueError, match="more than 27 samples.*received 27"):
        trace(values[:, :27]).sync.bandpass((25, 35))


def test_integers_constants_and_faint_signals():
    run, sos = FILTERS["bandpass"]
    counts = (noise(2000) * 5 + 32_000).astype(np.int16)
    expected = signal.sosfiltfilt(sos, counts.astype(float))
    assert run(trace(counts)).dtype == np.float32
    assert_close(run(trace(counts)), expected, 1e-6)
    assert_close(run(trace(counts * 1e-15)), expected * 1e-15, 1e-8)
    assert np.ptp(run(trace(np.full(2000, 0.1))).values) == 0


def test_a_dataset_keeps_everything_else_and_saves(tmp_path):
    lfp = trace(noise(4, 1000, 2)).assign_attrs(units="V")
    lfp.encoding = {"dtype": "int16", "scale_factor": 0.5, "chunks": (1, 7, 1)}
    data = xr.Dataset({"lfp": lfp, "spikes": lfp > 2, "gain": ("channel", [1, 2])}, attrs={"a": 1})
    result = data.chunk(trial=3).sync.highpass(10).sync.notch(50, width=20)
    xr.testing.assert_identical(result.drop_vars(["lfp", "edge"]), data.drop_vars("lfp"))
    assert result.lfp.units == "V"
    assert result.lfp.preprocessing.startswith("highpass 10 Hz (butter, order 4, zero phase); ")
    result.to_zarr(tmp_path / "filtered.zarr")
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "filtered.zarr"), result)
    with pytest.raises(ValueError, match="var='lfp'"):
        data.assign(other=lfp).sync.lowpass(10)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda x: x.sync.bandpass((10, 600)), "Nyquist frequency, 500 Hz"),
        (lambda x: x.sync.bandpass((0, 40)), "use lowpass"),
        (lambda x: x.sync.lowpass(40, design="bessel"), "'butter', 'cheby2'"),
        (lambda x: x.sync.notch([]), "a frequency"),
        (lambda x: x.where(x < 2, np.inf).sync.lowpass(40), "infinite"),
        (lambda x: x.sync.downsample(2000), "at most 1000 Hz"),
        (lambda x: x.sync.downsample(0.5), "2 new samples"),
        (lambda x: x.rename("spikes").sync.downsample(300), "divides 1000 Hz"),
    ],
)
def test_refusals(run, message):
    with pytest.raises(ValueError, match=message):
        run(trace(noise(1000)))


@pytest.mark.parametrize(("old", "new"), [(30_000, 1000), (1000, 400), (24_414.0625, 1000)])
def test_downsampling_keeps_the_passband_and_stops_aliases(old, new):
    kept, stopped = np.linspace(0, 0.4 * new, 9), np.linspace(0.5 * new, min(new, 0.5 * old), 15)
    data = trace(waves([*kept, *stopped], int(300 * old / new), old) + 1e4, old)
    result = data.sync.downsample(new) - 1e4
    np.testing.assert_allclose(result.time, np.arange(len(result)) / new, atol=1e-12)
    assert_close(result[30:-30, :9], waves(kept, len(result), new)[30:-30], 1e-4)
    assert abs(result[30:-30, 9:]).max() < 1e-4
    assert_close(result[~result.edge, :5], waves(kept[:5], len(result), new)[~result.edge], 0.03)


@pytest.mark.parametrize("rate", [250, 300])
@given(drawn=st.data())
def test_downsampling_under_any_chunking_with_gaps(rate, drawn):
    data = trace(noise(drawn.draw(st.integers(3000, 3500)), 2))
    data[1001, 0] = data[2000:2400, 0] = np.nan
    expected = data.sync.downsample(rate)
    with tiny_blocks(), forbid_computing():
        lazy = data.chunk(uneven_chunks(drawn.draw, data.sizes)).sync.downsample(rate)
    assert dask.is_dask_collection(lazy)
    assert_close(lazy, expected, 1e-12)
    missing = expected.time[expected[:, 0].isnull()].values
    np.testing.assert_allclose(missing[[0, 1, -1]], [1, 2, 2.4], atol=1e-9)
    assert_close(expected[-100:-30, 0], data[2400:, 0].sync.downsample(rate)[-100:-30])
    assert expected[:, 1].notnull().all()


def test_downsampling_sums_spikes_and_carries_labels():
    counts = np.random.default_rng(0).poisson(100, (1003, 2)).astype(np.uint8)
    data = xr.Dataset({"lfp": trace(noise(1003, 2)), "spikes": trace(counts)})
    data = data.assign_coords(frame=("time", np.arange(1003)))
    with tiny_blocks():
        result = data.chunk(time=77).sync.downsample(100)
    np.testing.assert_array_equal(result.spikes, counts[:1000].reshape(100, 10, 2).sum(axis=1))
    np.testing.assert_array_equal(result.frame, np.arange(0, 1000, 10))


def test_an_awkward_rate_is_reported():
    with pytest.warns(UserWarning, match="the new rate is 1000.002 Hz"):
        result = trace(noise(3000), 30_000.06).sync.downsample(1000)
    assert float(result.time[1]) == pytest.approx(30 / 30_000.06, rel=1e-10)


def test_downsampling_keeps_a_rate_in_hertz():
    rate = xsync.simulate.spikes(n_units=2, n_trials=5, rng=0).sync.psth()
    result = rate.sync.downsample(100)
    np.testing.assert_allclose(result, rate.coarsen(time=10).mean())
    assert result.bin_size == pytest.approx(0.01)
