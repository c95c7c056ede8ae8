"""Ways in and out: arrays, spike times, files and stores."""

from xsync.io.arrays import from_array
from xsync.io.mne_epochs import from_mne, to_mne
from xsync.io.spike_table import read_spike_table
from xsync.io.spike_times import from_spike_times
from xsync.io.store import open_recording, save
from xsync.io.tiff import read_tiff

__all__ = [
    "from_array",
    "from_mne",
    "from_spike_times",
    "open_recording",
    "read_spike_table",
    "read_tiff",
    "save",
    "to_mne",
]
