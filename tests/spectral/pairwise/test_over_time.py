"""Spectral measures along time, against SciPy and against the same measures over segments."""

from functools import partial

import numpy as np
import pytest
from scipy import signal

import xsync
from tests.contract import Case, Contract, assert_close, cases, tiny_blocks
from xsync.transforms import observations

RATE = 200
WELCH = xsync.Fourier(window=0.5)
SCIPY = {"fs": RATE, "window": signal.get_window("hann", 100, fftbins=False), "noverlap": 50}
MEASURES = {
    "coherence": xsync.coherence,
    "debiased_coherence": partial(xsync.coherence, debiased=True),
    "coherency": xsync.coherency,
    "imaginary": xsync.imaginary_coherence,
    "plv": xsync.plv,
    "ppc": xsync.ppc,
    "pli": xsync.pli,
    "debiased_pli": partial(xsync.pli, debiased=True),
    "debiased_wpli": partial(xsync.wpli, debiased=True),
    "slope": xsync.phase_slope_index,
    "envelope": xsync.envelope_correlation,
    "orthogonal": partial(xsync.envelope_correlation, orthogonalize=True),
}


def rest(duration=20, n_trials=1, n_channels=3, coherence=0.5):
    data = xsync.simulate.field_potentials(
        n_channels=n_channels,
        n_trials=n_trials,
        duration=duration,
        sampling_rate=RATE,
        coherence=coherence,
        band=(10, 50),
        lag=0.005,
        rng=0,
    ).lfp
    return data.isel(trial=0, drop=True) if n_trials == 1 else data


def along(name, function, transform, **options):
    return Case(name, function, {"transform": transform, "over": "time", **options})


@cases(
    along("coherency", xsync.coherency, xsync.Fourier(window=0.1, fmin=10, fmax=40)),
    along("ppc", xsync.ppc, xsync.Morlet([40, 50], cycles=4), band=(40, 50)),
    along("slope", xsync.phase_slope_index, xsync.Multitaper(2, 0.2), band=(60, 90)),
)
class TestContract(Contract):
    pass


def test_welch_as_scipy_has_it():
    data = rest()
    x, y = data.values[:, 0], data.values[:, 2]
    lazy = data.chunk(time=333)
    with tiny_blocks():
        coherence = lazy.sync.coherence(WELCH, over="time").sync.pair(0, 2)
        coherency = lazy.sync.coherency(WELCH, over="time").sync.pair(0, 2)
        power = lazy.sync.power(WELCH, over="time")
    assert coherence.dims == ("frequency",)
    assert_close(coherence, signal.coherence(x, y, **SCIPY)[1])
    densities = signal.welch(data.values, axis=0, **SCIPY)[1]
    assert_close(power, densities)
    cross = signal.csd(y, x, **SCIPY)[1]
    assert_close(coherency, cross / np.sqrt(densities[:, 0] * densities[:, 2]))


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("kind", [xsync.Fourier, partial(xsync.Multitaper, 2)])
def test_windows_without_overlap_are_segments_and_a_nan_costs_only_its_own(name, kind):
    data = rest(10).copy()
    data[310, 0], data[1200:1420, 1], data[700:900, 2] = np.nan, np.nan, 3.0
    segments = xsync.from_array(
        data.values.reshape(20, 100, 3), dims=("trial", "time", "channel"), sampling_rate=RATE
    )
    limits = {"fmin": 10, "fmax": 30}
    expected = MEASURES[name](segments, kind(**limits))
    measure = partial(MEASURES[name], transform=kind(window=0.5, step=0.5, **limits), over="time")
    assert_close(measure(data), expected)
    with tiny_blocks():
        assert_close(measure(data.chunk(time=170, channel=2)), expected)


