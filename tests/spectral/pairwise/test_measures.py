import functools
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import signal

import xsync
from tests import slow
from tests.contract import LAYOUTS, Case, Contract, assert_close, cases, forbid_computing
from tests.spectral import formulas
from tests.spectral.pairwise.test_coherence_and_plv import windows
from xsync.engine.contract import Block
from xsync.engine.job import PLANNERS
from xsync.spectral.statistic import SpectralStatistic
from xsync.transforms.windows import Windows

TAPERS = xsync.Multitaper(2, fmin=20, fmax=30)
WAVELETS = xsync.Morlet([20, 30], 4)
SLIDING = xsync.Fourier(window=0.1, step=0.05, fmin=20, fmax=40)
FIELDS = Case("fields", xsync.coherence)


def mean(result):
    return float(result.mean())


@cases(
    Case("coherency", xsync.coherency, {"transform": TAPERS}, lead=lambda r: mean(r.imag)),
    Case("imaginary", xsync.imaginary_coherence, {"band": (20, 40)}, lead=mean),
    Case("ppc", xsync.ppc, {"transform": TAPERS}),
    Case("pli", xsync.pli, {"transform": SLIDING}),
    Case("wpli", xsync.wpli, {"transform": TAPERS, "debiased": True, "remove_evoked": True}),
    Case("slope", xsync.phase_slope_index, {"transform": WAVELETS}, lead=mean),
    Case("envelopes", xsync.envelope_correlation, {"transform": SLIDING, "orthogonalize": True}),
    Case("courses", xsync.envelope_correlation, {"transform": WAVELETS, "over": "time"}),
)
class TestMeasures(Contract):
    pass


MEASURES = [
    ("coherency", {}),
    ("imaginary_coherence", {}),
    ("ppc", {}),
    ("pli", {}),
    ("pli", {"debiased": True}),
    ("wpli", {}),
    ("wpli", {"debiased": True}),
    ("phase_slope_index", {}),
    ("envelope_correlation", {}),
    ("envelope_correlation", {"orthogonalize": True}),
]
OVER_TIME = [("envelope_correlation", {"over": "time", "orthogonalize": o}) for o in (False, True)]
BLIND = [MEASURES[i] for i in (1, 3, 4, 5, 6, 7, 9)]
TRANSFORMS = {
    "fourier": (
        xsync.Fourier(fmin=5, fmax=30),
        lambda x: slow.tapered(x, np.hanning(100))[..., 5:31],
    ),
    "multitaper": (
        xsync.Multitaper(2, 0.25, 0.1, fmin=4, fmax=40),
        lambda x: windows(x, signal.windows.dpss(25, 2, 3), 10)[:, :, 1:11],
    ),
    "morlet": (
        xsync.Morlet([9, 21], 3),
        lambda x: np.stack([slow.morlet(x, 100, f, 3) for f in (9, 21)], 2),
    ),
    "hilbert": (
        xsync.Hilbert([(8, 18), (20, 30)]),
        lambda x: np.stack([slow.hilbert(x, 100, b) for b in [(8, 18), (20, 30)]], 2),
    ),
}


def noise(n_trials=9, n_times=100, n_channels=2):
    values = np.random.default_rng(0).normal(size=(n_trials, n_times, n_channels))
    return xsync.from_array(values, sampling_rate=100).signal


@pytest.mark.parametrize("kind", TRANSFORMS)
def test_against_the_formulas(kind):
    transform, coefficients = TRANSFORMS[kind]
    data = noise()
    for centred in (False, True):
        a, b = map(coefficients, np.moveaxis((data - centred * data.mean("trial")).values, 2, 0))
        for name, options in MEASURES:
            result = getattr(xsync, name)(data, transform, remove_evoked=centred, **options)
            assert_close(result[0], getattr(formulas, name)(a, b, **options))
        difference = data.sync.phase_difference(transform, remove_evoked=centred)
        assert_close(difference[:, 0], np.angle(slow.cross(a, b)))


@pytest.mark.parametrize("kind", ["multitaper", "morlet", "hilbert"])
@pytest.mark.parametrize("orthogonalize", [False, True])
def test_envelopes_over_time_leave_out_the_edges(kind, orthogonalize):
    transform, coefficients = TRANSFORMS[kind]
    data = noise()
    a, b = (coefficients(data.values[..., site]) for site in (0, 1))
    edges = data.sync.plv(transform).coords.get("edge", np.zeros(a.shape[2:], bool))
    each = [
        formulas.envelope_correlation(a[:, :, f][..., ~e], b[:, :, f][..., ~e], orthogonalize, -1)
        for f, e in enumerate(np.asarray(edges))
    ]
    options = {"over": "time", "orthogonalize": orthogonalize}
    assert_close(data.sync.envelope_correlation(transform, **options)[0], np.mean(each, axis=1))
    assert_close(data[0].sync.envelope_correlation(transform, **options)[0], np.array(each)[:, 0])


