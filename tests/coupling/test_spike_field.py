import itertools
import pickle
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, signal

import xsync
from tests.contract import assert_close, forbid_computing, tiny_blocks, uneven_chunks
from xsync.engine.contract import Block, Statistic
from xsync.engine.job import PLANNERS
from xsync.model.groups import Trials

sta, sfc, ppc = xsync.spike_triggered_average, xsync.spike_field_coherence, xsync.spike_field_ppc
MEASURES = {
    "sta": partial(sta, max_lag=0.02),
    "coherence": partial(sfc, transform=xsync.Multitaper(nw=2, fmin=20, fmax=60)),
    "ppc": partial(ppc, band=(30, 50)),
    "sliding ppc": partial(ppc, transform=xsync.Fourier(window=0.2, fmin=35, fmax=45)),
}
each_measure = pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)


def locked(n_trials=12, rate=40, depth=0.8, sampling_rate=500, noise=0.3, seed=0):
    """A 40 Hz rhythm of random phase. Unit 7 fires 5 ms before its peaks, unit 8 at random."""
    random = np.random.default_rng(seed)
    t = np.arange(sampling_rate // 2) / sampling_rate
    phase = (2 * np.pi * 40 * t + random.uniform(0, 2 * np.pi, (n_trials, 1)))[..., None]
    field = np.cos(phase) * [1, 1, 0] + noise * random.normal(size=(n_trials, len(t), 3))
    intensity = rate * (1 + np.array([depth, 0]) * np.cos(phase + 2 * np.pi * 40 * 0.005))
    data = xsync.from_array(field, sampling_rate=sampling_rate, name="lfp", units="mV")
    data["spikes"] = ("trial", "time", "unit"), random.poisson(intensity / sampling_rate)
    return data.assign_coords(
        unit=[7, 8],
        channel=list("abc"),
        condition=("trial", np.resize(["left", "right", "right"], n_trials)),
    )


@pytest.fixture(scope="module")
def textbook(data_folder):
    file = io.loadmat(data_folder / "kramer-eden" / "spikes-LFP-1.mat")
    dims = ("trial", "time")
    return xr.Dataset({"y": (dims, file["y"]), "n": (dims, file["n"])}, {"time": file["t"].ravel()})


def test_the_textbook_has_coupling_at_45_hz_and_not_at_the_fields_10_hz(textbook):
    frequencies, power = signal.periodogram(textbook.y, 1000)
    assert abs(frequencies[power.mean(axis=0).argmax()] - 10) <= 1
    slower = textbook.y.sync.downsample(250)
    for measure, field in itertools.product((sfc, ppc), ("y", slower)):
        for transform in (xsync.Fourier(fmin=5, fmax=100), xsync.Multitaper(2, fmin=5, fmax=100)):
            result = measure(textbook, transform, spikes="n", field=field).isel(pair=0)
            assert abs(result.idxmax() - 45) <= 1
            assert abs(result.sel(frequency=10)) < 0.1 * result.max()
    options = {"transform": xsync.Morlet([10, 45]), "spikes": "n", "n_resamples": 200, "rng": 0}
    assert textbook.sync.shuffle_test(ppc, **options).significant.values.tolist() == [[False, True]]


def test_coherence_is_scipys_cross_spectrum(textbook):
    options = {"window": signal.windows.hann(1000), "nperseg": 1000}
    n, y = textbook.n.values.astype(float), textbook.y.values
    ny, nn, yy = (signal.csd(a, b, **options)[1].mean(axis=0) for a, b in ((n, y), (n, n), (y, y)))
    assert_close(sfc(textbook, xsync.Fourier(), spikes="n")[0], abs(ny) ** 2 / (nn * yy).real)


@pytest.mark.parametrize("remove_evoked", [False, True])
def test_the_average_spike_by_spike(remove_evoked):
    data = locked()
    field = data.lfp.sel(channel="b").values
    field = np.pad(
        field - remove_evoked * field.mean(0), ((0, 0), (10, 10)), constant_values=np.nan
    )
    counts = data.spikes.sel(unit=7).values
    cuts = [field[i, t : t + 21] for i, t in np.argwhere(counts) for _ in range(counts[i, t])]
    result = sta(data, 0.02, remove_evoked=remove_evoked)
    assert_close(result.sync.pair(7, "b"), np.nanmean(cuts, axis=0))
    assert (result.dims, result.units) == (("pair", "lag"), "mV")


def phases_by(name, field):
    """The transform, and the field's phase at 40 Hz at every sample, computed plainly."""
    field, turns = (
        field - field.mean(1, keepdims=True),
        np.exp(2j * np.pi * 40 * np.arange(250) / 500),
    )
    if name == "hilbert":
        sos = signal.butter(4, (30, 50), "bandpass", fs=500, output="sos")
        return xsync.Hilbert((30, 50)), np.angle(signal.hilbert(signal.sosfiltfilt(sos, field)))
    if name == "morlet":
        width = 7 / (2 * np.pi * 40) * 500
        t = np.arange(-69, 70)
        envelope, wave = np.exp(-0.5 * (t / width) ** 2), np.exp(2j * np.pi * 40 * t / 500)
        wavelet = envelope * (wave - np.average(wave, weights=envelope))
        return xsync.Morlet([40]), np.angle(signal.convolve(field, wavelet[None], "same"))
    if name == "fourier":
        at_start = (field * signal.windows.hann(250)) @ turns.conj()
        return xsync.Fourier(fmin=40, fmax=40), np.angle(at_start[:, None] * turns)
    tapers = signal.windows.dpss(250, 2, 3)
    narrow = (field * turns.conj()) @ tapers.T @ tapers * turns
    return xsync.Multitaper(2, fmin=40, fmax=40), np.angle(narrow)


@pytest.mark.parametrize("name", ["hilbert", "morlet", "fourier", "multitaper"])
def test_consistency_spike_by_spike(name):
    data = locked(noise=2)
    data.spikes[3] = 0
    transform, phase = phases_by(name, data.lfp.sel(channel="a").values)
    counts = data.spikes.sel(unit=7).values
    trials = [np.repeat(*both) for both in zip(phase, counts, strict=True) if both[1].any()]
    cosines = [np.cos(a[:, None] - b).ravel() for a, b in itertools.permutations(trials, 2)]
    expected = {
        "spikes": np.concatenate(cosines).mean(),
        "trials": np.mean([*map(np.mean, cosines)]),
    }
    for weighting, value in expected.items():
        result = ppc(data, transform, weighting=weighting, pairs=[(7, "a")])
        assert result.item() == pytest.approx(value, abs=1e-9)


def test_a_sliding_window_is_a_call_for_each_window():
    data = locked()
    result = ppc(data, xsync.Multitaper(2, window=0.2, step=0.1, fmin=30, fmax=50))
    assert result.dims == ("pair", "frequency", "time")
    expected = ppc(data.isel(time=slice(50, 150)), xsync.Multitaper(2, fmin=30, fmax=50))
    assert_close(result.sel(time=0.199), expected)


def test_consistency_has_no_bias_from_spike_count_or_bursts_and_coherence_has():
    coherences = []
    for rate in (4, 100):
        data = locked(n_trials=2000, rate=rate).sel(channel=["a"])
        coherences.append(sfc(data, xsync.Fourier(fmin=40, fmax=40))[0].item())
        data["spikes"] = 3 * data.spikes
        # Many small experiments, in each of which the squared PLV would be far too high.
        data = data.assign_coords(block=("trial", np.arange(2000) // 20))
        result = ppc(data, xsync.Fourier(fmin=40, fmax=40), by="block").mean("block")
        np.testing.assert_allclose(result[:, 0], [0.4**2, 0], atol=0.025)
    assert coherences[1] > 3 * coherences[0]


@pytest.mark.parametrize("field_rate", [500, 762.94, 5000])
def test_other_sampling_rates_keep_the_lag(field_rate):
    random, start = np.random.default_rng(0), -0.0313
    phase = random.uniform(0, 1, (30, 1))
    t = start + np.arange(int(0.6 * field_rate)) / field_rate
    field = xsync.from_array(
        np.cos(2 * np.pi * (20 * t - phase)),
        ("trial", "time"),
        sampling_rate=field_rate,
        start=start,
    )
    times = (phase + np.arange(1, 9)) / 20 - 0.005
    spikes = xsync.from_spike_times([list(times)], epoch=(0, 0.5), bin_size=1 / 30_000)
    together = spikes.assign(lfp=field.signal.rename(time="lfp_time"))
    result = sta(together, 0.02)
    assert_close(result[0], np.cos(2 * np.pi * 20 * (result.lag.values - 0.005)), 0.02)
    xr.testing.assert_identical(sta(spikes, 0.02, field=field), result)
    xr.testing.assert_identical(sta(field, 0.02, spikes=spikes), result)
    assert ppc(together, xsync.Morlet([20], 5)).item() > 0.98
    coarse = sta(spikes.sync.downsample(200), 0.02, field=field)
    assert abs(coarse[0].idxmax() - 0.005) <= 1 / field_rate + 2e-4


def test_a_finer_spike_goes_to_the_nearest_sample_and_a_tie_to_both():
    field = xsync.from_array(np.arange(10.0) ** 2, ["time"], sampling_rate=100)
    spikes = xsync.from_spike_times([[0.034], [0.035], [0.036]], epoch=(0, 0.1), bin_size=0.001)
    assert_close(sta(spikes, 0.01, field=field).sel(lag=0), [9, 12.5, 16])


@each_measure
@given(drawn=st.data())
def test_lazy_and_the_same_under_any_chunking(measure, drawn):
    data = locked(sampling_rate=1000)
    data = data.assign(lfp=data.lfp[:, ::2].rename(time="lfp_time"))
    chunked = data.transpose(*list(data.dims)[::-1]).chunk(uneven_chunks(drawn.draw, data.sizes))
    with forbid_computing(), tiny_blocks():
        lazy = measure(chunked, by="condition")
    expected = measure(data, by="condition")
    assert dask.is_dask_collection(lazy)
    assert not dask.is_dask_collection(expected)
    assert_close(pickle.loads(pickle.dumps(lazy)), expected)
    assert_close(expected.sel(condition="left"), measure(data.isel(trial=slice(0, None, 3))))


@each_measure
def test_missing_trials_silent_units_and_faint_signals(measure):
    data = locked()
    expected = measure(data)
    holed = data.copy(deep=True)
    holed.lfp[3, :, 0], holed.spikes[..., 1] = np.nan, 0
    result = measure(holed)
    assert_close(result.sync.pair(7, "a"), measure(data.drop_isel(trial=3)).sync.pair(7, "a"))
    assert_close(result.sync.pair(7, "b"), expected.sync.pair(7, "b"))
    assert result.sync.pair(8, "b").isnull().all()
    faint = data.assign(lfp=(data.lfp * 1e-15).astype("f4")).assign_coords(time=data.time + 86_400)
    assert_close(measure(faint), expected * (1e-15 if "lag" in expected.dims else 1), 1e-4)


@each_measure
def test_pairs_seeds_regions_and_saving(measure, tmp_path):
    data = locked()
    spikes = data.spikes.assign_coords(area=("unit", ["V1", "V2"]))
    run = partial(
        measure, spikes, field=data.lfp.assign_coords(area=("channel", ["V1", "V4", "V4"]))
    )
    result = run()
    square = result.set_index(pair=["unit_a", "channel_b"]).unstack()
    assert result.area_b.values.tolist() == ["V1", "V4", "V4"] * 2
    assert_close(run(pairs=[(8, "c"), (7, "a")]), result.isel(pair=[5, 0]))
    assert_close(run(seed=[7, 8]), square.mean("unit_a").rename(channel_b="channel"))
    assert_close(run(regions="area").sync.pair("V2", "V4"), result.isel(pair=[4, 5]).mean("pair"))
    assert_close(run(regions="area").sync.pair("V1", "V1"), result.isel(pair=0))
    for name in ("result.zarr", "result.nc"):
        result.sync.save(tmp_path / name)
        reopened = xsync.open_recording(tmp_path / name)
        xr.testing.assert_identical(reopened, result)
        assert_close(reopened.sync.pair(8, "b"), result.isel(pair=4))


@each_measure
@pytest.mark.parametrize("remove_evoked", [False, True])
def test_shortcuts_for_resamples_equal_recomputing(measure, remove_evoked):
    job = PLANNERS[measure.func](locked(), remove_evoked=remove_evoked, **measure.keywords)
    steps, random = slice(0, 1), np.random.default_rng(0)
    features = job.source.features(job.recording.array.values[:, job.source.span(steps)], steps)[0]
    trials = Trials(np.arange(12), np.zeros(12, np.intp))
    block = Block(
        features[..., :2], features[..., 2:], np.array([0, 0, 1]), np.array([0, 2, 0]), trials
    )
    orders = np.array([random.permutation(12) for _ in range(3)])
    for method, table in (("shuffled", orders), ("weighted", (orders < 7).astype(np.intp))):
        fast = getattr(job.statistic, method)(block, table)
        assert_close(fast, getattr(Statistic, method)(job.statistic, block, table))


@each_measure
def test_resampling_finds_the_planted_pair(measure):
    data = locked(n_trials=240, rate=60)
    options = {"pairs": [(7, "a"), (8, "a"), (7, "c")], "n_resamples": 100, "rng": 0, "alpha": 0.02}
    found = data.sync.shuffle_test(measure, **options).significant
    assert found.any(set(found.dims) - {"pair"}).values.tolist() == [True, False, False]
    data.lfp[::3] = data.lfp.values[::3, :, ::-1]
    options |= {"factor": "condition", "between": ("right", "left"), "pairs": [(7, "a"), (8, "b")]}
    found = data.spikes.sync.compare(measure, field=data.lfp, **options).significant
    assert found.any(set(found.dims) - {"pair"}).values.tolist() == [True, False]


def test_the_bootstrap_does_not_pair_a_trial_with_its_copy():
    data = locked(n_trials=300, rate=10).assign_coords(block=("trial", np.arange(300) // 10))
    options = {"by": "block", "pairs": [(8, "a")], "n_resamples": 100, "rng": 0}
    result = data.sync.bootstrap(ppc, band=(30, 50), keep_resamples=True, **options)
    # Pairing copies would add about 1 / 25 spikes.
    assert abs((result.resamples - result.estimate).mean()) < 0.01


def test_one_unit_and_one_channel_need_no_dimension():
    data = locked()
    one = data.sel(unit=7, channel="b")
    assert_close(sta(one).sync.pair(7, "b"), sta(data).sync.pair(7, "b"))
    assert_close(sta(one, seed=[7]).sel(channel="b"), sta(data).sync.pair(7, "b"))


def test_trials_go_by_label():
    data = locked()
    some = data.isel(trial=[5, 1, 2, 9])
    assert_close(sta(some.spikes, field=data.lfp), sta(some))
    with pytest.raises(ValueError, match="from the same trials"):
        sta(data.spikes, field=some.lfp)
    with pytest.raises(ValueError, match="the same 'condition'"):
        sta(some.spikes.assign_coords(trial=range(4)), field=data.lfp)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda d: sta(d.spikes), "Pass the other as field="),
        (lambda d: sta(d.lfp, field=d.spikes), "continuous signal as the field"),
        (lambda d: sta(d.lfp, field=d.lfp), "Expected spike counts"),
        (lambda d: sta(d.assign(other=d.lfp)), "field='lfp'"),
        (lambda d: sta(d, 20), "max_lag shorter"),
        (lambda d: sta(d, pairs=[("a", 7)]), "known unit labels"),
        (lambda d: sta(d, regions="area"), "of both spikes and field"),
        (lambda d: sta(d.spikes, field=d.lfp.assign_coords(time=d.time + 9)), "overlap"),
        (lambda d: sta(d.assign(lfp=d.lfp[:, ::2])), "Merging two sampling rates"),
        (lambda d: ppc(d.isel(trial=0)), "cut_segments"),
        (lambda d: ppc(d.where((d.time < 0.4) | (d.trial > 0))), "All trials cover 0.0 to 0.398"),
    ],
)
def test_refusals(run, message):
    with pytest.raises(ValueError, match=message):
        run(locked())


def test_the_matrix_is_units_by_channels_with_their_own_labels():
    data = locked().assign_coords(channel=[8, 7, 9])
    result = sfc(data, band=(30, 50))
    matrix = result.sync.to_matrix()
    assert [matrix[dim].values.tolist() for dim in matrix.dims] == [[7, 8], [8, 7, 9]]
    assert_close(matrix.values.ravel(), result.values)
