"""Files of acquisition systems, against what was written and against Neo's own reading."""

import neo
import numpy as np
import pytest

import xsync
from tests.io.continuous import writers
from tests.io.continuous.checks import assert_holds, events, opened, paused
from tests.io.continuous.writers import counts

# Microvolts of one count of a Neuropixels 1.0 probe at a gain of 500.
STEP = 0.6e6 / 512 / 500
FLAT = {"n_channels": 3, "dtype": "int16", "sampling_rate": 1000, "gain": 0.5}


def by_neo(raw, stream=0, segment=0):
    raw.parse_header()
    values = raw.get_analogsignal_chunk(0, segment, stream_index=stream)
    return raw.rescale_signal_raw_to_float(values, stream_index=stream)


@pytest.mark.parametrize("dtype", ["int16", ">i2", "float64"])
def test_flat_binary(tmp_path, dtype):
    values = counts(1001, 3)
    values.astype(dtype).tofile(file := tmp_path / "probe.dat")
    data = opened(file, **FLAT | {"dtype": dtype, "gain": [0.5, 1, 2]})
    assert_holds(data, values * [0.5, 1, 2], 1000, None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict.fromkeys(FLAT), "n_channels=, dtype=, sampling_rate=, gain= for flat binary"),
        ({"gain": None}, "Expected gain= for flat binary"),
        ({"n_channels": 4}, "a multiple of 8 bytes"),
        ({"n_channels": 0}, "n_channels"),
        ({"dtype": "text"}, "dtype"),
        ({"gain": [1, 2]}, "gain"),
        ({"sampling_rate": -1}, "sampling_rate"),
        ({"segment": 1}, "segment from 0 to 0"),
    ],
)
def test_flat_binary_is_never_guessed(tmp_path, change, message):
    counts(1001, 3).tofile(file := tmp_path / "probe.dat")
    with pytest.raises(ValueError, match=message):
        xsync.read_continuous(file, **FLAT | change)


def test_hours_at_30_khz_open_without_labels_in_memory(tmp_path):
    with (file := tmp_path / "long.dat").open("wb") as handle:
        handle.truncate(2 * 30_000 * 3 * 3600)
    data = xsync.read_continuous(file, n_channels=1, dtype="int16", sampling_rate=30_000, gain=1)
    trial = data.sync.downsample(1000).sync.cut_trials([10_000.0], epoch=(0, 0.1))
    assert trial.signal.shape == (1, 100, 1)
    assert data.signal.sel(time=10_000.0).values.tolist() == [0]


def test_spikeglx(tmp_path):
    ap, lf, word = counts(3000, 5), counts(250, 5, 1), np.zeros(1000, int)
    word[100:150], word[400:420], word[990:] = 1, 512, 1
    file = writers.spikeglx(tmp_path / "run_g0_imec0", ap)
    writers.spikeglx(file.parent, lf, "lf", first=750)
    writers.nidq(tmp_path, word)
    data = opened(file)
    assert_holds(data, ap[:, :4] * STEP * [1, 1, 1, 0.5], 30000, "uV")
    theirs = by_neo(neo.rawio.SpikeGLXRawIO(file.parent))
    np.testing.assert_allclose(data.signal[:, :3], theirs[:, :3], rtol=1e-6)
    assert data.channel.values[data.bad].tolist() == ["AP191"]
    assert (data.y.values.tolist(), data.y.units) == ([0, 0, 1900, 2000], "µm")
    assert events(data) == [("XD0", 0.01), ("XD9", 0.04), ("XD0", 0.099)]
    np.testing.assert_allclose(data.event_duration, [0.005, 0.002, np.nan])
    assert_holds(opened(tmp_path, stream="lf"), lf[:, :4] * STEP * [2, 2, 2, 1], 2500, "uV")
    assert_holds(opened(file, stream="imec0.ap-SYNC"), ap[:, 4:], 30000, None)
    assert_holds(opened(tmp_path, stream="nidq"), np.full((1000, 1), 2.5), 10000, "V")
    with pytest.raises(ValueError, match=r"'imec0.ap' \(4 channel.*'imec0.lf'.*stream="):
        opened(tmp_path)
    with pytest.raises(ValueError, match="which has a header"):
        opened(file, gain=2)


