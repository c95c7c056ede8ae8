"""Phase-amplitude coupling against tensorpac, and unitary events against Elephant."""

import contextlib
import io
import time
import warnings

import numpy as np
import xarray as xr
from scipy.io import loadmat

import xsync
from tests.benchmarks.harness import agree, best, report
from tests.calibration.conditions import DATA

PHASE = [[f - 2, f + 2] for f in range(4, 17, 2)]
AMPLITUDE = [[f - 20, f + 20] for f in range(40, 201, 10)]


def timed(function, repeats):
    """Return the best wall time, the result, and the mean CPU time of this process."""
    start = time.process_time()
    return *best(function, repeats), (time.process_time() - start) / repeats


def comodulogram():
    from tensorpac import Pac

    values = loadmat(DATA / "tort-lfp" / "LFP_HG_HFO.mat")["lfpHG"].astype(float)
    lfp = xr.DataArray(values[0], {"time": np.arange(values.size) / 1000})
    peer = Pac(idpac=(2, 0, 0), f_pha=PHASE, f_amp=AMPLITUDE, verbose=False)
    lfp.sync.pac(PHASE, AMPLITUDE)
    ours, result, cpu = timed(lambda: lfp.sync.pac(PHASE, AMPLITUDE), 5)
    runs = [timed(lambda n=n: peer.filterfit(1000, values, n_jobs=n), 2) for n in (1, -1)]
    # Its filters differ from ours, so the indices are compared on our phases and amplitudes.
    phases = lfp.sync.phase(xsync.Hilbert(PHASE[2])).values[:, None]
    amplitudes = lfp.sync.envelope(xsync.Hilbert(AMPLITUDE[3:6])).values[:, None]
    theirs = Pac(idpac=(2, 0, 0), f_pha=PHASE[2], f_amp=AMPLITUDE[3:6], verbose=False)
    agree(result[2:3, 3:6].T, theirs.fit(phases, amplitudes, n_jobs=1)[..., 0], 1e-9)
    work = "Comodulogram of 300 s at 1 kHz, 7 × 17 bands"
    report(work, ours, "tensorpac", min(run[0] for run in runs), 10)
    print(f"  CPU time: {cpu:.3f} s against {runs[0][2]:.3f} s on one core")


def unitary_events():
    import neo
    import quantities as pq
    from elephant.unitary_event_analysis import jointJ_window_analysis

    counts = np.random.default_rng(0).random((36, 419, 100)) < 0.1
    data = xr.DataArray(counts, {"time": np.arange(419) / 200}, ("trial", "time", "unit"))
    data[..., :2].sync.unitary_events()
    ours, result, cpu = timed(data.sync.unitary_events, 3)
    theirs, share = [], result.sizes["pair"]
    for pair in ((0, 1), (40, 70), (98, 99)):
        trains = [
            [neo.SpikeTrain(5 * np.flatnonzero(t[:, n]) + 2.5, 2095, "ms") for n in pair]
            for t in counts
        ]
        options = {"bin_size": 5 * pq.ms, "win_size": 100 * pq.ms, "win_step": 5 * pq.ms}
        with contextlib.redirect_stdout(io.StringIO()):
            theirs.append(timed(lambda t=trains, o=options: jointJ_window_analysis(t, **o), 1))
        for name, other in (("count", "n_emp"), ("expected", "n_exp"), ("surprise", "Js")):
            agree(result.sync.pair(*pair)[name], np.ravel(theirs[-1][1][other]), 1e-5)
    work = "Unitary events of 4,950 pairs, 36 trials, 400 windows"
    report(work, ours, "Elephant, scaled", share * min(run[0] for run in theirs), 1000)
    print(f"  CPU time: {cpu:.3f} s against {min(run[2] for run in theirs):.3f} s for one pair")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="tensorpac|elephant|quantities")
    warnings.filterwarnings("ignore", category=SyntaxWarning)
    comodulogram()
    unitary_events()
