import itertools

import numpy as np
import pytest
import xarray as xr
from scipy import io, signal, stats

import xsync
from tests.contract import Case, Contract, assert_close, cases, forbid_computing, tiny_blocks
from xsync.coupling.nesting import statistic
from xsync.engine.contract import Block
from xsync.engine.job import PLANNERS

RATE = 250
BANDS = {"phase": [(4, 8), (6, 10)], "amplitude": [(40, 70), (50, 80), (60, 90)]}
ONE = {"phase": (6, 10), "amplitude": (50, 80)}
both_methods = pytest.mark.parametrize("method", ["tort", "vector"])


def analytic(x, band):
    sos = signal.butter(4, band, "bandpass", fs=RATE, output="sos")
    return signal.hilbert(signal.sosfiltfilt(sos, x))


def index(phase, amplitude, method, n_bins=18):
    if method == "vector":
        return abs((amplitude * np.exp(1j * phase)).sum()) / amplitude.sum()
    edges = np.linspace(-np.pi, np.pi, n_bins + 1)
    means = stats.binned_statistic(phase.ravel(), amplitude.ravel(), bins=edges).statistic
    return 1 - stats.entropy(means) / np.log(n_bins)


def formula(a, b, method, n_bins=18):
    phases = [np.angle(analytic(a, band)) for band in BANDS["phase"]]
    amplitudes = [abs(analytic(b, band)) for band in BANDS["amplitude"]]
    return np.array([[index(p, q, method, n_bins) for q in amplitudes] for p in phases])


def nested(n_trials=8, duration=2, depth=0.8, seed=0):
    """Channel 0 has theta, and gamma that follows it. Channel 1 has that gamma; 2 is noise."""
    noise = np.random.default_rng(seed).standard_normal((5, n_trials, duration * RATE))
    theta, gamma = analytic(noise[3], (6, 10)), analytic(noise[4], (60, 70)).real
    gamma *= 6 * (1 + depth * np.cos(np.angle(theta)))
    values = np.stack([noise[0] + 8 * theta.real + gamma, noise[1] + gamma, noise[2]], axis=-1)
    labels = {"condition": ("trial", np.resize(["a", "b"], n_trials))}
    return xsync.from_array(values, sampling_rate=RATE).signal.assign_coords(labels)


def of_all_pairs(data, **options):
    if not {"pairs", "seed", "regions"} & set(options):
        options["pairs"] = list(itertools.combinations(data.channel.values, 2))
    return xsync.pac(data, (10, 20), [(30, 80), (40, 90)], **options)


@pytest.mark.filterwarnings("ignore:Edge effects reach every sample")
@cases(*(Case(m, of_all_pairs, {"method": m}, mirrors=False) for m in ("tort", "vector")))
class TestContract(Contract):
    pass


@both_methods
def test_the_formula_for_sites_and_pairs(method, monkeypatch):
    data = nested()
    x, options = data.values, {**BANDS, "method": method, "n_bins": 12}
    own = data.sync.pac(**options)
    assert own.dims == ("phase_frequency", "amplitude_frequency", "channel")
    assert own.amplitude_frequency.values.tolist() == [55, 65, 75]
    assert_close(own, np.stack([formula(s.T, s.T, method, 12) for s in x.T], axis=-1))
    monkeypatch.setattr(statistic, "_HELD", 1)
    pairs = [(0, 1), (1, 0), (2, 2), (0, 2)]
    expected = [formula(x[..., a], x[..., b], method, 12) for a, b in pairs]
    assert_close(data.sync.pac(**options, pairs=pairs), expected)
    assert expected[0][1, 1] > 5 * expected[1][1, 1]


def test_each_site_is_lazy_in_any_shape_and_saves(tmp_path):
    data = nested()
    expected = data.sync.pac(**BANDS, by="condition")
    with tiny_blocks(), forbid_computing():
        lazy = data.chunk(time=90, channel=2).sync.pac(**BANDS, by="condition")
    lazy.sync.save(tmp_path / "pac.zarr")
    xr.testing.assert_allclose(xsync.open_recording(tmp_path / "pac.zarr"), expected)
    assert_close(expected.sel(condition="b"), data[1::2].sync.pac(**BANDS))
    assert_close(data[..., 1].sync.pac(**BANDS), data.sync.pac(**BANDS)[..., 1])
    image = xr.concat([data, data[..., ::-1].drop_vars("channel")], "y").rename(channel="x")
    assert_close(image.sync.pac(**BANDS).isel(y=1).values, data.sync.pac(**BANDS)[..., ::-1])