@pytest.mark.parametrize("transform", [xsync.Morlet([15, 30]), xsync.Hilbert([(10, 20), (25, 35)])])
def test_samples_clear_of_the_edges_whole_and_in_pieces(transform, monkeypatch):
    data = rest(30, n_channels=2)
    values = data.sync.coefficients(transform)
    cross = values.isel(channel=0, drop=True) * values.isel(channel=1, drop=True).conj()
    expected = abs((cross / abs(cross)).where(~values.edge).mean("time"))
    assert_close(data.sync.plv(transform, over="time")[0], expected)
    power = data.sync.power(transform, over="time")
    assert_close(power, (abs(values) ** 2 / 2).where(~values.edge).mean("time"))

    monkeypatch.setattr(observations, "LONGEST_WHOLE", 1000)
    in_pieces = data.sync.plv(transform, over="time")
    # A whole trial's Hilbert transform joins its two ends, which pieces do not.
    assert_close(in_pieces[0], expected, 1e-3 if isinstance(transform, xsync.Hilbert) else 1e-6)
    with tiny_blocks():
        assert_close(data.chunk(time=777).sync.plv(transform, over="time"), in_pieces)

    holed = data.copy()
    holed[3000, 0] = np.nan
    change = abs(holed.sync.plv(transform, over="time") - in_pieces)
    assert 0 < change.min() <= change.max() < 0.02


def test_a_cut_between_pieces_leaves_no_trace(monkeypatch):
    monkeypatch.setattr(observations, "LONGEST_WHOLE", 1000)
    data = rest(40, n_channels=2)
    source = xsync.Hilbert((25, 35))._fit(xsync.model.time.time_axis(data), np.dtype(complex), None)
    of = observations.observations(source, 1)
    assert of.unit < 2000
    found = of.values(data.values[None], slice(0, of.count), slice(0, 1))[0, 0, :, 0]
    sos = signal.butter(4, (25, 35), "bandpass", fs=RATE, output="sos")
    passed = signal.sosfiltfilt(sos, data.values, axis=0) * signal.windows.tukey(8000, 0.2)[:, None]
    assert_close(found[2000:6000], signal.hilbert(passed, axis=0)[2000:6000], 1e-5)


@pytest.mark.parametrize(
    "transform",
    [
        xsync.Fourier(window=0.25, step=0.025, fmin=20, fmax=80),
        xsync.Multitaper(2, window=0.25, step=0.05, fmin=20, fmax=80),
        xsync.Morlet([30, 50, 70]),
        xsync.Hilbert([(20, 30), (40, 60), (65, 80)]),
    ],
)
def test_debiased_measures_of_unrelated_noise_average_zero_though_observations_overlap(transform):
    noise = np.random.default_rng(0).standard_normal((1200, 40))
    data = xsync.from_array(noise, dims=("time", "channel"), sampling_rate=RATE)
    names = [
        "debiased_coherence",
        "ppc",
        "debiased_pli",
        "debiased_wpli",
        "coherence",
        "plv",
        "pli",
    ]
    found = data.sync.connectivity(transform, {n: MEASURES[n] for n in names}, over="time")
    biases = [found.coherence, found.plv**2, found.pli**2, found.pli**2]
    for name, bias in zip(names, biases, strict=False):
        assert abs(found[name].mean()) < 0.12 * bias.mean(), name


def test_trials_are_averaged_or_kept_apart():
    data = rest(4, n_trials=3).drop_vars("trial", errors="ignore")
    data = data.assign_coords(state=("trial", ["a", "b", "a"]))
    data[1, 500:] = np.nan
    for measure in (xsync.coherence, xsync.power):
        each = [measure(data[i].dropna("time"), WELCH, over="time") for i in range(3)]
        apart = measure(data, WELCH, over="time", by="trial")
        assert apart.state.values.tolist() == ["a", "b", "a"]
        assert_close(apart.values, np.stack(each))
        with tiny_blocks():
            assert_close(measure(data.chunk(time=300), WELCH, over="time"), apart.mean("trial"))
    assert_close(data.sync.power(WELCH, over="time", per_trial=True), apart)


