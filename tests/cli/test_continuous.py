"""Continuous recordings on the command line."""

import mne
import numpy as np

import xsync
from tests.cli.test_commands import run as run
from tests.io.continuous import writers
from tests.io.continuous.writers import counts


def test_flat_binary_is_named_and_converted(run, tmp_path):
    counts(500, 4).tofile(tmp_path / "continuous.dat")
    status, said = run("info continuous.dat")
    assert status == 0
    assert "flat binary" in said
    assert "--n-channels, --dtype, --sampling-rate, --gain" in said
    status, said = run("convert continuous.dat a.zarr --n-channels 4")
    assert status == 1
    assert "--dtype, --sampling-rate, --gain for flat binary" in said
    options = "--n-channels 4 --dtype int16 --sampling-rate 1000 --gain 2"
    assert run(f"convert continuous.dat a.zarr {options}")[0] == 0
    np.testing.assert_array_equal(xsync.open_recording("a.zarr").signal, counts(500, 4) * 2)


def test_text_of_the_same_name_is_still_a_table(run, tmp_path):
    for encoding in ("utf-8", "utf-16"):
        (tmp_path / "spikes.dat").write_text("unit time\n1 0.5\n2 0.7\n", encoding)
        assert "spike tables" in run("info spikes.dat")[1]


def test_streams_are_listed_and_chosen(run, tmp_path):
    writers.spikeglx(tmp_path / "run", counts(600, 5))
    writers.spikeglx(tmp_path / "run", counts(50, 5), "lf")
    (tmp_path / "run/notes.txt").write_text("mouse 7")
    status, said = run("info run")
    assert status == 0
    assert "'imec0.lf' (4 channel(s) at 2500 Hz)" in said
    assert "needs       --stream" in said
    assert "in uV" in run("info run --stream lf")[1]
    assert run("convert run a.zarr --stream imec0.lf")[0] == 0
    assert xsync.open_recording("a.zarr").signal.shape == (50, 4)


def test_fif_is_raw_or_epochs(run, tmp_path):
    raw = mne.io.RawArray(counts(400, 2).T, mne.create_info(2, 100, "eeg"), verbose="error")
    raw.save(tmp_path / "a.fif", verbose="error")
    mne.make_fixed_length_epochs(raw, verbose="error").save(tmp_path / "b.fif", verbose="error")
    assert "time: 400, channel: 2" in run("info a.fif")[1]
    assert "trial: 4" in run("info b.fif")[1]
