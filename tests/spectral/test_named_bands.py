import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import xsync
from xsync.plots.labelling import title

# Out of order, nested and with a gap; the edges fall between frequencies.
BANDS = {"gamma": (29, 81), "β 1": (11, 23), "low gamma": (29, 51)}
SLIDING = xsync.Fourier(window=0.25, step=0.25)
TWO = {"pairs": [(0, 1), (2, 1)]}
CALLS = {
    "coherence": ("coherence", {"by": "task"}),
    "seed": ("coherence", {"transform": SLIDING, "seed": [0]}),
    "over time": ("coherence", {"transform": SLIDING, "over": "time"}),
    "partial": ("coherence", {"given": [3], **TWO}),
    "coherency": ("coherency", {}),
    "plv": ("plv", TWO),
    "wavelets": ("wpli", {"transform": xsync.Morlet([40, 15, 26, 70, 20], 3), **TWO}),
    "slope": ("phase_slope_index", {"transform": SLIDING}),
    "angles": ("phase_difference", TWO),
    "envelopes": ("envelope_correlation", TWO),
    "several": ("connectivity", {"transform": SLIDING, "measures": ["coherency", "ppc"]}),
    "granger": ("granger", {"transform": xsync.Fourier(window=0.1, step=0.5), **TWO}),
    "canonical": ("canonical_coherence", {"regions": {"a": [0, 1], "b": [2, 3]}}),
    "mean": ("mean_coherence", {}),
    "power": ("power", {"transform": SLIDING, "baseline": (0, 0.5)}),
    "response": ("power_response", {"baseline": (0, 0.3), "epoch": (0.5, 1)}),
    "phase": ("phase", {}),
    "itc": ("itc", {}),
    "spike-field": ("spike_field_coherence", {}),
    "spike phases": ("spike_field_ppc", {"transform": SLIDING}),
}


@pytest.fixture(scope="module")
def lfp():
    values = np.random.default_rng(0).normal(size=(12, 250, 4))
    values[..., 1] += np.roll(values[..., 0], 1, axis=1)
    return xsync.from_array(values, sampling_rate=250, trials={"task": ["a", "b"] * 6})


def assert_each_band(call, names=None):
    together = call(BANDS)
    assert together.band.values.tolist() == list(BANDS)
    for name, band in BANDS.items():
        one = together.sel(band=name)
        assert (one.band_low, one.band_high) == band
        one, alone = one.drop_vars(["band", "band_low", "band_high", "n_frequencies"]), call(band)
        xr.testing.assert_allclose(
            *((one[names], alone[names]) if names else (one, alone)), atol=1e-4 * bool(names) + 1e-9
        )


@pytest.mark.parametrize("case", CALLS)
def test_each_band_is_what_a_call_of_its_own_gives(lfp, case):
    name, options = CALLS[case]
    if name.startswith("spike"):
        lfp = lfp.assign(spikes=(lfp.signal[..., :2] > 1).rename(channel="unit"))
    assert_each_band(lambda band: getattr(xsync, name)(lfp, band=band, **options))


@pytest.mark.parametrize(
    ("test", "options", "names"),
    [
        ("bootstrap", {}, ["estimate", "ci_low", "ci_high"]),
        ("shuffle_test", {"adjust": "none"}, ["estimate", "p_value"]),
        ("shuffle_test", {"adjust": "none", "null": "shift"}, ["estimate", "p_value"]),
        ("compare", {"adjust": "none", "factor": "task", "between": ("a", "b")}, ["p_value"]),
        (
            "baseline_test",
            {"adjust": "none", "baseline": (0, 0.5), "transform": SLIDING},
            ["difference"],
        ),
    ],
)
def test_resampling_keeps_the_bands(lfp, test, options, names):
    options = {**options, **TWO, "n_resamples": 99, "rng": 0}
    assert_each_band(lambda b: getattr(xsync, test)(lfp, xsync.coherence, band=b, **options), names)


def test_missing_trials_are_counted(lfp):
    gappy = lfp.where((lfp.trial != 0) | (lfp.channel != 0))
    assert_each_band(lambda band: gappy.sync.plv(band=band, **TWO))
    assert_each_band(lambda band: gappy.sync.power(band=band))


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_it_is_lazy_and_saves_and_plots(lfp, tmp_path, suffix):
    plt = pytest.importorskip("matplotlib.pyplot")
    lazy = lfp.drop_vars("task").chunk(channel=2)
    with Callback(start=lambda _: pytest.fail("computed at the call")):
        result = lazy.sync.plv(band=BANDS)
    assert result.dims == ("pair", "band", "time")
    result.sync.save(path := tmp_path / f"bands.{suffix}")
    with xsync.open_recording(path) as stored:
        xr.testing.assert_equal(stored, result)
        stored.sync.pair(1, 0).sync.plot()
    texts = {text.get_text() for text in plt.gcf().findobj(plt.Text)}
    plt.close("all")
    assert set(BANDS) <= texts
    assert title(result.sel(band="gamma").to_dataset()) == "gamma, 29–81 Hz"


@pytest.mark.parametrize(
    ("name", "band", "message"),
    [
        ("coherence", {}, "one or more bands"),
        ("coherence", {1: (8, 12)}, "named by text"),
        ("plv", {"a": (12, 8)}, r"band\['a'\] to rise"),
        ("power", {"a": (8, 12), "b": (100, 200)}, r"band\['b'\] between 0"),
        ("coherence", {"a": (8, 12), "b": (20.2, 20.8)}, r"band\['b'\] to hold"),
        ("phase_slope_index", {"a": (8, 12), "b": (20, 20.5)}, r"two or more.*band\['b'\]"),
    ],
)
def test_a_bad_band_is_named(lfp, name, band, message):
    with pytest.raises(ValueError, match=message):
        getattr(xsync, name)(lfp, band=band)


def test_a_coordinate_named_band_is_not_overwritten(lfp):
    with pytest.raises(ValueError, match="Rename it"):
        lfp.rename(task="band").sync.coherence(band=BANDS, by="band")
