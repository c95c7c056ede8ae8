"""``compare`` answers to coupling, and not to rate or gain."""

from functools import partial

import numpy as np
import pytest

import xsync
from tests.calibration import conditions, rate
from tests.contract import assert_close, forbid_computing, tiny_blocks

TASK = {"factor": "task", "between": (0, 1), "n_resamples": 39, "rng": 0}
FOURIER = {"transform": xsync.Fourier(fmin=20, fmax=26)}
SIZES = {"sizes": (5, 8), "n_strata": 3}
SPECTRAL = {
    "coherence": partial(xsync.coherence, **FOURIER),
    "centred": partial(xsync.coherence, remove_evoked=True, **FOURIER),
    "imaginary": partial(xsync.imaginary_coherence, **FOURIER),
    "wpli": partial(xsync.wpli, **FOURIER),
    "plv": partial(xsync.plv, remove_evoked=True, **FOURIER),
    "slope": partial(xsync.phase_slope_index, band=(20, 26), **FOURIER),
    "envelope": partial(xsync.envelope_correlation, **FOURIER),
    "ccg": partial(xsync.ccg, max_lag=0.02),
    "uncorrected": partial(xsync.ccg, max_lag=0.02, correction="none"),
}
SPIKING = {
    "noise": xsync.noise_correlation,
    "ccg": partial(xsync.ccg, max_lag=0.02),
    "jitter": partial(xsync.ccg, max_lag=0.02, correction="jitter"),
    "rccg": partial(xsync.rccg, half_width=[0.01, 0.02]),
    "sttc": xsync.sttc,
    "jpsth": partial(xsync.jpsth, bin_size=0.5),
}


def fields(**planted):
    data = conditions.fields(np.random.default_rng(0), **SIZES, **planted)
    return data.to_dataarray().isel(variable=0, channel=slice(5), drop=True)


def spikes(**planted):
    return conditions.spikes(np.random.default_rng(0), **SIZES, **planted).spikes[..., :5]


def by_hand(data, measure, **options):
    first, second = (measure(data.isel(trial=data.task == side), **options) for side in (0, 1))
    return first - second.values


@pytest.mark.parametrize("name", SPECTRAL)
def test_gain_changes_no_p_value(name):
    runs = [fields(gain=gain).sync.compare(SPECTRAL[name], **TASK) for gain in ((1, 1), (1, 8))]
    assert_close(runs[1].difference, runs[0].difference)
    if "remove_evoked" not in SPECTRAL[name].keywords and name != "ccg":
        assert_close(runs[1].p_value, runs[0].p_value)
    assert not runs[1].significant.any()


@pytest.mark.parametrize(
    ("make", "measure", "sites"),
    [
        *((partial(fields, gain=(1, 3), evoked=1), m, {}) for m in SPECTRAL.values()),
        *((partial(spikes, evoked=1), m, {}) for m in SPIKING.values()),
        (partial(fields, gain=(1, 3)), SPECTRAL["coherence"], {"seed": [0, 1, 2]}),
        (spikes, SPIKING["ccg"], {"regions": {"one": [0, 1], "other": [2, 3, 4]}}),
    ],
)
def test_the_difference_is_the_recorded_one_under_any_chunking(make, measure, sites):
    data = make().astype(float)
    data[3, :, 1] = np.nan
    options = {"within": "stimulus", **sites}
    run = partial(xsync.compare, measure=measure, **TASK, **options, keep_resamples=True)
    result = run(data)
    assert_close(result.difference, by_hand(data, measure, **options))
    with forbid_computing(), tiny_blocks():
        lazy = run(data.chunk(dict(zip(data.dims, (7, 33, 2), strict=True))))
    assert_close(lazy.compute(), result)


def test_a_pair_is_thinned_alike_alone_and_among_others():
    run = partial(spikes().sync.compare, xsync.sttc, **TASK, keep_resamples=True)
    assert_close(run(pairs=[(1, 3)]).resamples[0], run().resamples.sync.pair(1, 3))


@pytest.mark.parametrize(
    "name",
    [
        "coherence, gain 2",
        "noise correlation, 10 against 40 Hz",
        "r_CCG, 10 against 40 Hz",
        "r_CCG, one modulated PSTH",
        "spike-field PPC, 10 against 40 Hz",
    ],
)
def test_rate_and_gain_alone_are_not_found(name):
    assert rate(conditions.NULL[name], 100) <= 0.12


def test_equal_coupling_is_not_found_though_thinning_lowers_it():
    same = conditions.row(conditions.spikes, xsync.rccg, conditions.WIDTH, shared=(0.4, 0.4))
    assert rate(same, 50) <= 0.12


def test_a_change_of_coupling_is_found_beside_one_of_rate():
    more = conditions.row(conditions.spikes, xsync.rccg, conditions.WIDTH, shared=(0.4, 0))
    assert rate(more, 50) > 0.9


@pytest.mark.parametrize(
    "measure",
    [
        xsync.coincidences_per_spike,
        xsync.pair_rate,
        partial(xsync.ccg, max_lag=0, correction="none"),
        partial(xsync.ccg, max_lag=0, normalize="none"),
    ],
)
def test_a_measure_that_is_made_of_rates_still_finds_them(measure):
    data = spikes(rate=(10, 80), shared=(0.5, 0.5))
    assert data.sync.compare(measure, **TASK, pairs=[(0, 1)]).significant.all()
