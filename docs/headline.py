"""Draw the README's figure: three simulated recordings, and the synchrony that was planted."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from figures import write_small

import xsync


def draw() -> None:
    """Write ``figures/headline.png``."""
    plt.switch_backend("agg")
    figure, (given, found) = plt.subplots(
        2,
        3,
        figsize=(12.5, 5.2),
        height_ratios=(1, 2.1),
        width_ratios=(1.1, 1.1, 1),
        layout="constrained",
    )

    spikes = xsync.simulate.spikes(n_trials=200, synchrony=0.2, lag=0.005, rng=1)
    one = spikes.spikes.isel(trial=0)
    times = [one.time.values[train.values > 0] for train in one.transpose("unit", "time")]
    given[0].eventplot(times, colors="0.2", linelengths=0.7, linewidths=1)
    spikes.sync.ccg(max_lag=0.05).sync.pair(0, 1).sync.plot(ax=found[0])

    lfp = xsync.simulate.field_potentials(n_trials=200, coherence=0.5, rng=2)
    one = lfp.lfp.isel(trial=0).transpose("time", ...)
    given[1].plot(one.time, one / one.std() + 6 * np.arange(one.shape[1]), color="0.2", lw=0.6)
    wavelets = xsync.Morlet(np.arange(14, 61), cycles=5)
    lfp.sync.plv(wavelets, pairs=[(0, 1)]).sync.plot(ax=found[1])

    stack = xsync.simulate.vsdi(shape=(64, 64), n_trials=60, coherence=0.6, rng=3)
    for i, frame in enumerate(stack.frames.isel(trial=0, time=slice(40, 45)).values):
        left, low = 26 * i, -5 * i
        given[2].imshow(frame, cmap="gray", extent=(left, left + 64, low, low + 64))
        given[2].add_patch(plt.Rectangle((left, low), 64, 64, fill=False, color="w", zorder=0))
    given[2].set(xlim=(0, 168), ylim=(-20, 64), anchor="N")
    seed = stack.patch == 1
    coherence = stack.sync.coherence(band=(9, 16), seed=seed, debiased=True)
    coherence.sync.plot(ax=found[2], regions={"seed": seed})

    titles = {
        "Spikes": "One unit leads another by 5 ms",
        "Field potentials": "Two channels lock phases near 30 Hz",
        "Imaging": "A far patch is coherent with the seed",
    }
    for top, bottom, (kind, finding) in zip(given, found, titles.items(), strict=True):
        top.set_axis_off()
        top.set_title(kind, fontsize=15, fontweight="bold")
        bottom.set_title(finding, fontsize=11)
    figure.get_layout_engine().set(wspace=0.06)
    write_small(Path(__file__).parent / "figures" / "headline.png", dpi=120)


if __name__ == "__main__":
    draw()
