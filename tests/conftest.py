"""Real recordings, read in place from a folder beside the checkout."""

import os
from pathlib import Path

import hypothesis
import numpy as np
import pandas as pd
import pytest

import xsync

hypothesis.settings.register_profile(
    "quick", max_examples=4, deadline=None, derandomize=True, database=None
)
hypothesis.settings.load_profile("quick")

# Even without a dashboard the scheduler serves HTTP, by default on one port for all clusters.
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="session")
def data_folder():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("XSYNC_DATA", default))
    if not (folder / "MANIFEST.tsv").exists():
        # CI has the recordings, so a skip there would hide a fault.
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"the public recordings are not at {folder}; set XSYNC_DATA")
    return folder


@pytest.fixture(scope="session")
def v1(data_folder):
    """Macaque V1 spikes (Berens & Ecker)."""
    spikes = pd.read_csv(data_folder / "berens-v1-csv" / "nds_cl_4_spiketimes.csv")
    stimuli = pd.read_csv(data_folder / "berens-v1-csv" / "nds_cl_4_stimulus.csv")
    return xsync.from_spike_times(
        spikes.SpikeTimes / 1000,
        spikes.Neuron,
        onsets=stimuli.StimOnset / 1000,
        epoch=(0, 2),
        bin_size=0.001,
        trials={"direction": stimuli.Dir},
    )


@pytest.fixture(scope="session")
def eeg_epochs(data_folder):
    """Scalp EEG (SCCN, EEGLAB sample data)."""
    import mne

    path = data_folder / "eeglab-sample" / "eeglab_data_epochs_ica.set"
    return mne.read_epochs_eeglab(path, verbose="error")


@pytest.fixture(scope="session")
def eeg(eeg_epochs):
    values = np.swapaxes(eeg_epochs.get_data(), 1, 2)
    return xsync.from_array(
        values, sampling_rate=128, start=-1, coords={"channel": eeg_epochs.ch_names}
    )


@pytest.fixture(scope="session")
def mouse_blanks(data_folder):
    """Twenty blank trials of mouse VSDI (Lim & LeDue), in memory."""
    return xsync.read_tiff(data_folder / "lim-mouse-vsd" / "NO*.tif", sampling_rate=150).compute()


@pytest.fixture(params=["memory", "zarr"])
def route(request, tmp_path):
    """Pass a recording on as it is, or through a store."""

    def through(data):
        if request.param == "memory":
            return data
        xsync.save(data, tmp_path / "recording.zarr")
        return xsync.open_recording(tmp_path / "recording.zarr")

    return through


@pytest.fixture(scope="session")
def cluster():
    """A client of two worker processes on loopback. It is not the default scheduler."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client
