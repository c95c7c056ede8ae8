import warnings

import numpy as np
import pytest
from scipy import io, signal

import xsync
from tests import slow
from tests.contract import Case, Contract, assert_close, cases
from xsync.transforms.filter_design import sections

SLIDING = xsync.Fourier(window=0.1, step=0.05, taper="hamming", fmin=10, fmax=40)
MEASURES = pytest.mark.parametrize("name", ["coherence", "plv"])


@cases(
    Case("coherence", xsync.coherence),
    Case(
        "coherence-sliding",
        xsync.coherence,
        {"transform": SLIDING, "band": (10, 30), "remove_evoked": True, "debiased": True},
    ),
    Case("plv-hilbert", xsync.plv, {"band": (20, 40)}),
    Case("plv-morlet", xsync.plv, {"transform": xsync.Morlet([20, 30], 4)}),
    Case("plv-multitaper", xsync.plv, {"transform": xsync.Multitaper(2, fmin=5, fmax=60)}),
)
class TestSpectral(Contract):
    pass


def windows(x, tapers, hop, n_fft=None):
    length = np.shape(tapers)[-1]
    starts = range(0, x.shape[1] - length + 1, hop)
    return np.stack([slow.tapered(x[:, s : s + length], tapers, n_fft) for s in starts], axis=-1)


TRANSFORMS = {
    "fourier": (xsync.Fourier(), lambda x: slow.tapered(x, np.hanning(150))),
    "padded": (
        xsync.Fourier(n_fft=256, fmin=10, fmax=20),
        lambda x: slow.tapered(x, np.hanning(150), 256)[..., 26:52],
    ),
    "sliding": (xsync.Fourier(0.16, 0.03, "hamming"), lambda x: windows(x, np.hamming(16), 3)),
    "multitaper": (xsync.Multitaper(), lambda x: slow.tapered(x, signal.windows.dpss(150, 4, 7))),
    "sliding-multitaper": (
        xsync.Multitaper(2, 0.5),
        lambda x: windows(x, signal.windows.dpss(50, 2, 3), 25),
    ),
    "morlet": (
        xsync.Morlet([6, 21], [7, 3]),
        lambda x: np.stack([slow.morlet(x, 100, 6, 7), slow.morlet(x, 100, 21, 3)], 2),
    ),
    "hilbert": (
        xsync.Hilbert([(8, 14), (20, 30)]),
        lambda x: np.stack([slow.hilbert(x, 100, b) for b in [(8, 14), (20, 30)]], 2),
    ),
}


@MEASURES
@pytest.mark.parametrize("kind", TRANSFORMS)
@pytest.mark.parametrize("n_channels", [2, 35])
def test_against_the_formula(name, kind, n_channels):
    transform, coefficients = TRANSFORMS[kind]
    data = xsync.simulate.field_potentials(
        n_channels=n_channels,
        n_trials=9,
        duration=1.5,
        sampling_rate=100,
        coherence=0.4,
        evoked=3,
        rng=0,
    ).lfp
    block = np.arange(9) % 2
    data = data.assign_coords(block=("trial", block))
    ours, formula = getattr(xsync, name), getattr(slow, name)
    a, b = data.values[..., 0], data.values[..., 1]
    assert_close(ours(data, transform)[0], formula(coefficients(a), coefficients(b)))
    a, b = (x - np.array([x[block == value].mean(axis=0) for value in block]) for x in (a, b))
    result = ours(data, transform, remove_evoked=True, within="block")
    assert_close(result[0], formula(coefficients(a), coefficients(b)))


@MEASURES
@pytest.mark.parametrize("kind", TRANSFORMS)
def test_camera_counts_and_constant_pixels(name, kind):
    transform, coefficients = TRANSFORMS[kind]
    faint = np.random.default_rng(0).normal(0, 3, (9, 150, 35)).round()
    faint[..., 2] = 1
    data = xsync.from_array((faint + 60_000).astype(np.uint16), sampling_rate=100)
    result = getattr(xsync, name)(data, transform)
    expected = getattr(slow, name)(coefficients(faint[..., 0]), coefficients(faint[..., 1]))
    assert_close(result.sync.pair(0, 1), expected, 1e-4)
    assert result.sync.pair(0, 2).isnull().all()


def test_a_band_averages_the_measure_and_lists_its_frequencies():
    data = xsync.simulate.field_potentials(n_trials=5, rng=0)
    result = data.sync.coherence(band=(7, 9))
    assert_close(result, data.sync.coherence().sel(frequency=[7, 8, 9]).mean("frequency"))
    assert result.band_frequencies == [7, 8, 9]
    assert_close(data.sync.coherence(squared=False) ** 2, data.sync.coherence())


