"""The demonstration: simulate, store, analyse from disk, and compare with what was planted."""

import math
from pathlib import Path
from typing import Any

import xarray as xr

from xsync import simulate
from xsync.io.stores.store import open_recording, save
from xsync.model.pairs.selection import pair
from xsync.plots import plot
from xsync.progress import progress_bar
from xsync.spectral import Fourier, coherence, plv
from xsync.spikes import ccg

_SYNCHRONY, _LAG, _COHERENCE = 0.2, 0.005, 0.5


def run(folder: Path) -> None:
    """Write three stores and a figure into ``folder``, and print a table."""
    recordings = {
        "spikes": simulate.spikes(n_trials=200, synchrony=_SYNCHRONY, lag=_LAG, evoked=40, rng=1),
        "lfp": simulate.field_potentials(n_trials=200, coherence=_COHERENCE, rng=2),
        "vsdi": simulate.vsdi(shape=(48, 48), n_trials=60, coherence=_COHERENCE, rng=3),
    }
    for name, recording in recordings.items():
        save(recording, folder / f"{name}.zarr", overwrite=True)
    spikes, lfp, stack = (open_recording(folder / f"{name}.zarr") for name in recordings)
    sliding = Fourier(window=0.32, step=0.08, taper="hamming")
    lazy = {
        "ccg": pair(ccg(spikes, max_lag=0.05), 0, 1),
        "plv": pair(plv(lfp, band=(25, 35)), 0, 1),
        "coherence": coherence(stack, sliding, band=(9, 16), seed=stack.patch == 1, debiased=True),
    }
    results = {}
    for name, result in lazy.items():
        with progress_bar(f"{name:9}", always=True):
            results[name] = result.compute()
    print(f"\n{'':48}{'planted':>9}{'recovered':>11}")
    for title, planted, recovered in _comparison(spikes, results):
        print(f"{title:48}{planted:9.3f}{float(recovered):z11.3f}")
    _draw(results, {"seed": stack.patch == 1}, folder / "demo.png")
    print(f"\nStores and figure: {folder / 'demo.png'}")


def _comparison(spikes: xr.Dataset, results: dict[str, xr.DataArray]) -> list[Any]:
    from scipy.special import hyp2f1

    correlogram, locking, image = results.values()
    # The evoked spikes are not shared, so they dilute the 20 Hz of which a part is.
    shared = _SYNCHRONY * 20 / float(spikes.spikes.mean() / 0.001)
    # The phase locking of two Gaussian signals follows from their coherence.
    locked = math.pi / 4 * _COHERENCE**0.5 * hyp2f1(0.5, 0.5, 2, _COHERENCE)
    return [
        ("spikes: lag of the peak (ms)", 1000 * _LAG, 1000 * correlogram.idxmax()),
        ("spikes: peak (coincidences per spike)", shared, correlogram.max()),
        ("field potentials: PLV at 25-35 Hz", locked, locking.where(~locking.edge).mean()),
        (
            "imaging: coherence with the other patch",
            _COHERENCE,
            image.where(image.patch == 2).mean(),
        ),
        ("imaging: coherence with the background", 0, image.where(image.patch == 0).mean()),
    ]


def _draw(results: dict[str, xr.DataArray], seed: dict[str, xr.DataArray], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12.5, 3.8), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    plot(results["ccg"], ax=left)
    plot(results["plv"], ax=middle, ylim=(0, 1))
    plot(results["coherence"].mean("time", keep_attrs=True), ax=right, regions=seed)
    for ax, name in ((left, "Spikes"), (middle, "Field potentials"), (right, "Imaging")):
        ax.title.set_text(f"{name}: {ax.get_title()}")
    figure.savefig(path, dpi=120)
