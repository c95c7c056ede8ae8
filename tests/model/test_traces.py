"""A trace as ``seed=`` gives what the same signal gives as a site of the recording."""

from functools import partial

import dask
import numpy as np
import pytest

import xsync
from tests.contract import Case, assert_close, forbid_computing, tiny_blocks

SLIDING = xsync.Fourier(window=0.1)
CASES = [
    Case("coherence", xsync.coherence),
    Case("sliding", xsync.imaginary_coherence, {"transform": SLIDING, "by": "condition"}),
    Case("welch", xsync.coherency, {"transform": SLIDING, "over": "time"}),
    Case("evoked", xsync.wpli, {"transform": SLIDING, "over": "time", "remove_evoked": True}),
    Case("plv", xsync.plv, {"band": (20, 40)}),
    Case("phase_difference", xsync.phase_difference, {"band": (20, 40)}),
    Case("correlation", xsync.correlation),
    Case("across", xsync.correlation, {"over": "trial"}),
    Case("ccg", xsync.ccg),
    Case("spike_ccg", xsync.ccg, spikes=True),
    Case("jpsth", xsync.jpsth, spikes=True),
    Case("sttc", xsync.sttc, spikes=True),
    Case("coincidences", xsync.coincidences_per_spike, spikes=True),
    Case("noise_correlation", xsync.noise_correlation, spikes=True),
    Case("rccg", xsync.rccg, spikes=True),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_trace_equals_that_site(case):
    data = case.recording()
    site = data.dims[-1]
    trace, expected = data.sel({site: "b"}), case(data, seed=["b"])
    assert_close(case(data, seed=trace[::-1].T.astype(float)), expected)
    with tiny_blocks(), forbid_computing():
        result = case(data.chunk(time=30), seed=trace.chunk(trial=5))
    assert_close(result, expected)


def test_a_trace_against_spikes_held_as_events():
    times = np.random.default_rng(0).uniform(0, 6, 900)
    options = {"onsets": np.arange(6), "epoch": (0, 1), "bin_size": 0.005}
    dense, events = (
        xsync.from_spike_times(times, np.arange(900) % 3, lazy=lazy, **options).spikes
        for lazy in (False, True)
    )
    for measure in (xsync.ccg, xsync.noise_correlation, xsync.sttc, xsync.coincidences_per_spike):
        assert_close(measure(events, seed=events.sel(unit=1)), measure(dense, seed=[1]))


def test_a_spike_train_as_the_trace_meets_every_channel():
    spikes = Case("", None, spikes=True).recording()
    field = spikes.copy(data=np.random.default_rng(0).random(spikes.shape)).rename(unit="channel")
    both = spikes.drop_vars("area").to_dataset().assign(lfp=field.drop_attrs(deep=False))
    measure = xsync.spike_field_coherence
    assert_close(measure(both, seed=spikes.sel(unit="b")), measure(both, seed=["b"]))
    assert_close(measure(both.lfp, seed=spikes.sel(unit="b")), measure(both, seed=["b"]))


def test_a_continuous_trace_beside_spike_counts_keeps_its_fractions():
    spikes = Case("", None, spikes=True).recording()
    speed = spikes[:, :, 0].copy(data=np.random.default_rng(0).random(spikes.shape[:2]))
    joined = spikes.astype(float)
    joined[:, :, 0] = speed
    for measure in (xsync.noise_correlation, partial(xsync.ccg, normalize="coefficient")):
        expected = measure(joined, seed=["a"]).drop_sel(unit="a")
        assert_close(measure(spikes, seed=speed).drop_sel(unit="a"), expected)


def test_a_faint_mean_keeps_its_digits_beside_a_16_bit_movie():
    rng = np.random.default_rng(0)
    counts = rng.integers(60_000, 60_003, (2000, 20, 20)).astype(np.uint16)
    movie = xsync.from_array(counts, dims=("time", "y", "x"), sampling_rate=100).signal
    trace, corner = movie.mean(["y", "x"]), movie[:, :3, :3]
    for measure in (xsync.correlation, partial(xsync.coherence, over="time")):
        assert_close(measure(corner, seed=trace), measure(corner.astype(float), seed=trace), 1e-4)
    assert dask.is_dask_collection(corner.sync.correlation(seed=trace.chunk()))


def test_a_trace_without_trials_serves_each_and_its_gaps_are_counted():
    data = CASES[0].recording()
    trace = data[0, :, 0].drop_vars("trial")
    expected = data.sync.correlation(seed=trace.expand_dims(trial=12))
    assert_close(data.sync.correlation(seed=trace), expected)
    holed = data[:, :, 0].where(data.trial != data.trial[3])
    result = data.sync.coherence(seed=holed)
    assert_close(result, data.drop_isel(trial=3).sync.coherence(seed=["a"]))
    assert (result.n_trials_used == 11).all()


def test_resampling_takes_the_trace_along():
    data = CASES[0].recording()
    trace, rest = data.sel(channel="a"), data.drop_sel(channel="a")

    def own(data, **options):
        return xsync.coherence(data, **options)

    options = {"band": (20, 40), "n_resamples": 40, "rng": 0}
    expected = data.sync.bootstrap(xsync.coherence, seed=["a"], **options).standard_error[1:]
    for measure in (xsync.coherence, own):
        result = rest.sync.bootstrap(measure, seed=trace[::-1], **options)
        assert_close(result.standard_error, expected)
    expected = data.sync.shuffle_test(xsync.coherence, seed=["a"], **options).null_mean[1:]
    assert_close(rest.sync.shuffle_test(xsync.coherence, seed=trace, **options).null_mean, expected)
    assert rest[0].sync.shuffle_test(
        xsync.correlation, seed=rest[0, :, 0], rng=0, n_resamples=40
    ).estimate[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x[:, 1:], "recording's times"),
        (lambda x: x.assign_coords(time=x.time + 0.005), "recording's times"),
        (lambda x: x.assign_coords(time=x.time * 2), "recording's times"),
        (lambda x: x[1:], "12 trial"),
        (lambda x: x.assign_coords(trial=x.trial + 1), "trial labels"),
        (lambda x: x[2], "drop_vars"),
        (lambda x: x.expand_dims(axis_of_gaze=2), "only the dimensions"),
        (lambda x: x * 1j, "real numbers"),
    ],
)
def test_a_trace_that_does_not_line_up_is_refused(spoil, message):
    data = CASES[0].recording()
    with pytest.raises(ValueError, match=message):
        data.sync.coherence(seed=spoil(data.sel(channel="a")))