@pytest.mark.parametrize("remove_evoked", [False, True])
def test_debiased_coherence_of_unrelated_signals_is_zero(remove_evoked):
    data = xsync.simulate.field_potentials(n_channels=20, n_trials=4, rng=0)
    options = {"band": (20, 230), "remove_evoked": remove_evoked}
    transform = xsync.Fourier()
    assert data.sync.coherence(transform, **options).mean() == pytest.approx(
        1 / (4 - remove_evoked), abs=0.01
    )
    assert abs(data.sync.coherence(transform, debiased=True, **options).mean()) < 0.01


@pytest.mark.parametrize("remove_evoked", [False, True])
def test_a_large_seed_with_missing_data_is_the_mean_of_its_pairs(remove_evoked):
    values = np.random.default_rng(0).normal(size=(6, 40, 5, 6))
    values[1, 10:15], values[2, :, 0, 1], values[4, 30:, 4, 4] = np.nan, np.nan, np.nan
    values[:, :, 1, 1], values[:, :, 2, 2] = np.nan, 7
    data = xsync.from_array(values, sampling_rate=200)
    seed = [(y, x) for y in range(3) for x in range(4)]
    pairs = [(s, site) for s in seed for site in np.ndindex(5, 6)]
    options = {"transform": SLIDING, "remove_evoked": remove_evoked, "debiased": True}
    each = data.sync.coherence(pairs=pairs, **options)
    expected = each.coarsen(pair=30).construct(pair=("seed", "site")).mean("seed")
    assert_close(data.sync.coherence(seed=seed, **options).stack(site=("y", "x")), expected)


@pytest.mark.parametrize("transform", [SLIDING, xsync.Morlet([40], 3)])
def test_a_short_trial_is_left_out_only_where_it_is_missing(transform):
    data = xsync.simulate.field_potentials(n_trials=6, rng=0).lfp
    short = data.copy()
    short[0, 400:] = np.nan
    result = short.sync.plv(transform)
    middle, late = {"time": slice(0.2, 0.6)}, {"time": slice(0.8, None)}
    assert_close(result.sel(middle), data.sync.plv(transform).sel(middle))
    assert_close(result.sel(late), data[1:].sync.plv(transform).sel(late))


def test_a_trial_without_spikes_has_no_phase():
    data = xsync.simulate.spikes(n_units=2, n_trials=8, rate=100, rng=0).spikes
    data[0, :, 0] = 0
    transform = xsync.Fourier(fmin=10, fmax=50)
    assert_close(data.sync.plv(transform), data[1:].sync.plv(transform), 1e-6)


@pytest.mark.parametrize("design", ["butter", "cheby2"])
@pytest.mark.parametrize(
    ("kind", "edges"),
    [("bandpass", (25, 35)), ("bandstop", (48, 52)), ("lowpass", (90,)), ("highpass", (3,))],
)
def test_bands_are_passband_edges(design, kind, edges):
    gain = signal.sosfreqz(sections(kind, edges, 500, design, 4), np.array(edges, float), fs=500)[1]
    np.testing.assert_allclose(np.abs(gain) ** 2, 0.5, rtol=1e-6)


def test_edges_are_marked_and_a_trial_of_nothing_else_warns():
    data = xsync.simulate.field_potentials(n_trials=4, rng=0)
    edge = data.sync.plv(band=(25, 35)).edge
    assert edge.sel(time=[0, 0.04, 0.5, 0.96]).values.tolist() == [True, True, False, True]
    with pytest.warns(UserWarning, match="reach every sample"):
        assert data.sel(time=slice(0, 0.1)).sync.plv(band=(25, 35)).edge.all()


def test_known_answers_in_eeg(eeg, route):
    data = route(eeg)
    for transform, expected in [
        (xsync.Fourier(), (0.190465, 0.410801)),
        (xsync.Multitaper(), (0.119643, 0.720327)),
    ]:
        found = [
            f(data, transform).sync.pair("Fz", "Oz").sel(frequency=10)
            for f in (xsync.coherence, xsync.plv)
        ]
        np.testing.assert_allclose(found, expected, atol=5e-7, rtol=0)


def test_known_answers_in_the_textbook_pair(data_folder, route):
    file = io.loadmat(data_folder / "kramer-eden" / "ECoG-1.mat")
    data = route(xsync.from_array(np.stack([file["E1"], file["E2"]], -1), sampling_rate=500))
    found = [
        f(data, xsync.Fourier(taper="boxcar"))[0].sel(frequency=[8, 24])
        for f in (xsync.coherence, xsync.plv)
    ]
    np.testing.assert_allclose(
        found, [(0.018612, 0.597513), (0.137265, 0.855912)], atol=5e-7, rtol=0
    )


