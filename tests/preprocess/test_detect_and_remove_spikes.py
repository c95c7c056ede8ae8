import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import xsync
from tests.contract import assert_close, forbid_computing, tiny_blocks, uneven_chunks

RATE = 30_000


def wideband(n_trials=2, n=24_000):
    """Noise of 1 and 3 units on a slow wave, and where spikes of 25 noise units were planted."""
    random = np.random.default_rng(0)
    planted = np.zeros((n_trials, n, 2))
    for trial, channel in np.ndindex(n_trials, 2):
        planted[trial, random.choice(np.arange(200, n - 200, 150), 30, replace=False), channel] = 1
    shape = -25 * np.exp(-0.5 * (np.arange(-10, 11) / 2.5) ** 2)
    values = signal.convolve(planted, shape[None, :, None], "same") + random.normal(
        size=planted.shape
    )
    slow = 200 * np.sin(np.arange(n) / 500)[:, None]
    return xsync.from_array(values * [1, 3] + slow, sampling_rate=RATE, units="uV"), planted


def test_planted_spikes_are_found_once_each():
    raw, planted = wideband()
    found = raw.sync.detect_spikes(threshold=6)
    where, expected = (np.argwhere(x.swapaxes(1, 2)) for x in (found.spikes.values, planted))
    np.testing.assert_allclose(where, expected, atol=1)
    xr.testing.assert_identical(found.signal, raw.signal)
    sos = signal.butter(4, (600, 6000), "bandpass", fs=RATE, output="sos")
    gain = np.sqrt(np.mean(np.abs(signal.sosfreqz(sos, 4096)[1]) ** 4))
    np.testing.assert_allclose(found.spike_threshold, 6 * gain * np.array([1, 3]), rtol=0.12)
    flipped = (-raw.signal).sync.detect_spikes(threshold=6, sign="positive")
    np.testing.assert_array_equal(flipped.spikes, found.spikes)


@pytest.mark.parametrize("sign", ["negative", "both"])
def test_the_rule_sample_by_sample(sign):
    values = np.random.default_rng(1).normal(size=3000).round(1)
    height = -values if sign == "negative" else abs(values)
    expected = [
        0 < i < 2999
        and height[i] > 1.5
        and all(height[max(i - 5, 0) : i] < height[i])
        and all(height[i : i + 6] <= height[i])
        for i in range(3000)
    ]
    raw = xsync.from_array(values, ["time"], sampling_rate=1000)
    with tiny_blocks():
        found = raw.sync.detect_spikes(
            threshold=3, noise=0.5, band=None, sign=sign, dead_time=0.005
        )
    np.testing.assert_array_equal(found.spikes, expected)


@given(drawn=st.data())
def test_any_chunking(drawn):
    raw = wideband()[0]
    raw.signal[1, 9000:9500, 0] = np.nan
    expected = raw.sync.detect_spikes().sync.remove_spikes()
    chunked = raw.transpose("channel", "time", "trial").chunk(uneven_chunks(drawn.draw, raw.sizes))
    with tiny_blocks(), forbid_computing():
        lazy = chunked.sync.detect_spikes().sync.remove_spikes()
    assert len(lazy.signal.chunksizes["time"]) > 1
    assert_close(lazy.compute(), expected)
    for name in ("signal", "spikes"):
        np.testing.assert_array_equal(expected[name].isnull(), raw.signal.isnull())


def test_a_dead_channel_has_no_threshold_and_spoils_no_other():
    raw = wideband()[0]
    expected = raw.sync.detect_spikes()
    raw.signal[..., 0] = 7
    found = raw.sync.detect_spikes()
    assert found.spikes[..., 0].isnull().all()
    xr.testing.assert_identical(found.isel(channel=1), expected.isel(channel=1))


def test_a_known_noise_level_goes_by_label():
    raw = wideband()[0]
    expected = raw.sync.detect_spikes()
    found = raw.sync.detect_spikes(noise=expected.spike_threshold[::-1] / 4)
    xr.testing.assert_identical(found, expected)


