"""Public recordings for learning xsync."""

import csv
import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from urllib.parse import quote

import numpy as np
import xarray as xr

from xsync.io.arrays import from_array
from xsync.io.cameras.tiff import read_tiff
from xsync.io.spikes.spike_table import read_spike_table
from xsync.io.spikes.spike_times import from_spike_times
from xsync.io.toolkits.mne import from_mne
from xsync.model.errors import one_of, optional, refusal
from xsync.progress import is_watched

__all__ = ["open_dataset"]

_HOST = "https://raw.githubusercontent.com"
_RETRIES = 3


def open_dataset(name: str) -> xr.Dataset:
    """Open a public recording, downloading it on first use, and print whom to credit.

    Every file is checked against its SHA-256, and a download that fails is tried three more times.
    Three environment variables say where files are:
    ``XSYNC_DATA`` is a folder that already holds them, so that nothing is downloaded;
    ``XSYNC_CACHE`` is where downloads are kept; ``XSYNC_DATA_URL`` is a mirror of the host.

    Parameters
    ----------
    name
        ``"v1"``: macaque V1, ``spikes`` of 41 units in 1 ms bins, 176 trials of a grating with
        its ``direction`` in degrees (4 MB).

        ``"eeg"``: scalp EEG, ``signal`` of 32 channels at 128 Hz, 80 trials (4 MB).

        ``"vsdi"``: mouse voltage-sensitive dye imaging, lazy ``frames`` of 128 × 128 pixels at
        150 Hz with the mask ``cortex``, and 24 trials whose ``condition`` is ``"blank"``, or
        ``"BCL"`` or ``"V1L"`` for the site that a laser stimulated at time zero. The
        frame after zero holds the laser's artefact (64 MB).

        ``"hippocampus"``: rat field potentials, 300 s of ``signal`` at 1 kHz. Theta is coupled to
        high gamma in the channel ``"HG"``, and to faster oscillations in ``"HFO"`` (1 MB).

        ``"motor"``: monkey motor cortex, ``spikes`` of 2 units in 5 ms bins. In these 36 trials the
        signal to move came at time zero, but could have come at -0.9, -0.6 or -0.3 s (1 MB).

    Examples
    --------
    >>> spikes = xsync.tutorial.open_dataset("v1")  # doctest: +SKIP
    """
    one_of("name", name, _RECORDINGS)
    recording = _RECORDINGS[name]
    with resources.files("xsync").joinpath("tutorial_files.tsv").open(encoding="utf-8") as listed:
        rows = list(csv.DictReader(listed, delimiter="\t"))
    paths = [_fetch(row) for row in rows if row["file"].startswith(f"{recording.folder}/")]
    data = recording.read({path.name: path for path in paths})
    print(recording.credit)
    return data.assign_attrs(credit=recording.credit)


def _fetch(row: dict[str, str]) -> Path:
    if folder := os.environ.get("XSYNC_DATA"):
        return _local(Path(folder).expanduser() / row["file"], row["sha256"])
    pooch = optional("pooch", "tutorial", "Downloading the tutorial's recordings")
    cache = Path(os.environ.get("XSYNC_CACHE") or pooch.os_cache("xsync")).expanduser()
    host = (os.environ.get("XSYNC_DATA_URL") or _HOST).rstrip("/")
    url, path = f"{host}/{row['repo']}/{row['commit']}/{quote(row['path'])}", cache / row["file"]
    registry, urls = {path.name: f"sha256:{row['sha256']}"}, {path.name: url}
    source = pooch.Pooch(path.parent, "", registry, urls, retry_if_failed=_RETRIES)
    try:
        download = pooch.HTTPDownloader(progressbar=is_watched(), timeout=60)
        source.fetch(path.name, downloader=download)
    except OSError as error:
        raise OSError(
            f"Could not download {url} to {path} ({error}). Check the connection, or set "
            "XSYNC_DATA to a folder that holds the files."
        ) from error
    return path


def _local(path: Path, sha256: str) -> Path:
    if not path.is_file():
        raise FileNotFoundError(
            f"Expected {path}, but found nothing. Put it there, or unset XSYNC_DATA to download it."
        )
    if (found := hashlib.sha256(path.read_bytes()).hexdigest()) != sha256:
        fix = "Replace the file, or unset XSYNC_DATA to download it."
        raise refusal(f"SHA-256 {sha256}", f"{found} for {path}", fix)
    return path


def _v1(files: dict[str, Path]) -> xr.Dataset:
    spikes, trials = (files[f"nds_cl_4_{part}.csv"] for part in ("spiketimes", "stimulus"))
    data = read_spike_table(spikes, trials, epoch=(0, 2), bin_size=0.001, time_unit="ms")
    data = data.rename(dir="direction")
    data["direction"].attrs["units"] = "degrees"
    return data


def _eeg(files: dict[str, Path]) -> xr.Dataset:
    mne = optional("mne", "tutorial", "Reading the tutorial's EEG")
    return from_mne(mne.read_epochs_eeglab(files["eeglab_data_epochs_ica.set"], verbose="error"))


def _vsdi(files: dict[str, Path]) -> xr.Dataset:
    mask = optional("tifffile", "tutorial", "Reading TIFF files").imread(files.pop("Mask.tif"))
    conditions = {"blank": "NO*", "BCL": "BCL*", "V1L": "V1L*"}
    data = read_tiff(list(files.values()), sampling_rate=150, start=-0.2, conditions=conditions)
    return data.assign_coords(cortex=(("y", "x"), mask > 0))


def _hippocampus(files: dict[str, Path]) -> xr.Dataset:
    from scipy.io import loadmat

    found, names = loadmat(files["LFP_HG_HFO.mat"]), ["HG", "HFO"]
    values = np.stack([found[f"lfp{name}"] for name in names], axis=-1)
    return from_array(values, sampling_rate=1000, coords={"channel": names})


def _motor(files: dict[str, Path]) -> xr.Dataset:
    code, milliseconds = np.loadtxt(files["winny131_23.gdf"]).T
    times, spikes = milliseconds / 1000, np.isin(code, (2, 3))
    # Code 124 is the signal to move after the longest delay.
    onsets, units = times[code == 124], code[spikes].astype(int)
    return from_spike_times(
        times[spikes], units, onsets=onsets, epoch=(-1.799, 0.296), bin_size=0.005
    )


@dataclass(frozen=True)
class _Recording:
    folder: str
    read: Callable[[dict[str, Path]], xr.Dataset]
    credit: str


_RECORDINGS = {
    "v1": _Recording(
        "berens-v1-csv",
        _v1,
        'Macaque V1 spikes: Philipp Berens and Alexander Ecker, course "Neural Data Science" '
        "(doi:10.5281/zenodo.4704658); CC BY 4.0 according to a third party.",
    ),
    "eeg": _Recording(
        "eeglab-sample",
        _eeg,
        "Scalp EEG: Swartz Center for Computational Neuroscience (SCCN), EEGLAB sample data.",
    ),
    "vsdi": _Recording(
        "lim-mouse-vsd",
        _vsdi,
        "Mouse VSDI: Diana Lim and Jeffrey LeDue, University of British Columbia "
        "(Lim et al. 2012); tutorial data, no licence stated.",
    ),
    "hippocampus": _Recording(
        "tort-lfp",
        _hippocampus,
        "Rat hippocampal LFP: Tort lab (Scheffer-Teixeira et al. 2012); no licence stated.",
    ),
    "motor": _Recording(
        "riehle-ue", _motor, "Monkey motor cortex spikes: Alexa Riehle (Riehle et al. 1997); CC0."
    ),
}