def test_remove_evoked_subtracts_the_mean_trial():
    data = rest(3, n_trials=4)
    for measure in (xsync.coherence, xsync.power):
        expected = measure(data - data.mean("trial"), WELCH, over="time")
        assert_close(measure(data, WELCH, over="time", remove_evoked=True), expected)


def test_connectivity_and_mean_coherence_equal_their_parts():
    data = rest(6).chunk(time=500)
    together = data.sync.connectivity(WELCH, MEASURES, over="time", band=(10, 30), seed=[0, 1])
    for name, measure in MEASURES.items():
        assert_close(together[name], measure(data, WELCH, over="time", band=(10, 30), seed=[0, 1]))
    others = data.sync.coherence(WELCH, over="time", pairs=[(1, 0), (1, 2)]).mean("pair")
    assert_close(data.sync.mean_coherence(WELCH, over="time").sel(channel=1), others)


@pytest.mark.parametrize(
    ("duration", "options", "window"),
    [
        (60, {}, 2),
        (60, {"band": (0.5, 4)}, 8),
        (3, {}, 1.5),
        (4.5, {"transform": xsync.Fourier()}, 1),
    ],
)
def test_the_default_window(duration, options, window):
    assert rest(duration).sync.coherence(over="time", **options).attrs["window"] == window


def test_no_other_argument_is_needed():
    data = rest()
    for measure in MEASURES.values():
        assert np.isfinite(measure(data, over="time")).all()


def test_refusals():
    data = rest(2)
    for call in (partial(xsync.coherence, transform=WELCH), xsync.plv, xsync.wpli):
        with pytest.raises(ValueError, match="over='time'"):
            call(data)
    with pytest.raises(ValueError, match="2 or more windows"):
        data.sync.coherence(xsync.Fourier(window=2), over="time")
    with pytest.raises(ValueError, match="over"):
        data.sync.plv(over="times")
    with pytest.raises(ValueError, match="no baseline"):
        data.sync.power(over="time", baseline=(0, 1))
    with pytest.raises(ValueError, match="finite values"):
        data.where(data.time != 1, np.inf).sync.coherence(over="time")


@pytest.mark.parametrize(
    "options", [{"transform": WELCH, "band": (20, 40)}, {"band": (20, 40), "seed": [0]}]
)
def test_one_long_trial_is_tested_by_shifts(options):
    data = rest(10)
    data[:, 2] = np.random.default_rng(0).standard_normal(2000)
    data[77, 1] = np.nan
    test = data.sync.shuffle_test(xsync.plv, over="time", n_resamples=60, rng=0, **options)
    assert (
        test.significant.values.tolist()
        == [[True, False, False], [False, True, False]]["seed" in options]
    )
    plain = data.sync.plv(over="time", **options)
    assert_close(test.estimate[1:], plain[1:])


@pytest.mark.parametrize("remove_evoked", [False, True])
def test_trials_are_resampled_as_a_plain_loop_would(remove_evoked):
    data = rest(1, n_trials=8).assign_coords(state=("trial", list("abababab")))
    data[2, 20, 0] = np.nan
    options = {"transform": xsync.Fourier(window=0.2), "over": "time", "band": (20, 40)}
    options |= {"remove_evoked": remove_evoked, "n_resamples": 40, "rng": 0, "keep_resamples": True}

    def own(data, **options):
        return xsync.coherence(data, **options)

    fast, slow = (xsync.bootstrap(data, f, **options) for f in (xsync.coherence, own))
    assert_close(fast.standard_error, slow.standard_error)
    test = data.sync.shuffle_test(xsync.coherence, **options)
    assert_close(test.estimate, fast.estimate)
    assert test.significant.all()
    change = data.sync.compare(xsync.coherence, factor="state", between=("a", "b"), **options)
    shared = {name: options[name] for name in ("transform", "over", "band", "remove_evoked")}
    each = data.sync.coherence(by="state", **shared)
    assert_close(change.difference, each[0] - each[1])
    assert not change.significant.any()