def test_known_answers_in_mouse_imaging(mouse_blanks, route):
    stack = route(mouse_blanks).frames
    assert stack.sum() == 35_361_067_458
    binned = stack.isel(time=slice(40, 64)).coarsen(y=4, x=4).mean()
    seed = np.zeros((32, 32), bool)
    seed[16:19, 20:23] = True
    image = binned.sync.coherence(xsync.Fourier(taper="hamming"), band=(6, 13), seed=seed).values
    found = [image[17, 21], image[17, 10], image[1, 1]]
    np.testing.assert_allclose(found, [0.319977, 0.195693, 0.056481], atol=5e-7, rtol=0)


@pytest.mark.parametrize(
    ("transform", "settings"),
    [
        (xsync.Fourier(fmin=5, fmax=40), {"mode": "fourier", "fmin": 5, "fmax": 40}),
        (xsync.Morlet([10, 20]), {"mode": "cwt_morlet", "cwt_freqs": np.array([10.0, 20.0])}),
    ],
)
def test_against_mne_connectivity(eeg, transform, settings):
    data = eeg.signal.isel(channel=[3, 30])
    values = (data - data.mean("time")).values.swapaxes(1, 2)
    with warnings.catch_warnings(action="ignore"):
        from mne_connectivity import spectral_connectivity_epochs

        theirs = spectral_connectivity_epochs(
            values,
            method=["coh", "plv"],
            indices=([0], [1]),
            sfreq=128,
            verbose="error",
            **settings,
        )
    # MNE takes the mean off its wavelets in closed form, which leaves 1e-6 of it once they are cut.
    tolerance = 1e-9 if isinstance(transform, xsync.Fourier) else 1e-4
    assert_close(data.sync.coherence(transform, squared=False), theirs[0].get_data(), tolerance)
    assert_close(data.sync.plv(transform), theirs[1].get_data(), tolerance)


@pytest.mark.parametrize("n_samples", [120, 135, 128])
@pytest.mark.parametrize("dtype", [np.float64, np.uint16])
def test_the_compiled_fft_against_the_formula(n_samples, dtype):
    """Large inputs take another path; eleven sites leave some of its lanes empty."""
    faint = np.random.default_rng(0).normal(0, 3, (70, n_samples, 11)).round()
    data = xsync.from_array((faint + 60_000).astype(dtype), sampling_rate=100)
    tapers = signal.windows.dpss(n_samples, 4, 7)
    for transform, coefficients in [
        (xsync.Multitaper(), lambda x: slow.tapered(x, tapers)),
        (xsync.Fourier(0.5, 0.2, n_fft=60), lambda x: windows(x, np.hanning(50), 20, 60)),
        TRANSFORMS["morlet"],
    ]:
        expected = slow.coherence(coefficients(faint[..., 0]), coefficients(faint[..., 10]))
        result = data.sync.coherence(transform).sync.pair(0, 10)
        assert_close(result, expected, 1e-9 if dtype == np.float64 else 1e-4)


@pytest.mark.parametrize("band", [(4, 8), (25, 35), (8, 80)])
def test_samples_off_the_edge_match_a_longer_trial(band):
    long = xsync.simulate.field_potentials(n_channels=1, n_trials=200, duration=6, rng=1).lfp
    middle = {"time": slice(2, 4)}
    short = long.sel(middle).sync.coefficients(xsync.Hilbert(band))
    exact = long.sync.coefficients(xsync.Hilbert(band)).sel(middle).values
    error = np.sqrt((abs(short - exact) ** 2).mean("trial") / np.mean(abs(exact) ** 2))
    assert error.where(~short.edge).max() < 0.125 < error.max()
    # The mark is no longer than it needs to be.
    assert error.where(~short.edge).max() > 0.05


def test_a_wavelet_near_nyquist_warns():
    with pytest.warns(UserWarning, match="200 Hz reach past") as caught:
        xsync.simulate.field_potentials(n_trials=2, rng=0).sync.plv(xsync.Morlet([100, 200], 3))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_large_seed_map_against_the_formula(dtype):
    """Large maps take compiled paths; 13 trials and 399 pixels fill no register evenly."""
    values = np.random.default_rng(0).normal(size=(13, 40, 19, 21)).astype(dtype)
    values[:, :, 18, 20] = values[:, :, 0, 1] = 3
    data = xsync.from_array(values, sampling_rate=100)
    result = data.sync.coherence(xsync.Fourier(0.12, 0.01, "hamming"), band=(8, 9), seed=data.y < 2)
    flat = values.reshape(13, 40, -1)
    spectra = np.stack([windows(flat[..., s], np.hamming(12), 1)[:, 0, 1] for s in range(399)], -1)
    with np.errstate(invalid="ignore"):
        unit = spectra / np.linalg.norm(spectra, axis=0)
    cross = np.einsum("its,itp->tsp", np.delete(unit[..., :42], 1, -1), unit.conj())
    expected = np.mean(abs(cross) ** 2, axis=1).reshape(result.shape)
    assert_close(result, expected, 1e-9 if dtype == np.float64 else 1e-4)
