"""Ways in and out: arrays, spike times, files and stores."""

from xsync.io.arrays import from_array
from xsync.io.blk import read_blk
from xsync.io.fieldtrip import read_fieldtrip
from xsync.io.matlab import read_mat
from xsync.io.micam import read_micam
from xsync.io.mne_epochs import from_mne, to_mne
from xsync.io.neo_objects import from_neo
from xsync.io.nwb import read_nwb
from xsync.io.phy import read_phy
from xsync.io.pynapple_objects import from_pynapple
from xsync.io.spike_table import read_spike_table
from xsync.io.spike_times import from_spike_times
from xsync.io.store import open_recording, save
from xsync.io.tiff import read_tiff

__all__ = [
    "from_array",
    "from_mne",
    "from_neo",
    "from_pynapple",
    "from_spike_times",
    "open_recording",
    "read_blk",
    "read_fieldtrip",
    "read_mat",
    "read_micam",
    "read_nwb",
    "read_phy",
    "read_spike_table",
    "read_tiff",
    "save",
    "to_mne",
]