@pytest.mark.parametrize(("name", "options"), MEASURES)
def test_the_fast_estimate_is_the_sum_of_the_terms_that_resampling_uses(name, options):
    data = noise(n_trials=19, n_channels=5)
    data[..., 2], data[..., 3], data[4, :, 1] = 1, -3 * data[..., 0], 0
    job = PLANNERS[getattr(xsync, name)](data, xsync.Multitaper(2, 0.25), **options)
    features = job.source.features(data.values, slice(0, job.source.grid[0]))
    features = features.reshape(-1, *features.shape[2:])
    block = Block(features, features, *np.indices((5, 5)).reshape(2, -1), job.groups.members[0])
    with np.errstate(invalid="ignore", divide="ignore"):
        fast, plain = (
            job.statistic.estimate(block),
            SpectralStatistic.estimate(job.statistic, block),
        )
    assert_close(fast, plain)
    assert np.isnan(fast[:, (block.first == 2) | (block.second == 2)]).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("transform", [xsync.Fourier(), xsync.Multitaper(), WAVELETS])
def test_copies_have_no_lag(transform, dtype):
    data = noise(n_channels=4)
    data[..., 1], data[..., 2], data[..., 3] = data[..., 0], 0.3 * data[..., 0], 2 - data[..., 0]
    data, pairs = data.astype(dtype), [(0, site) for site in range(4)]
    for name, options in BLIND:
        assert (getattr(xsync, name)(data, transform, pairs=pairs, **options) == 0).all(), name
    assert_close(data.sync.ppc(transform, pairs=pairs).min(), 1, 1e-5)


@pytest.mark.parametrize("transform", [xsync.Fourier(), xsync.Multitaper(), xsync.Fourier(0.16)])
def test_there_is_no_lag_at_zero_and_nyquist(transform):
    for name, options in BLIND[:5]:
        result = getattr(xsync, name)(noise(n_channels=17), transform, **options)
        assert (result.sel(frequency=[0, 50]) == 0).all()
        assert result[:, 1].any()


def test_a_band_mean_records_the_filter_that_it_came_from():
    result = noise().sync.ppc(xsync.Hilbert((10, 30)), band=(19, 21))
    assert (result.band, result.passband_low, result.passband_high) == ([19, 21], 10, 30)


@pytest.mark.parametrize(("name", "options"), MEASURES[1:] + OVER_TIME)
def test_a_bootstrap_is_the_measure_of_redrawn_trials(name, options):
    data, function = noise(n_trials=4), getattr(xsync, name)
    options = {"transform": xsync.Morlet([20, 24], 4), "band": (20, 24), **options}
    drawn = xsync.bootstrap(data, function, n_resamples=40, rng=0, keep_resamples=True, **options)
    assert_close(drawn.estimate, function(data, **options))
    # Three distinct trials keep a correlation defined.
    first = function(data[[0, 0, 1, 2]], **options), function(data[[1, 2, 3, 3]], **options)
    misfits = [abs(drawn.resamples - x).max(x.dims).min() for x in first]
    assert min(misfits) < 1e-9


def test_a_missing_coherency_has_no_imaginary_part():
    data = noise()
    data[..., 1] = np.nan
    with pytest.warns(xsync.AssumptionWarning, match="Every sample is NaN at channel 1"):
        assert data.sync.coherency().imag.isnull().all()
    assert data.sync.coefficients(WAVELETS)[..., 1].imag.isnull().all()


def test_mixing_without_a_lag_fools_only_the_measures_that_see_zero_lag():
    sources = noise(n_trials=100, n_times=400)
    mixed = sources.copy(data=sources.values @ [[1, 0.5], [0.5, 1]])
    transform = xsync.Fourier(fmin=1, fmax=49)
    for name in ("coherence", "plv", "ppc", "envelope_correlation"):
        before, after = (mean(getattr(xsync, name)(x, transform)) for x in (sources, mixed))
        assert abs(before) < 0.1
        assert after > 0.45
    for name, options in BLIND:
        before, after = (getattr(xsync, name)(x, transform, **options) for x in (sources, mixed))
        if "pli" in name:
            # Mixing scales every trial's imaginary part alike.
            assert_close(after, before)
        else:
            assert abs(mean(after)) < (0.3 if name == "phase_slope_index" else 0.03), name


