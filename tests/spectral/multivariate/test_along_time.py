import numpy as np
import pytest

import xsync
from tests.contract import assert_close, forbid_computing, tiny_blocks
from tests.spectral.multivariate.systems import chain

WINDOWS, WHOLE = xsync.Multitaper(nw=2, window=0.16, step=0.08), xsync.Multitaper(nw=2)
REGIONS = {"a": [0, 1], "b": [2, 3]}
MEASURES = {
    "partial": (xsync.coherence, {"given": [3], "pairs": [(0, 1), (0, 2), (1, 2)]}),
    "partial-all": (xsync.coherence, {"given": "all"}),
    "canonical": (xsync.canonical_coherence, {"regions": REGIONS, "quantity": "mic"}),
    "granger": (xsync.granger, {"quantity": "net"}),
    "conditional": (xsync.granger, {"given": "all", "band": (20, 60), "quantity": "a_to_b"}),
}
each_measure = pytest.mark.parametrize(("measure", "options"), MEASURES.values(), ids=MEASURES)


@pytest.fixture(scope="module")
def sites():
    return chain(0, 3, 480, ((0, 2), (1, 3)), 4)


def by_cut_windows(trial, measure, options):
    frames = np.lib.stride_tricks.sliding_window_view(trial, 32, axis=0)[::16].swapaxes(1, 2)
    frames = np.where(np.isnan(frames).any(axis=1, keepdims=True), np.nan, frames)
    return measure(xsync.from_array(frames, sampling_rate=200), WHOLE, **options).values


@each_measure
def test_windows_stand_for_trials_and_trials_are_averaged(sites, measure, options):
    data = sites.copy()
    data[1, 100:130, 1] = np.nan
    expected = np.array([by_cut_windows(trial, measure, options) for trial in data.values])
    result = measure(data, WINDOWS, over="time", **options)
    assert result.attrs["over"] == "time"
    assert_close(result.values, expected.mean(axis=0), 1e-6)
    with tiny_blocks(), forbid_computing():
        lazy = measure(data.chunk(time=200), WINDOWS, over="time", by="trial", **options)
    assert_close(lazy.values, expected, 1e-6)


@each_measure
def test_the_evoked_response_is_removed_across_trials(sites, measure, options):
    found = measure(sites, WINDOWS, over="time", remove_evoked=True, **options)
    assert_close(found, measure(sites - sites.mean("trial"), WINDOWS, over="time", **options), 1e-6)


def test_one_trial_gives_all_quantities_with_any_transform(sites):
    one = sites[0].astype("f4")
    drives = one.sync.granger(over="time")
    assert drives.net.dims == ("pair", "frequency")
    assert drives.sync.pair(0, 2).net.mean() > 0.02
    found = one.sync.canonical_coherence(
        xsync.Morlet([40, 60]), regions={"a": [0], "b": [2]}, over="time"
    )
    plain = one.sync.coherence(xsync.Morlet([40, 60]), pairs=[(0, 2)], over="time")
    assert_close(found.coherence.values, plain.values, 1e-4)


def test_too_few_windows_are_refused_or_warned_of(sites):
    few = xsync.Fourier(window=1.6, step=0.8)
    with pytest.raises(ValueError, match="windows × tapers"):
        sites.sync.coherence(few, given="all", over="time")
    with pytest.raises(ValueError, match="windows in a trial"):
        sites.sync.granger(few, given="all", over="time")
    with pytest.warns(xsync.AssumptionWarning, match="windows × tapers"):
        sites.sync.canonical_coherence(few, regions=REGIONS, over="time")


def test_shifts_test_one_trial(sites):
    options = {"transform": WINDOWS, "over": "time", "band": (10, 90), "n_resamples": 19, "rng": 0}
    one = chain(0, 1, 2000, ((0, 2),), 3)[0]
    pairs = {"pairs": [(0, 2), (0, 1)], "adjust": "none"}
    test = one.sync.shuffle_test(xsync.granger, quantity="a_to_b", **pairs, **options)
    assert test.significant.values.tolist() == [True, False]
    with pytest.raises(ValueError, match="quantity="):
        one.sync.shuffle_test(xsync.granger, **options)
