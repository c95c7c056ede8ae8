import dask
import numpy as np
import pytest
import xarray as xr
from scipy import signal

import xsync
from tests import slow
from tests.contract import assert_close, forbid_computing, tiny_blocks

SLIDING = xsync.Fourier(window=0.16, step=0.04, taper="hamming")
WAVELETS = xsync.Morlet([15, 30], 3)


def recording(*sites, n_times=100, dtype=float):
    values = np.random.default_rng(0).normal(size=(9, n_times, *sites)).astype(dtype)
    data = xsync.from_array(values, sampling_rate=100, start=-0.4).signal
    return data.assign_coords(condition=("trial", list("abbabbabb"))).assign_attrs(units="mV")


@pytest.mark.parametrize("n_times", [100, 101])
@pytest.mark.parametrize("n_fft", [None, 256])
def test_density_is_scipys(n_times, n_fft):
    data = recording(2, n_times=n_times)
    expected = signal.periodogram(data.values, 100, np.hanning(n_times), n_fft, axis=1)[1]
    result = data.sync.power(xsync.Fourier(n_fft=n_fft), per_trial=True)
    assert (result.dims, result.units) == (("trial", "frequency", "channel"), "mV^2/Hz")
    assert result.condition.values.tolist() == list("abbabbabb")
    assert_close(result, expected)
    assert_close(data.sync.power(xsync.Fourier(n_fft=n_fft)), expected.mean(axis=0))


def test_sliding_windows_and_tapers_are_scipys():
    data = recording(17)
    expected = signal.spectrogram(data.values, 100, np.hamming(16), noverlap=12, axis=1)[2]
    assert_close(data.sync.power(SLIDING), expected.mean(axis=0).swapaxes(1, 2))
    each = [signal.periodogram(data, 100, w, axis=1)[1] for w in signal.windows.dpss(100, 4, 7)]
    assert_close(data.sync.power(), np.mean(each, axis=(0, 1)))


@pytest.mark.parametrize(
    "transform",
    [
        xsync.Fourier(window=0.4, step=0.107),
        xsync.Multitaper(2, window=1, step=0.25),
        xsync.Morlet([25]),
        xsync.Hilbert((15, 35)),
    ],
)
def test_a_sinusoid_gives_back_its_amplitude_and_phase(transform):
    time = np.arange(2000) / 1000
    wave = xr.DataArray(5 + 3 * np.cos(2 * np.pi * 25 * time + 1), {"time": time})
    at = {"time": slice(0.7, 1.3), "frequency": 25}
    np.testing.assert_allclose(wave.sync.envelope(transform).sel(at), 3, rtol=0.005)
    power = wave.sync.power(transform)
    total = power.integrate("frequency") if power.units == "1/Hz" else power.sel(frequency=25)
    np.testing.assert_allclose(total.sel(time=at["time"]), 4.5, rtol=0.01)
    if isinstance(transform, xsync.Multitaper):
        with pytest.raises(ValueError, match="one taper"):
            wave.sync.phase(transform)
        return
    phase = wave.sync.phase(transform).sel(at)
    assert phase.dims == ("time",)
    assert abs(np.exp(1j * (phase - 2 * np.pi * 25 * phase.time - 1)) - 1).max() < 0.005


def test_coefficients_are_the_transforms():
    data = recording(2)
    x = data.values[..., 1]
    tapered = slow.tapered(x, signal.windows.dpss(100, 2, 3))
    assert_close(data.sync.coefficients(xsync.Multitaper(2))[..., 1], tapered)
    analytic = slow.hilbert(x, 100, (10, 30))[:, 0]
    assert_close(data.sync.coefficients(band=(10, 30))[..., 1], analytic)
    assert_close(
        data.sync.power(xsync.Hilbert((10, 30)))[0, :, 1], (abs(analytic) ** 2).mean(0) / 2
    )


@pytest.mark.parametrize("per_trial", [False, True])
@pytest.mark.parametrize("transform", [SLIDING, WAVELETS])
def test_baselines(transform, per_trial):
    data = recording(3)
    raw = data.sync.power(transform, per_trial=per_trial)
    # Whole windows only, and no sample at an edge.
    before = raw.sel(time=slice(None, -0.08))
    if transform is WAVELETS:
        before = raw.where(~raw.edge).sel(time=slice(None, -0.005))
    mean, spread = before.mean("time"), before.std("time", ddof=1)
    for how, expected in [
        (None, 10 * np.log10(raw / mean)),
        ("difference", raw - mean),
        ("zscore", (raw - mean) / spread),
    ]:
        options = {"baseline": (-0.4, 0), "normalize": how, "per_trial": per_trial}
        assert_close(data.sync.power(transform, **options), expected)
        in_band = expected.sel(frequency=slice(10, 30)).mean("frequency")
        assert_close(data.sync.power(transform, band=(10, 30), **options), in_band)