@both_methods
def test_missing_constant_and_bad_sites(method):
    data = nested().assign_coords(bad=("channel", [False, False, True]))
    holed = data.copy()
    holed[2, 100, 0], holed[5, :, 1] = np.nan, 3.0
    result = holed.sync.pac(**BANDS, method=method)
    for site, trial in ((0, 2), (1, 5)):
        x = np.delete(data.values[..., site], trial, axis=0)
        assert_close(result[..., site], formula(x, x, method))
    assert result[..., 2].isnull().all()
    assert result.n_trials_used.values.tolist() == [7, 8, 8]
    x = np.delete(data.values, [2, 5], axis=0)
    across = holed.sync.pac(**BANDS, method=method, pairs=[(0, 1)])
    assert_close(across[0], formula(x[..., 0], x[..., 1], method))
    with pytest.warns(xsync.AssumptionWarning, match="constant"):
        assert (0 * data).sync.pac(**ONE, method=method).isnull().all()


@pytest.mark.parametrize("pairs", [None, [(0, 1)]])
def test_idle_threads_share_the_bands_of_long_trials(pairs, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 3)
    data, bands = nested(2, 400)[..., :2], [(f, f + 30) for f in range(20, 90, 4)][:17]
    result = data.chunk().sync.pac((6, 10), bands, pairs=pairs)
    assert result.chunksizes["amplitude_frequency"] == (6, 6, 5)
    x = data.values
    phase = np.angle(analytic(x[..., 0], (6, 10)))
    expected = [index(phase, abs(analytic(x[..., int(bool(pairs))], b)), "tort") for b in bands]
    assert_close(result.isel(pair=0, channel=0, missing_dims="ignore")[0], expected)


@pytest.mark.parametrize("size", [36_000, 3**10, 32_771])
def test_one_long_trial_of_any_length(size):
    data = nested(1, 240)[0, :size, 0]
    assert_close(data.sync.pac(**BANDS, n_bins=7), formula(data.values, data.values, "tort", 7))


def test_an_empty_bin_gives_nan():
    with pytest.warns(xsync.AssumptionWarning, match="Every value of pac is NaN"):
        assert nested(1).sync.pac(**ONE, n_bins=600).isnull().all()


@both_methods
def test_resamples_are_the_formula_on_moved_data(method):
    data, rng = nested(5), np.random.default_rng(0)
    job = PLANNERS[xsync.pac](data, **BANDS, method=method)
    x, trials = data.values, job.groups.members[0]
    block = Block(x[None], x[None], np.array([0]), np.array([1]), trials)
    phase, amplitude = np.angle(analytic(x[..., 0], (6, 10))), abs(analytic(x[..., 1], (60, 90)))

    orders = np.array([rng.permutation(5) for _ in range(3)])
    found = job.statistic.shuffled(block, orders)[:, 0, 0, 1, 2]
    assert_close(found, [index(phase, amplitude[order], method) for order in orders])

    rows = [0, 0, 2, 4, 4]
    found = job.statistic.weighted(block, np.bincount(rows)[None])[0, 0, 0]
    assert_close(found, formula(x[rows, :, 0], x[rows, :, 1], method))

    turns = np.r_[np.zeros((1, 5)), rng.random((3, 5))]
    margin, expected = job.statistic.margin, []
    for row in turns:
        moved = amplitude.copy()
        for inner, turn in zip(moved[:, margin:-margin], row, strict=True):
            inner[:] = np.roll(inner, -int(turn * len(inner)))
        expected.append(index(phase, moved, method))
    assert_close(job.statistic.rotated(block, turns, wary=False)[:, 0, 0, 1, 2], expected)


@pytest.mark.parametrize(
    ("cut", "null"),
    [
        (lambda data: data, "auto"),
        (lambda data: data.sync.cut_segments(2), "auto"),
        (lambda data: data.sync.cut_segments(2), "trials"),
        (lambda data: data.sync.cut_segments(2, step=1), "auto"),
        (lambda data: data.sync.cut_trials(np.cumsum([1.2, 1.7] * 10), epoch=(0, 2)), "shift"),
    ],
)
def test_shuffle_test_finds_the_nested_site(cut, null):
    data = cut(nested(1, 40, seed=1)[0].drop_vars(["trial", "condition"], errors="ignore"))
    options = {**ONE, "null": null, "n_resamples": 38, "rng": 0, "alternative": "greater"}
    result = data.sync.shuffle_test(xsync.pac, **options)
    assert result.attrs["null"] == null.replace("auto", "shift")
    assert_close(result.estimate, data.sync.pac(**ONE))
    assert result.significant.values.ravel().tolist() == [True, False, False]
    listed = data.chunk().sync.shuffle_test(xsync.pac, **options, pairs=[(0, 0), (0, 1), (1, 0)])
    assert listed.significant.values.ravel().tolist() == [True, True, False]
    assert_close(listed.null_mean[0], result.null_mean[..., 0])