def test_debiased_measures_average_zero_with_few_trials():
    data, transform = noise(n_trials=5, n_times=400, n_channels=12), xsync.Fourier(fmin=1, fmax=49)
    assert abs(mean(data.sync.ppc(transform))) < 0.01
    for function in (xsync.pli, xsync.wpli):
        assert mean(function(data, transform)) > 0.35
        assert abs(mean(function(data, transform, debiased=True))) < 0.015


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        (xsync.Fourier(), [0.190465, 0.433199, 0.410801, 0.158236, 0.60, 0.735084]),
        (xsync.Multitaper(), [0.119643, 0.345307, 0.720327, 0.512780, 0.85, 0.950188]),
    ],
)
def test_known_answers_in_eeg(eeg, route, transform, expected):
    result = route(eeg).sync.connectivity(transform, band=(10, 10)).sync.pair("Fz", "Oz")
    np.testing.assert_allclose(result.to_dataarray(), expected, atol=5e-7, rtol=0)


@pytest.fixture(scope="module")
def mne_connectivity():
    with warnings.catch_warnings(action="ignore"):
        import mne_connectivity

    return mne_connectivity


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, verbose="error", **options)


MNE_NAMES = ["cohy", "imcoh", "ppc", "pli", "pli2_unbiased", "wpli", "wpli2_debiased"]


@pytest.mark.parametrize(
    ("transform", "settings", "tolerance"),
    [
        (xsync.Fourier(fmin=5, fmax=40), {"mode": "fourier", "fmin": 4.9, "fmax": 40.1}, 1e-9),
        # MNE takes the mean off its wavelets in closed form, which leaves 1e-6 of it once cut.
        (
            xsync.Morlet([10, 12]),
            {"mode": "cwt_morlet", "cwt_freqs": np.array([10.0, 12.0]), "fmin": 9, "fmax": 13},
            1e-4,
        ),
    ],
)
def test_against_mne_connectivity(eeg, mne_connectivity, transform, settings, tolerance):
    data = eeg.signal.isel(channel=[3, 13, 30])
    values = (data - data.mean("time")).values.swapaxes(1, 2)
    settings = {**settings, "indices": np.triu_indices(3, 1), "sfreq": 128}
    function = mne_connectivity.spectral_connectivity_epochs
    theirs = quietly(function, values, method=MNE_NAMES, **settings)
    for (name, options), expected in zip(MEASURES, theirs, strict=False):
        assert_close(
            getattr(xsync, name)(data, transform, **options), expected.get_data(), tolerance
        )
    slope = quietly(mne_connectivity.phase_slope_index, values, **settings).get_data()
    assert_close(data.sync.phase_slope_index(transform), slope[:, 0], tolerance)


def test_multitaper_measures_against_mne_connectivity_given_our_tapers(eeg, mne_connectivity):
    import mne

    data, transform = eeg.signal.isel(channel=[3, 13, 30]), xsync.Multitaper(fmin=5, fmax=40)
    ours = data.sync.coefficients(transform).transpose("trial", "channel", "taper", "frequency")
    spectrum = mne.time_frequency.EpochsSpectrumArray(
        ours.values,
        mne.create_info(3, 128, "eeg"),
        ours.frequency.values,
        dim_names=("epoch", "channel", "taper", "freq"),
        weights=np.ones((1, 7, 1)),
    )
    function = mne_connectivity.spectral_connectivity_epochs
    theirs = quietly(function, spectrum, method=MNE_NAMES, indices=np.triu_indices(3, 1))
    for (name, options), expected in zip(MEASURES, theirs, strict=False):
        assert_close(getattr(xsync, name)(data, transform, **options), expected.get_data())


@pytest.mark.parametrize("orthogonalize", [False, True])
def test_envelopes_against_mne_connectivity(eeg, mne_connectivity, orthogonalize):
    data = eeg.signal.isel(channel=[3, 13, 30])
    clear = ~data.sync.plv(band=(8, 13)).edge.values
    analytic = slow.hilbert(data.values.swapaxes(1, 2), 128, (8, 13))[:, 0][..., clear]
    options = {"orthogonalize": orthogonalize and "pairwise", "absolute": False}
    theirs = quietly(mne_connectivity.envelope_correlation, analytic, **options)
    expected = theirs.get_data("dense").mean(axis=0)[*np.triu_indices(3, 1), 0]
    ours = data.sync.envelope_correlation(band=(8, 13), over="time", orthogonalize=orthogonalize)
    assert_close(ours, expected)