def test_a_baseline_of_nothing_but_edge_warns():
    with pytest.warns(UserWarning, match="all of baseline at 15 Hz"):
        assert recording(2).sync.power(WAVELETS, baseline=(-0.4, -0.32)).notnull().all()


@pytest.mark.parametrize("transform", [SLIDING, WAVELETS])
def test_groups_and_evoked_responses(transform):
    data = recording(3)
    data[2, 50:, 1] = np.nan
    result = data.sync.power(transform, by="condition", remove_evoked=True)
    each = data.sync.power(transform, per_trial=True, remove_evoked=True, within="condition")
    assert result.n_trials.values.tolist() == [3, 6]
    assert_close(each.groupby("condition").mean(), result)
    group = data[data.condition == "b"]
    for trials, times in [(group, slice(-0.2, -0.1)), (group.dropna("trial"), slice(0.1, None))]:
        expected = (trials - trials.mean("trial")).sync.power(transform)
        at = {"time": times, "channel": 1}
        assert_close(result.sel(condition="b", **at), expected.sel(at))


CALLS = [
    ("power", {"by": "condition"}),
    ("power", {"transform": SLIDING, "baseline": (-0.4, 0), "band": (7, 20), "by": "condition"}),
    ("power", {"transform": WAVELETS, "baseline": (-0.4, 0), "per_trial": True}),
    ("power", {"transform": SLIDING, "per_trial": True, "remove_evoked": True}),
    ("envelope", {"band": (10, 30)}),
    ("phase", {"transform": WAVELETS}),
    ("coefficients", {"transform": xsync.Multitaper(2, fmax=10)}),
]


@pytest.mark.parametrize(("name", "options"), CALLS)
def test_any_chunking_of_a_stack_and_saving(name, options, tmp_path):
    data, function = recording(2, 3), getattr(xsync, name)
    data[:, :, 0, 0], data[4, :, 1, 1] = np.nan, np.nan
    expected = function(data, **options)
    assert not dask.is_dask_collection(expected)
    assert expected[..., 0, 0].isnull().all()
    assert expected[..., 0, 1].notnull().all()
    with forbid_computing(), tiny_blocks():
        lazy = function(data.transpose("y", "time", ...).chunk(trial=4, time=60), **options)
    assert_close(lazy, expected)
    lazy.sync.save(tmp_path / "result.zarr")
    xr.testing.assert_identical(xsync.open_recording(tmp_path / "result.zarr"), lazy.compute())
    if name != "coefficients":
        expected.to_netcdf(tmp_path / "result.nc")


def test_camera_counts_faint_amplitudes_and_dead_pixels():
    faint = (recording(17) * 3).round()
    faint[..., 2] = 0
    options = {"baseline": (-0.4, 0), "normalize": "zscore"}
    expected = faint.sync.power(SLIDING, **options)
    assert expected[..., 2].isnull().all()
    for data in (faint + 60_000).astype(np.uint16), (faint * 1e-15).astype(np.float32):
        assert_close(data.sync.power(SLIDING, **options), expected, 1e-4)
        assert data.sync.power(SLIDING, baseline=(-0.4, 0))[..., 2].isnull().all()
        assert (data.sync.power()[..., 2] == 0).all()
        assert data.sync.phase(WAVELETS)[..., 2].isnull().all()


@pytest.mark.parametrize("block", ["1kiB", "32MiB"])
def test_whole_trials_of_unequal_length_are_refused(block):
    data = recording(4)
    data[3, 80:] = np.nan
    with dask.config.set({"xsync.block-size": block}):
        result = data.chunk(trial=3).sync.power()
    with pytest.raises(ValueError, match=r"cover -0.4 to 0.39 s"):
        result.compute()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"normalize": "db"}, "a baseline to go with"),
        ({"baseline": (-0.4, 0), "normalize": "percent"}, "one of 'db'"),
        ({"transform": xsync.Fourier(), "baseline": (-0.4, 0)}, "a transform over time"),
        ({"transform": SLIDING, "baseline": (-0.1, 0)}, "whole window"),
        ({"transform": SLIDING, "baseline": (-400, 0)}, "inside the trial"),
        ({"per_trial": True, "by": "condition"}, "use within="),
        ({"remove_evoked": True, "within": "number"}, "at least 2 trials"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        recording(2).assign_coords(number=("trial", range(9))).sync.power(**options)