@both_methods
def test_an_evoked_response_warns_and_shuffled_trials_allow_for_it(method):
    noise = nested(40, depth=0)[..., 2:]
    data = noise + 0.5 * nested(1).values[..., :1]
    options = {**ONE, "method": method, "n_resamples": 99, "rng": 0}
    with pytest.warns(xsync.AssumptionWarning, match="null='trials'"):
        assert data.sync.shuffle_test(xsync.pac, **options).significant.all()
    assert data.sync.shuffle_test(xsync.pac, **options, null="shift").significant.all()
    assert not data.sync.shuffle_test(xsync.pac, **options, null="trials").significant.any()


@both_methods
def test_compare_sees_coupling_and_not_gain(method):
    options = {**ONE, "method": method, "factor": "condition", "between": ("a", "b"), "rng": 0}
    data = nested(24)
    data[1::2] = nested(12, depth=0, seed=1).values
    result = data.sync.compare(xsync.pac, **options, n_resamples=199)
    each = data.sync.pac(**ONE, method=method, by="condition")
    assert_close(result.difference, each[0] - each[1])
    assert result.significant.values.ravel().tolist() == [True, False, False]
    data[1::2] *= 30
    assert_close(data.sync.compare(xsync.pac, **options, n_resamples=199).p_value, result.p_value)


def test_bootstrap_covers_the_value_of_many_trials():
    result = nested(20).sync.bootstrap(xsync.pac, **ONE, method="vector", rng=0).squeeze()
    truth = nested(400, seed=1)[..., 0].sync.pac(**ONE, method="vector").item()
    assert 0.7 * truth < result.ci_low[0] < truth < result.ci_high[0] < 1.3 * truth
    assert result.ci_low[2] == 0


def test_narrow_amplitude_bands_lose_the_sidebands_and_warn():
    time = np.arange(60_000) / 1000
    c = np.cos(2 * np.pi * 8 * time)
    data = xr.DataArray(c + 0.2 * (1 + 0.5 * c) * np.cos(2 * np.pi * 80 * time), {"time": time})
    for half, expected in ((8, 0.124), (4, 0.001)):
        with pytest.warns(xsync.AssumptionWarning, match="at least 20 Hz wide"):
            found = data.sync.pac((6, 10), (80 - half, 80 + half), method="vector")
        assert found.item() == pytest.approx(expected, abs=1e-3)
    with pytest.warns(xsync.AssumptionWarning, match="reach into the phase bands"):
        data.sync.pac((6, 10), (8, 40))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase": 8}, "phase to be a band"),
        ({"amplitude": (100, 140)}, "Nyquist"),
        ({"amplitude": (80, 50)}, "to rise"),
        ({"method": "mvl"}, "'tort', 'vector'"),
        ({"n_bins": 1}, "at least 2"),
        ({"pairs": [(0, 9)]}, "known channel labels"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        nested().sync.pac(**ONE | options)


@pytest.mark.parametrize(
    ("name", "peak", "tort", "vector"),
    [("lfpHG", 80, 0.0103158, 0.171563), ("lfpHFO", 140, 0.0219417, 0.247091)],
)
def test_rat_hippocampus(data_folder, name, peak, tort, vector):
    values = io.loadmat(data_folder / "tort-lfp" / "LFP_HG_HFO.mat")[name][0]
    data = xr.DataArray(values, {"time": np.arange(len(values)) / 1000})
    bands = [(f - 2, f + 2) for f in (6, 8, 10)], [(f - 20, f + 20) for f in (70, 80, 90, 140, 150)]
    for method, expected in (("tort", tort), ("vector", vector)):
        result = data.sync.pac(*bands, method=method)
        assert result.max() == result.sel(phase_frequency=8, amplitude_frequency=peak)
        assert result.max() == pytest.approx(expected, rel=1e-5)


def test_mouse_hippocampus_has_none(data_folder):
    found = io.loadmat(data_folder / "cohen-mbcs" / "mouseHippocampus.mat")
    time = np.arange(1527) / found["srate"].item()
    data = xr.DataArray(found["data"], {"time": time}, ("time", "trial"))
    bands = {"phase": (6, 10), "amplitude": (60, 100)}
    result = data.sync.shuffle_test(xsync.pac, **bands, alternative="greater", rng=0)
    assert result.estimate.item() == pytest.approx(8.87e-6, rel=1e-3)
    assert 0.5 < result.p_value.item() < 0.9