class TestTogether:
    measures = {  # noqa: RUF012
        f"{name}{number}": functools.partial(getattr(xsync, name), **options)
        for number, (name, options) in enumerate([("coherence", {}), *MEASURES, OVER_TIME[0]])
    }

    @pytest.mark.parametrize("layout", LAYOUTS)
    def test_each_variable_is_its_own_measure(self, layout):
        data = FIELDS.recording()
        data[:10, :, 1] = np.nan
        options = {"band": (20, 30), **layout} if "seed" in layout else layout
        with forbid_computing():
            lazy = data.chunk(trial=5).sync.connectivity(WAVELETS, self.measures, **options)
        assert dask.is_dask_collection(lazy)
        result = lazy.compute()
        for name, function in self.measures.items():
            expected = function(data, WAVELETS, **options)
            assert_close(result[name], expected)
            assert result[name].attrs == expected.attrs

    def test_one_transform_serves_all_and_the_result_mirrors(self, monkeypatch, tmp_path):
        calls, features = [], Windows.features
        monkeypatch.setattr(Windows, "features", lambda *a: calls.append(1) or features(*a))
        data = FIELDS.recording()
        data.chunk().sync.connectivity(TAPERS, band=(20, 30)).to_zarr(tmp_path / "all.zarr")
        assert len(calls) == 1
        reverse = data.sync.connectivity(TAPERS, band=(20, 30), pairs=iter([("b", "a")]))
        assert_close(xr.open_zarr(tmp_path / "all.zarr").sync.pair("b", "a"), reverse.isel(pair=0))

    @pytest.mark.parametrize(
        ("measures", "message"),
        [
            (["coh"], "measures among 'coherence'"),
            ([xsync.ccg], "received 'ccg'"),
            ([], "at least one"),
            (["pli", functools.partial(xsync.pli, debiased=True)], "Name each"),
            ([functools.partial(xsync.pli, band=(1, 2))], "connectivity itself"),
        ],
    )
    def test_refusals(self, measures, message):
        with pytest.raises(ValueError, match=message):
            noise().sync.connectivity(TAPERS, measures)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.sync.phase_slope_index(xsync.Hilbert((10, 20))), "needs neighbours"),
        (lambda x: x.sync.phase_slope_index(xsync.Morlet([30, 20])), "rising"),
        (lambda x: x[:1].sync.phase_slope_index(xsync.Fourier()), "at least 2 trials"),
        (lambda x: x[:1].sync.wpli(TAPERS), "at least 2 trials"),
        (lambda x: x[:2].sync.envelope_correlation(TAPERS), "over='time'"),
        (
            lambda x: x.sync.envelope_correlation(
                xsync.Fourier(np.ptp(x.time.values)), over="time"
            ),
            "3 or more windows",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(noise())


@pytest.mark.parametrize("orthogonalize", [False, True])
def test_envelopes_are_correlated_about_each_conditions_mean(orthogonalize):
    data = noise(n_trials=24).assign_coords(level=("trial", np.arange(24) % 3))
    data = (data * (1 + 3 * data.level)).assign_coords(side=("trial", np.arange(24) < 12))
    options = {"transform": xsync.Fourier(fmin=5, fmax=30), "within": "level"}

    def slowly(data, transform, within):
        a, b = np.moveaxis(data.sync.coefficients(transform).values, -1, 0)
        lag, level = np.abs((a * b.conj()).imag), data[within].values
        sides = [(abs(z), lag / abs(z)) for z in (a, b)] if orthogonalize else [(abs(a), abs(b))]
        found = []
        for side in sides:
            x, y = (v - np.array([v[level == k].mean(axis=0) for k in level]) for v in side)
            found.append((x * y).sum(0) / np.sqrt((x * x).sum(0) * (y * y).sum(0)))
        return np.mean(found, axis=0)

    measure = functools.partial(xsync.envelope_correlation, orthogonalize=orthogonalize)
    assert_close(measure(data, **options)[0], slowly(data, **options))
    assert abs(mean(measure(data, **options))) < 0.15 < mean(measure(data, options["transform"]))
    drawn = {**options, "orthogonalize": orthogonalize, "n_resamples": 39, "rng": 0}
    interval = data.sync.bootstrap(xsync.envelope_correlation, **drawn)
    assert_close(interval.estimate[0], slowly(data, **options))
    test = data.sync.compare(
        xsync.envelope_correlation, factor="side", between=(True, False), **drawn
    )
    assert_close(test.difference[0], slowly(data[:12], **options) - slowly(data[12:], **options))
