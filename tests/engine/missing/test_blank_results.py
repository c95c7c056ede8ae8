import pickle

import numpy as np
import pytest

import xsync
from tests.contract import assert_close, forbid_computing, tiny_blocks


@pytest.fixture
def spikes():
    return xsync.simulate.spikes(n_units=3, n_trials=10, duration=0.3, rate=80, rng=0).spikes * 1.0


def told(reason):
    return pytest.warns(xsync.AssumptionWarning, match=f"Every value of .* is NaN.*{reason}")


def blanked(data):
    return data.where((data.time < 0.1) | (data.time > 0.11))


@pytest.mark.parametrize(
    "name", ["ccg", "noise_correlation", "coherence", "power", "fano_factor", "acg", "pair_rate"]
)
def test_a_gap_in_every_trial(spikes, name):
    with told(r"Every trial has a gap \(NaN\), and this analysis leaves such a trial out"):
        assert getattr(xsync, name)(blanked(spikes)).isnull().all()


def test_each_reason_is_named(spikes):
    with told("longer than the recorded stretches"):
        blanked(spikes).sync.coherence(xsync.Fourier(window=0.25, step=0.01))
    with told("no spike at unit 1"):
        spikes.where(spikes.unit != 1, 0).sync.ccg(pairs=[(0, 1)])
    with told("constant at channel 0"):
        spikes.where(spikes.unit > 0, 7).rename("v").rename(unit="channel").sync.coherence(seed=[0])
    with told("Every sample is NaN at unit 0, 2"):
        spikes.where(spikes.unit == 1).sync.sttc()
    with told("as few as 3 of 10 trials"):
        spikes.where(spikes.trial % 3 == spikes.unit).sync.noise_correlation()
    with told("undefined for these data"):
        spikes.copy(data=np.repeat(spikes.values[:1], 10, axis=0)).sync.noise_correlation()
    with told("no spike at unit 0|constant at unit 0"):
        (spikes[..., :1] * 0).sync.spike_field_coherence(field=spikes.rename("v").rename(unit="c"))


def test_lazy_input_is_told_on_each_computing(spikes):
    with forbid_computing(), tiny_blocks():
        result = blanked(spikes).chunk(unit=1).sync.ccg(seed=[0])
    assert result.data.npartitions > 1
    for _ in range(2):
        with told("Every trial has a gap") as caught:
            result.compute()
        assert len(caught) == 1
    with told("Look for gaps"):
        pickle.loads(pickle.dumps(result)).compute()


def test_resampling_is_told(spikes):
    with told("Every trial has a gap"):
        blanked(spikes).sync.shuffle_test(xsync.noise_correlation, n_resamples=40, rng=0)


def test_one_value_is_enough_for_silence(spikes):
    spikes[..., 0] = np.nan
    with tiny_blocks():
        lazy = spikes.chunk(unit=1).sync.ccg(seed=[1])
    for result in (lazy.compute(), spikes.sync.ccg(), spikes.sync.firing_rate()):
        assert result.isnull().any()
        assert result.notnull().any()


def test_a_rate_comes_from_the_recorded_time_where_most_trials_have_a_gap(spikes):
    data = spikes.copy()
    data[:9, 100:110, 0] = data[:2, 100:110, 1] = np.nan
    expected = [np.nanmean(data[..., 0]), data[2:, :, 1].mean(), data[..., 2].mean()]
    for source in (data, data.chunk(trial=3, time=70)):
        assert_close(source.sync.firing_rate(), np.multiply(expected, 1000))
    assert data.sync.firing_rate().n_trials_used.values.tolist() == [10, 8, 10]
