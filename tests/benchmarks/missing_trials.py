"""All pairs with a random tenth of each site's trials missing, against the complete recording.

Run with ``python -m tests.benchmarks.missing_trials [text in the rows to run]``.
"""

import sys
import time
from functools import partial

import numpy as np
import xarray as xr

import xsync
from tests.benchmarks.harness import agree

MOST = 4


def fields(n_channels):
    return xsync.simulate.field_potentials(n_channels=n_channels, coherence=0.3, rng=0).lfp


def spikes(n_units):
    data = xsync.simulate.spikes(n_units=n_units, n_trials=200, duration=1.28, rate=10, rng=0)
    return data.spikes.astype(np.float32).assign_coords(direction=("trial", np.arange(200) % 8))


def seconds(call):
    """Return the least wall and CPU time of three runs, and the result."""
    times = []
    for _ in range(3):
        start = time.perf_counter(), time.process_time()
        result = call()
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    return np.min(times, axis=0), result


def compare(title, data, measure, most):
    site = data.dims[-1]
    there = np.random.default_rng(1).random((data.sizes["trial"], data.sizes[site])) > 0.1
    holed = data.where(xr.DataArray(there, dims=("trial", site)))
    (complete, _), (missing, result) = (seconds(partial(measure, d)) for d in (data, holed))
    if "pair" in result.dims:
        alone = measure(holed.isel({site: [0, 1]}).dropna("trial"))
        agree(result.isel(pair=0), alone.isel(pair=0), 1e-9)
    wall, cpu = missing / complete
    verdict = f", at most {most}x {'met' if wall <= most else 'NOT MET'}" if most else ""
    print(
        f"{title}, {data.sizes[site]} {site}s: {complete[0]:.3f} s complete, {missing[0]:.3f} s "
        f"with trials missing; {wall:.1f}x ({cpu:.1f}x in CPU time){verdict}",
        flush=True,
    )


ROWS = [
    ("coherence", fields, (24, 128), xsync.coherence, MOST),
    ("plv", fields, (24, 128), partial(xsync.plv, band=(25, 35)), MOST),
    ("ccg", spikes, (24, 100), xsync.ccg, MOST),
    ("raw ccg", spikes, (100,), partial(xsync.ccg, correction="none"), MOST),
    ("ccg within 8 directions", spikes, (100,), partial(xsync.ccg, within="direction"), None),
    ("ccg of fields", fields, (64,), xsync.ccg, MOST),
    ("induced coherence", fields, (64,), partial(xsync.coherence, remove_evoked=True), None),
    (
        "induced phase locking",
        fields,
        (48,),
        partial(xsync.plv, band=(25, 35), remove_evoked=True),
        None,
    ),
    ("coherence map", fields, (128,), partial(xsync.coherence, seed=list(range(16))), None),
    ("wpli", fields, (64,), partial(xsync.wpli, band=(25, 35)), None),
    ("noise_correlation", spikes, (100,), xsync.noise_correlation, None),
    ("synchrony_strength", spikes, (48,), xsync.synchrony_strength, None),
]

if __name__ == "__main__":
    for title, make, sizes, measure, most in ROWS:
        for size in sizes if " ".join(sys.argv[1:]) in title else ():
            compare(title, make(size), measure, most)
