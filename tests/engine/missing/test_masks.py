"""Products with a validity mask give what each pair gives on its own trials."""

import itertools

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import assert_close
from xsync.engine import evaluate

FOURIER = {"transform": xsync.Fourier(fmin=10, fmax=40)}
TAPERS = {"transform": xsync.Multitaper(2, fmin=10, fmax=40)}
FIELDS = [
    ("coherence", TAPERS),
    ("coherence", {**FOURIER, "debiased": True, "remove_evoked": True}),
    ("coherency", {**TAPERS, "remove_evoked": True}),
    ("imaginary_coherence", FOURIER),
    ("phase_slope_index", {"band": (10, 40)}),
    ("plv", {"band": (20, 40)}),
    ("plv", TAPERS),
    ("ppc", FOURIER),
    ("ppc", {**TAPERS, "remove_evoked": True}),
    ("plv", {"band": (20, 40), "remove_evoked": True}),
    ("wpli", {**FOURIER, "remove_evoked": True}),
    ("wpli", {**TAPERS, "debiased": True}),
    ("pli", FOURIER),
    ("connectivity", FOURIER),
    *(
        ("envelope_correlation", {"band": (20, 40), "over": over, "orthogonalize": apart})
        for over, apart in itertools.product(("trial", "time"), (False, True))
    ),
    *(("ccg", {"correction": name}) for name in ("shuffle", "excitability", "none")),
]
SPIKES = [
    *(("ccg", {"max_lag": 0.01, "correction": name}) for name in ("shuffle", "psth", "none")),
    ("ccg", {"max_lag": 0.01, "correction": "interval_jitter", "normalize": "none"}),
    ("ccg", {"max_lag": 0.01, "normalize": "none"}),
    ("ccg", {"max_lag": 0.01, "normalize": "coefficient"}),
    ("noise_correlation", {"outlier_sd": 1.5}),
    ("signal_correlation", {}),
    ("pair_rate", {}),
    ("sttc", {"half_width": [0.002, 0.005]}),
    ("coincidences_per_spike", {}),
    ("rccg", {"half_width": [0.002, 0.01]}),
    ("synchrony_strength", {"half_width": 0.005}),
    ("correlation_strength", {"half_width": 0.005}),
]


def holed(data):
    """Six sites that lack a third of their trials; one has 3 left, and one is silent."""
    there = np.random.default_rng(1).random((24, 6)) > 0.3
    there[3:, 4] = False
    data[..., 5] = 0
    data = data.assign_coords(side=("trial", np.resize([0, 1, 2, 3, 0, 1, 2], 24)))
    return data.where(xr.DataArray(there, dims=("trial", data.dims[-1])))


def fields():
    options = {"duration": 0.5, "sampling_rate": 200, "coherence": 0.5, "lag": 0.005, "evoked": 1}
    return holed(xsync.simulate.field_potentials(n_channels=6, n_trials=24, rng=0, **options).lfp)


def spikes():
    options = {"duration": 0.3, "rate": 30, "synchrony": 0.3, "lag": 0.002}
    return holed(xsync.simulate.spikes(n_units=6, n_trials=24, rng=0, **options).spikes)


def both_ways(monkeypatch, call):
    """Return the result by masks, with the other route barred, and that of the other route."""
    with monkeypatch.context() as patch:
        patch.setattr(evaluate, "_FEW_SETS", 1)
        patch.setattr(evaluate, "_shared_trials", None)
        masked = call()
    with monkeypatch.context() as patch:
        patch.setattr(evaluate, "has_route", lambda statistic: False)
        return masked, call()


@pytest.mark.parametrize("sites", [{}, {"seed": [0, 3], "within": "side"}], ids=["pairs", "map"])
@pytest.mark.parametrize(
    ("make", "name", "options"),
    [(fields, *case) for case in FIELDS] + [(spikes, *case) for case in SPIKES],
)
def test_masks_equal_the_pair_by_pair_route(monkeypatch, make, name, options, sites):
    if name == "signal_correlation":
        sites = {"stimulus": "side", "seed": sites.get("seed")}
    data = make()
    assert_close(*both_ways(monkeypatch, lambda: getattr(xsync, name)(data, **options, **sites)))


@pytest.mark.parametrize("name", ["coherence", "plv"])
def test_windows_that_lack_different_trials(monkeypatch, name):
    data, sliding = fields(), xsync.Fourier(window=0.1, step=0.05)
    data = data.where(np.random.default_rng(2).random(data.shape) > 0.01)
    assert_close(*both_ways(monkeypatch, lambda: getattr(xsync, name)(data, sliding)))


@pytest.mark.parametrize(
    ("name", "options"), [("coherence", {"remove_evoked": True}), ("coherence", {}), ("ccg", {})]
)
@pytest.mark.parametrize(("gain", "level"), [(1e-15, 0), (1, 1000)])
def test_float32_of_any_scale(name, options, gain, level):
    data = (fields() * gain + level).astype(np.float32)
    result = getattr(xsync, name)(data, **options)
    own = data.isel(channel=[0, 1]).dropna("trial").astype(float)
    assert_close(result.sync.pair(0, 1), getattr(xsync, name)(own, **options)[0], 1e-4)


def test_raw_counts_stay_exact(monkeypatch):
    data = spikes()
    masked, plain = both_ways(
        monkeypatch, lambda: data.sync.ccg(correction="none", normalize="count")
    )
    np.testing.assert_array_equal(masked, plain)