def test_removal_is_the_thesis_32_samples():
    values = np.random.default_rng(0).normal(size=30_000)
    times = [3, 500, 520, *range(1000, 29_000, 97), 29_995]
    raw = xsync.from_array(values, ["time"], sampling_rate=RATE)
    raw["spikes"] = "time", np.isin(np.arange(30_000), times)
    intact = np.setdiff1d(np.arange(30_000), np.add.outer(times, np.arange(-10, 22)))
    with tiny_blocks():
        result = raw.chunk(time=999).sync.remove_spikes()
    assert_close(result.signal, np.interp(np.arange(30_000), intact, values[intact]))


def test_no_line_crosses_a_gap_or_an_endless_burst():
    values, spikes = np.arange(3000.0), np.zeros(3000)
    values[100], spikes[[99, 2900]], spikes[1000:1200] = np.nan, 1, 1
    raw = xsync.from_array(values, ["time"], sampling_rate=1000).assign(spikes=("time", spikes))
    expected = values.copy()
    expected[98:100], expected[101], expected[999:1202] = 97, 102, np.nan
    with tiny_blocks():
        assert_close(raw.sync.remove_spikes(epoch=(-0.001, 0.003)).signal[:999], expected[:999])
        assert_close(raw.sync.remove_spikes(epoch=(-0.001, 0.003)).signal, expected)


def test_sorted_units_are_removed_from_their_own_channel():
    raw = xsync.from_array(np.zeros((300, 3)), ("time", "channel"), sampling_rate=RATE)
    raw.signal[[50, 150]] = 9
    units = xsync.from_spike_times(
        {7: [50 / RATE], 8: [150 / RATE]}, epoch=(0, 0.01), bin_size=1 / RATE
    )
    result = raw.sync.remove_spikes(units.assign_coords(channel=("unit", [2, 0])))
    assert result.signal[[50, 150]].values.tolist() == [[9, 9, 0], [0, 9, 9]]
    with pytest.raises(ValueError, match="'channel' coordinate"):
        raw.sync.remove_spikes(units)
    with pytest.raises(ValueError, match="300 samples at 30000 Hz.*10 samples at 1000 Hz"):
        raw.sync.remove_spikes(units.sync.downsample(1000))
    with pytest.raises(ValueError, match="detect_spikes first"):
        raw.sync.remove_spikes()


def test_removal_takes_the_spikes_out_of_the_field_potential():
    raw, planted = wideband()
    raw["signal"] = raw.signal - 200 * np.sin(raw.time * RATE / 500)
    found = raw.sync.detect_spikes(threshold=6)
    at_spikes = planted.reshape(2, -1, 30, 2).sum(axis=2) > 0
    dirty, clean = (
        x.sync.downsample(1000).signal.values for x in (found, found.sync.remove_spikes())
    )
    assert dirty[at_spikes].mean() < -4
    assert abs(clean[at_spikes].mean()) < 0.4


def test_the_steps_and_a_coupling_run_on_worker_processes(cluster):
    def run(raw):
        clean = raw.sync.detect_spikes().sync.remove_spikes().sync.downsample(1000)
        return clean.sync.bandpass((30, 200)).sync.cut_segments(0.2).sync.spike_field_ppc()

    raw = wideband(n_trials=1)[0]
    assert_close(run(raw.chunk(time=5000)).compute(scheduler=cluster), run(raw))


def test_detection_replaces_only_its_own_spikes():
    raw, planted = wideband(1, 6000)
    again = raw.sync.detect_spikes(threshold=3).sync.detect_spikes(threshold=6)
    assert again.spikes.sum() == planted.sum()
    with pytest.raises(ValueError, match="would be lost"):
        raw.assign(spikes=(("trial", "time", "unit"), planted)).sync.detect_spikes()
