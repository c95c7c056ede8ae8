"""How often ``correlogram_peak`` finds a peak among few spikes, beside the plain rule z > 5."""

import numpy as np

import xsync


def verdicts(ccg, rule):
    peak = ccg.sync.correlogram_peak()
    return peak.z > 5 if rule == "plain" else peak.significant


def simulated(firing, n_trials, synchrony, rule):
    def scenario(seed):
        spikes = xsync.simulate.spikes(
            n_units=12, n_trials=n_trials, rate=firing, synchrony=synchrony, rng=seed
        )
        return verdicts(spikes.sync.ccg(), rule).values

    return scenario


def sparse(synchrony, rule="significant"):
    return simulated(1.5, 20, synchrony, rule)


def dense(synchrony, rule="significant"):
    return simulated(20, 100, synchrony, rule)


def decoupled(data, seed):
    """Give each unit its own order of the trials of each direction."""
    rng, counts = np.random.default_rng(seed), data.spikes.transpose("trial", "time", "unit")
    values = counts.values.copy()
    for trials in counts.groupby("direction").groups.values():
        for unit in range(values.shape[2]):
            values[trials, :, unit] = values[rng.permutation(trials), :, unit]
    return counts.copy(data=values)


TABLES = {
    ("Correlogram", "z above 5", "Significant"): {
        f"{name}, {share:.0%} of spikes shared": (kind(share, "plain"), kind(share))
        for name, kind, shares in (
            ("1.5 Hz, 20 trials", sparse, (0, 0.2, 0.5)),
            ("20 Hz, 100 trials", dense, (0, 0.02, 0.03)),
        )
        for share in shares
    }
}