def test_spikeglx_triggers_keep_their_pause_and_runs_stay_apart(tmp_path):
    values, options = counts(600, 2), {"channels": (0, 1)}
    writers.spikeglx(tmp_path, values[:400], **options)
    file = writers.spikeglx(tmp_path, values[400:], run="run_g0_t1", first=9500, **options)
    assert_holds(opened(tmp_path), paused(values, 400, 100) * STEP, 30000, "uV")
    writers.spikeglx(tmp_path, values, run="z_g0_t0", first=20000, **options)
    with pytest.raises(ValueError, match=r"segments on one clock.*segment="):
        opened(tmp_path)
    assert_holds(opened(tmp_path, segment=2), values * STEP, 30000, "uV")
    file.write_bytes(file.read_bytes()[:400])
    with pytest.warns(UserWarning, match="400 of the 800 bytes"):
        assert_holds(opened(file), values[400:500] * STEP, 30000, "uV")


@pytest.mark.parametrize("old", [False, True], ids=["0.6", "0.5"])
def test_open_ephys(tmp_path, old):
    values, numbers = counts(900, 3), np.r_[5000:5400, 5450:5950]
    edges = [(5100, 1), (5110, 2), (5120, -1), (5500, 1)]
    file = writers.open_ephys(tmp_path, values, numbers, edges, old=old)
    for path in (tmp_path, file, file.parents[2] / "structure.oebin"):
        data = opened(path)
        assert_holds(data, paused(values[:, :2], 400, 50) * 0.195, 1000, "uV", 5)
        assert events(data) == [("TTL: 1", 5.1), ("TTL: 2", 5.11), ("TTL: 1", 5.5)]
    theirs = by_neo(neo.rawio.OpenEphysBinaryRawIO(tmp_path))
    np.testing.assert_array_equal(data.signal.dropna("time"), theirs)
    adc = paused(values[:, 2:], 400, 50) * 0.00015
    assert_holds(opened(tmp_path, stream="ADC"), adc, 1000, "V", 5)


def test_open_ephys_joins_recordings_but_not_experiments(tmp_path):
    values = counts(200, 2)
    writers.open_ephys(tmp_path, values[:100], np.arange(100), [(5, 1)])
    file = writers.open_ephys(tmp_path, values[100:], np.arange(300, 400), [(310, 1)], recording=2)
    assert_holds(opened(tmp_path), paused(values[:, :1], 100, 200) * 0.195, 1000, "uV")
    assert events(opened(tmp_path)) == [("TTL: 1", 0.005), ("TTL: 1", 0.31)]
    assert_holds(opened(file), values[100:, :1] * 0.195, 1000, "uV", 0.3)
    writers.open_ephys(tmp_path, values, np.arange(900, 1100), [(905, 1)], experiment=2)
    with pytest.raises(ValueError, match="segments on one clock"):
        opened(tmp_path)


def test_open_ephys_legacy(tmp_path):
    values = counts(4096, 2)
    writers.open_ephys_legacy(tmp_path, values, [1000, 2024, 3048, 4500], [(1200, 1), (1300, 0)])
    data = opened(tmp_path)
    assert_holds(data, paused(values, 3072, 428) * 0.195, 1000, "uV", 1)
    theirs = by_neo(neo.rawio.OpenEphysRawIO(tmp_path))
    np.testing.assert_allclose(data.signal[:3072], theirs[:3072], rtol=1e-6)
    assert events(data) == [("TTL: 1", 1.2)]


def test_neuroscope(tmp_path):
    wide, lfp, step = counts(1600, 3), counts(100, 3, 1), 20 / 2**16
    writers.neuroscope(tmp_path, wide, lfp)
    data = opened(tmp_path / "rat.dat")
    assert_holds(data, wide * step, 20000, "mV")
    np.testing.assert_array_equal(
        data.signal, by_neo(neo.rawio.NeuroScopeRawIO(tmp_path / "rat.dat"))
    )
    assert (data.bad.values.tolist(), data.group.values.tolist()) == ([1, 0, 0], [1, 1, 0])
    for data in (opened(tmp_path / "rat.lfp"), opened(tmp_path, stream="lfp")):
        assert_holds(data, lfp * step, 1250, "mV")


