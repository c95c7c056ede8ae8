"""Ways in and out: arrays, spike times, files and stores."""

from xsync.io.arrays import from_array
from xsync.io.cameras.blk import read_blk
from xsync.io.cameras.micam import read_micam
from xsync.io.cameras.tiff import read_tiff
from xsync.io.continuous.read_continuous import read_continuous
from xsync.io.matlab.fieldtrip import read_fieldtrip
from xsync.io.matlab.read_mat import read_mat
from xsync.io.nwb.read_nwb import read_nwb
from xsync.io.spikes.phy import read_phy
from xsync.io.spikes.spike_table import read_spike_table
from xsync.io.spikes.spike_times import from_spike_times
from xsync.io.stores.store import open_recording, save
from xsync.io.toolkits.mne import from_mne, to_mne
from xsync.io.toolkits.neo import from_neo
from xsync.io.toolkits.pynapple import from_pynapple
from xsync.io.toolkits.spikeinterface import from_spikeinterface

__all__ = [
    "from_array",
    "from_mne",
    "from_neo",
    "from_pynapple",
    "from_spike_times",
    "from_spikeinterface",
    "open_recording",
    "read_blk",
    "read_continuous",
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
