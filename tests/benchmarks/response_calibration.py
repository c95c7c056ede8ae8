"""Error rates on simulated data: ``python -m tests.benchmarks.response_calibration [data sets]``.

Independent data sets lie along a dimension, and each is a family of its own.
"""

import sys
from functools import partial

import numpy as np
import xarray as xr
from scipy import stats

import xsync

AB = {"factor": "condition", "between": ("a", "b")}
ALONE = {"family": "time", "n_resamples": 199}
BANDS = [(low, low + 10) for low in range(15, 85, 10)]


def noise(random, count, sizes, n_samples):
    """White noise at 1 kHz, in two conditions that do not differ."""
    coords = {
        "condition": ("trial", np.repeat(["a", "b"], sizes)),
        "time": np.arange(n_samples) / 1000,
    }
    values = random.normal(size=(sum(sizes), n_samples, count))
    return xr.DataArray(values, coords, ("trial", "time", "dataset"))


def power(random, count, sizes):
    """Power at 40 Hz in 250 windows of 50 ms, 1 ms apart: skewed, and smooth in time."""
    sliding = xsync.Fourier(window=0.05, step=0.001)
    found = noise(random, count, sizes, 299).sync.power(sliding, band=(40, 40), per_trial=True)
    return found.assign_coords(time=np.arange(250) / 1000)


def ending_early(random, data):
    """The first condition's trials end between 150 and 250 ms."""
    ends = np.where(data.condition == "a", random.uniform(0.15, 0.25, data.sizes["trial"]), 1)
    return data.where(data.time < xr.DataArray(ends, dims="trial"))


NULLS = {
    "power, 40 + 40": lambda random, count: power(random, count, (40, 40)),
    "power, 20 + 60": lambda random, count: power(random, count, (20, 60)),
    "power, ending early": lambda random, count: ending_early(
        random, power(random, count, (40, 40))
    ),
    "counts, 40 + 40": lambda random, count: 1 * (noise(random, count, (40, 40), 250) > 1.5),
}


def false_alarms(data, rng):
    """Return, for each test, whether it finds anything in each data set."""
    late, options = data.sel(time=slice(0.1, None)), {**ALONE, "rng": rng}
    onset = {"data": data, "baseline": (0, 0.1), **options}
    halves = late.sel(trial=late.condition == "a")
    paired = halves.variable - halves.variable[::-1]
    tests = {
        "auc": xsync.auc(late, **AB, **options),
        "mann_whitney": xsync.mann_whitney(late, **AB, family="time"),
        "signed_rank": xsync.signed_rank(
            halves.copy(data=paired)[: len(halves) // 2], family="time"
        ),
        "onset": xsync.onset_latency(**onset),
        "onset, no run": xsync.onset_latency(**onset, min_duration=0),
        "onset, two-sided, no run": xsync.onset_latency(
            **onset, min_duration=0, alternative="two-sided"
        ),
        "onset, thesis": xsync.onset_latency(**onset, adjust="none", alpha=0.001),
        "ks": xsync.divergence_latency(late, **AB, **options),
        "ks, no run": xsync.divergence_latency(late, **AB, **options, min_duration=0),
        "t": xsync.divergence_latency(late, **AB, **options, test="t"),
        "t, no run": xsync.divergence_latency(late, **AB, **options, test="t", min_duration=0),
        "ks, thesis": xsync.divergence_latency(late, **AB, adjust="none"),
    }
    return {name: test.significant.any("time").values for name, test in tests.items()}


def planted_latencies(random, count, rng):
    """Return whether a step of one SD at 170 ms, in smooth noise, is found, and found too early."""
    data = power(random, count, (40, 40))
    data = data + data.std() * (data.condition == "a") * (data.time >= 0.17)
    found = {
        "onset": xsync.onset_latency(data[:40], baseline=(0, 0.1), **ALONE, rng=rng),
        "ks": xsync.divergence_latency(data, **AB, epoch=(0.1, 0.25), **ALONE, rng=rng),
    }
    return {
        f"{name}, {what}": flags.values
        for name, test in found.items()
        for what, flags in (("found", test.latency.notnull()), ("early", test.latency < 0.17))
    }


def coverage(random, count, rng):
    """Return whether each 95% interval holds the true value."""
    found = {}
    for n in (10, 40):
        for area in (0.5, 0.75, 0.95):
            data = noise(random, count, (n, n), 1)
            data = data + 2**0.5 * stats.norm.ppf(area) * (data.condition == "a")
            bounds = xsync.auc(data, **AB, rng=rng).squeeze("time")
            found[f"auc {area}, {n} + {n}"] = (bounds.ci_low <= area) & (area <= bounds.ci_high)
        for method in ("order", "notch"):
            bounds = noise(random, count, (n, 0), 1).sync.median_interval(method=method)
            found[f"median, {method}, {n}"] = ((bounds.ci_low <= 0) & (bounds.ci_high >= 0))[0]
    return found


def plv_rule(coherence, random, count, rng):
    """Return whether the bootstrap rule finds a difference in PLV where there is none."""
    data = noise(random, 2 * count, (40, 40), 650).rename(dataset="channel")
    shared = random.normal(size=(80, 650, count)).repeat(2, axis=2)
    data = (1 - coherence**0.5) ** 0.5 * data + coherence**0.25 * shared
    pairs = np.arange(2 * count).reshape(-1, 2).tolist()
    options = {**AB, "pairs": pairs, "epoch": (0.35, 0.5), "n_resamples": 399, "rng": rng}
    found = {}
    for name, gate in (("", None), (", gated", (0.15, 0.25))):
        rule = xsync.bootstrap_difference(
            data, xsync.plv, transform=xsync.Hilbert(BANDS), baseline=gate, **options
        )
        hits = rule.significant.any("time")
        found[f"25-35 Hz{name}"], found[f"any of 7 bands{name}"] = hits[:, 1], hits.any("frequency")
    return found


def rates(experiment, total, seed, each=50):
    """Run an experiment in parts, each with new resamples, and return the share of each outcome."""
    random = np.random.default_rng(seed)
    parts = [experiment(random, min(each, total), part) for part in range(max(1, total // each))]
    return {name: np.concatenate([part[name] for part in parts]).mean() for name in parts[0]}


def on_null(name):
    return lambda random, count, rng: false_alarms(NULLS[name](random, count), rng)


def main(total=500):
    experiments = {name: on_null(name) for name in NULLS}
    experiments |= {"planted": planted_latencies, "coverage": coverage}
    experiments |= {f"PLV rule, coherence {c}": partial(plv_rule, c) for c in (0.5, 0)}
    for seed, (title, experiment) in enumerate(experiments.items()):
        print(f"{title} ({total} data sets)")
        for name, rate in rates(experiment, total, seed).items():
            print(f"  {name:28}{100 * rate:5.1f}%", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