def test_blackrock(tmp_path):
    values = counts(900, 2)
    file = writers.blackrock(tmp_path / "a.ns2", [(300, values[:500]), (18300, values[500:])])
    data = opened(file)
    assert_holds(data, paused(values, 500, 100) / 4, 1000, "uV", 0.01)
    assert data.channel.values.tolist() == ["elec1", "elec2"]
    theirs = by_neo(neo.rawio.BlackrockRawIO(file, gap_tolerance_ms=1), segment=1)
    np.testing.assert_array_equal(opened(file, segment=1).signal, theirs)
    reset = writers.blackrock(tmp_path / "b.ns2", [(300, values[:500]), (0, values[500:])])
    with pytest.raises(ValueError, match="segments on one clock"):
        opened(reset)


def test_plexon(tmp_path):
    values = counts(1000, 2)
    blocks = [(400, values[:300]), (12400, values[300:450]), (20400, values[450:])]
    data = opened(file := writers.plexon(tmp_path / "a.plx", blocks, 8000))
    assert_holds(data, paused(values, 450, 50) * 5000 / 32768 / 1000, 1000, "mV", 0.01)
    theirs = by_neo(neo.rawio.PlexonRawIO(str(file), progress_bar=False))
    np.testing.assert_array_equal(data.signal[:300], theirs[:300])
    assert events(data)[0] == ("Strobed: 42", 0.2)


def test_neuralynx(tmp_path):
    values, stamps = counts(2048, 2), 10**9 + np.array([0, 256_000, 1_000_000, 1_256_000])
    writers.neuralynx(tmp_path, values, stamps, 10**9 + 1_100_000)
    data, expected = opened(tmp_path), paused(values, 1024, 976) * -0.5
    assert_holds(data, expected, 2000, "uV")
    theirs = by_neo(neo.rawio.NeuralynxRawIO(tmp_path, gap_tolerance_ms=1))
    np.testing.assert_array_equal(data.signal[:1024], theirs)
    one = opened(tmp_path / "CSC2.ncs")
    assert_holds(one, expected[:, 1:], 2000, "uV")
    assert events(one) == events(data) == [("Events event_id=11 ttl=1: reward", 1.1)]


def test_neuralynx_whose_clock_is_not_the_nominal_one(tmp_path):
    stamps = 10**9 + 256_100 * np.arange(40)
    writers.neuralynx(tmp_path, counts(40 * 512, 1), stamps, 10**9)
    data = opened(tmp_path)
    last = data.time.values[np.isfinite(data.signal.values[:, 0])][-512]
    assert last == pytest.approx(39 * 0.2561, abs=0.00026)


def test_intan(tmp_path):
    values, word = counts(1280, 3), np.zeros(1280, int)
    word[200:300], word[700:740] = 8, 1
    data = opened(file := writers.intan(tmp_path / "a.rhd", values, word))
    np.testing.assert_allclose(data.signal, values * 0.195, atol=1e-3)
    assert_holds(data, by_neo(neo.rawio.IntanRawIO(file)), 20000, "uV")
    assert events(data) == [("DIN-003", 0.01), ("DIN-000", 0.035)]
    broken = writers.intan(tmp_path / "b.rhd", values, word, np.r_[0:640, 1000:1640])
    with pytest.raises(ValueError, match="jumps at the samples 640"):
        opened(broken)


def test_another_of_neos_formats(tmp_path):
    header = "MC_DataTool binary conversion\r\nVersion 2\r\nfile\r\nSample rate = 1000\r\n"
    header += "ADC zero = 32768\r\nEl = 0.1µV/AD\r\nStreams = El_01;El_02\r\nEOH\r\n"
    values = counts(500, 2)
    (file := tmp_path / "a.raw").write_bytes(
        header.encode("cp1252") + (values.astype(int) + 32768).astype("<u2").tobytes()
    )
    assert_holds(opened(file), by_neo(neo.rawio.RawMCSRawIO(str(file))), 1000, "uV")


@pytest.mark.parametrize("name", ["a.ns5", "a.rhd", "a.plx", "a.edf", "a.vhdr", "a.unknown"])
def test_a_damaged_file_is_named(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(range(100)))
    with pytest.raises(ValueError, match=name):
        xsync.read_continuous(tmp_path / name)
