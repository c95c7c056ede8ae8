"""``compare`` on conditions that differ in rate or gain, or that ran in blocks under drift.

Pairs share no site, and each is a family of its own, so one call gives many experiments.
"""

import os
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np

import xsync

DATA = Path(os.environ.get("XSYNC_DATA", Path(__file__).parents[3] / "shared" / "data"))
PAIRS = 50
DISJOINT = [(2 * i, 2 * i + 1) for i in range(PAIRS)]


def found(data, measure, rng, pairs=DISJOINT, **options):
    """Whether each pair differs anywhere, corrected over its lags, times and frequencies."""
    options = {"pairs": pairs, **options}
    inner = [
        dim for dim in measure(data.isel(trial=data.task == 0), **options).dims if dim != "pair"
    ]
    test = data.sync.compare(
        measure, factor="task", between=(0, 1), family=inner, n_resamples=199, rng=rng, **options
    )
    return test.significant.any(inner).values[test.p_value.notnull().any(inner).values]


def labels(rng, sizes, n_strata=1):
    """Conditions in random order, with ``sizes`` trials in each stratum."""
    cells = np.repeat(np.arange(2 * n_strata), np.tile(sizes, n_strata))
    stratum, task = np.divmod(rng.permutation(cells), 2)
    return {"task": task, "stimulus": stratum}


def of_task(values, trials):
    """Give each trial its condition's value, or its values for the two sites of each pair."""
    values = np.array(values, float).reshape(2, 1, -1)
    return np.tile(values, 2 * PAIRS // values.shape[-1])[trials["task"]]


def coupled(rng, n_trials, correlation, n_samples=50):
    """White noise over (trial, time, site), correlated inside each pair."""
    values = rng.standard_normal((n_trials, n_samples, 2 * PAIRS))
    values[..., 1::2] *= np.sqrt(1 - correlation**2)
    values[..., 1::2] += correlation * values[..., ::2]
    return values


def fields(rng, gain=(1, 1), r=(0, 0), sizes=(30, 30), n_strata=1, evoked=0, spread=0):
    """``spread`` is the standard deviation of the logarithm of each trial's gain."""
    trials = labels(rng, sizes, n_strata)
    task = trials["task"][:, None, None]
    values = coupled(rng, len(task), np.array(r)[task]) * of_task(gain, trials)
    values *= np.exp(spread * rng.standard_normal((len(task), 1, PAIRS))).repeat(2, axis=2)
    values += evoked * task * rng.standard_normal(values.shape[1:])
    return xsync.from_array(values, sampling_rate=100, trials=trials)


def spikes(rng, rate=(10, 40), shared=(0, 0), sizes=(40, 40), n_strata=1, evoked=0):
    """Trains of 1 s in 5 ms bins, in which a share of the spikes is common to a pair."""
    trials = labels(rng, sizes, n_strata)
    task = trials["task"][:, None, None]
    course = 1 + evoked * task * np.sin(np.arange(200) / 200 * 8 * np.pi)[:, None]
    mean, share = of_task(rate, trials) * course / 200, np.array(shared)[task]
    counts = rng.poisson(mean * (1 - share))
    counts += rng.poisson(mean[..., ::2] * share).repeat(2, axis=2)
    return as_spikes(counts, 200, trials)


def as_spikes(counts, rate, trials):
    dims = ("trial", "time", "unit")
    return xsync.from_array(
        counts.astype(np.uint8), dims, sampling_rate=rate, name="spikes", trials=trials
    )


def locked(rng, rate=(10, 40), depth=(0, 0), sizes=(30, 30)):
    """Each unit follows the 10 Hz rhythm of the channel that has its number."""
    trials = labels(rng, sizes)
    task = trials["task"][:, None, None]
    wave = np.cos(2 * np.pi * (np.arange(100)[:, None] / 10 + rng.random((len(task), 1, PAIRS))))
    counts = rng.poisson(np.array(rate)[task] / 100 * (1 + np.array(depth)[task] * wave))
    field = wave + rng.standard_normal(wave.shape)
    field = xsync.from_array(field, sampling_rate=100, name="lfp", trials=trials)
    return as_spikes(counts, 100, trials).merge(field, compat="override")


def tuned(rng, gain=(1, 4)):
    """Counts of units whose tuning is the same in both conditions, but for a gain."""
    trials = labels(rng, (5, 5), 8)
    curves = rng.gamma(4, 1, (8, 1, 2 * PAIRS))[trials["stimulus"]]
    return as_spikes(rng.poisson((curves * of_task(gain, trials) / 2).repeat(2, 1)), 2, trials)


def row(make, measure, options=None, **planted):
    def outcomes(seed):
        rng = np.random.default_rng(seed)
        return found(make(rng, **planted), measure, rng, **(options or {}))

    return outcomes


@cache
def _v1():
    folder = DATA / "berens-v1-csv"
    files = [folder / f"nds_cl_4_{name}.csv" for name in ("spiketimes", "stimulus")]
    return xsync.read_spike_table(*files, epoch=(0, 2), bin_size=0.005, time_unit="ms").spikes


def v1(rng):
    """Two gratings at right angles, with each unit's trials in an order of its own."""
    data = _v1().transpose("trial", "time", "unit")
    angle = rng.choice(np.unique(data["dir"]))
    sides = [data.values[data["dir"] == (angle + turn) % 360] for turn in (0, 90)]
    units = rng.permutation(data.sizes["unit"])[:40]
    counts = np.concatenate(
        [np.stack([rng.permutation(side[..., unit]) for unit in units], -1) for side in sides]
    )
    task, order = np.repeat([0, 1], [len(side) for side in sides]), rng.permutation(len(counts))
    return as_spikes(counts[order], 200, {"task": task[order]})


@cache
def _eeg():
    import mne

    path = DATA / "eeglab-sample" / "eeglab_data_epochs_ica.set"
    return mne.read_epochs_eeglab(path, verbose="error").get_data().swapaxes(1, 2)[:, :128]


def eeg(rng, gain=1.5, decoupled=True):
    """Scalp EEG in random halves, one of them amplified."""
    values = _eeg()[..., rng.permutation(32)]
    if decoupled:
        values = np.stack([rng.permutation(values[..., site]) for site in range(32)], axis=-1)
    trials = labels(rng, (40, 40))
    values = values * np.where(trials["task"], gain, 1)[:, None, None]
    return xsync.from_array(values, sampling_rate=128, trials=trials)


FOURIER = {"transform": xsync.Fourier(fmin=10, fmax=40)}
BAND = {"band": (20, 30)}
STRATA = {"within": "stimulus"}
CCG = {"max_lag": 0.05}
WIDTH = {"half_width": 0.02}
OWN_CHANNEL = {"pairs": [(i, i) for i in range(PAIRS)]}
PHASES = {**OWN_CHANNEL, "transform": xsync.Morlet([10, 20], cycles=3)}
V1, EEG = {"pairs": DISJOINT[:20]}, {"pairs": DISJOINT[:16]}
EEG_SPECTRUM = {**EEG, "transform": xsync.Fourier(fmin=4, fmax=30)}
louder, few = partial(fields, gain=(1, 2)), {"sizes": (3, 3), "n_strata": 8}
OPPOSED = ((10, 40), (40, 10))

NULL = {
    "coherence, gain 2": row(louder, xsync.coherence),
    "coherence 0.25, gain 2, 15 against 45": row(
        louder, xsync.coherence, FOURIER, r=(0.5, 0.5), sizes=(15, 45)
    ),
    "coherence, gain 2, `within` 8 stimuli of 3 trials": row(
        louder, xsync.coherence, FOURIER | STRATA, **few
    ),
    "coherence, the same with `remove_evoked` and one evoked response": row(
        louder, xsync.coherence, FOURIER | STRATA | {"remove_evoked": True}, evoked=3, **few
    ),
    "coherence, equal gains, some trials far larger than the rest": row(
        fields, xsync.coherence, FOURIER, spread=0.7
    ),
    "imaginary coherence, gain 2, 15 against 45": row(
        louder, xsync.imaginary_coherence, FOURIER, sizes=(15, 45)
    ),
    "wPLI, gain 2": row(louder, xsync.wpli, FOURIER),
    "phase slope index, gain 2": row(louder, xsync.phase_slope_index, FOURIER | BAND),
    "envelope correlation, gain 2": row(louder, xsync.envelope_correlation, FOURIER),
    "correlogram of fields, gain 2": row(louder, xsync.ccg, CCG, r=(0.5, 0.5), sizes=(15, 45)),
    "noise correlation, 10 against 40 Hz": row(spikes, xsync.noise_correlation),
    "noise correlation, the same `within` 8 stimuli of 3 trials": row(
        spikes, xsync.noise_correlation, STRATA, **few
    ),
    "signal correlation, gain 4": row(tuned, xsync.signal_correlation, {"stimulus": "stimulus"}),
    "correlogram, one unit faster and one slower": row(spikes, xsync.ccg, CCG, rate=OPPOSED),
    "correlogram, 10% shared spikes at 10 and 40 Hz, 20 against 60": row(
        spikes, xsync.ccg, CCG, shared=(0.1, 0.1), sizes=(20, 60)
    ),
    "r_CCG, 10 against 40 Hz": row(spikes, xsync.rccg, WIDTH),
    "r_CCG, one modulated PSTH": row(spikes, xsync.rccg, WIDTH, rate=(40, 40), evoked=1),
    "r_CCG, the same `within` 8 stimuli of 3 trials": row(
        spikes, xsync.rccg, WIDTH | STRATA, rate=(40, 40), evoked=1, **few
    ),
    "synchrony strength, 10 against 40 Hz": row(spikes, xsync.synchrony_strength),
    "joint PSTH, 10 against 40 Hz": row(spikes, xsync.jpsth, {"bin_size": 0.2}),
    "STTC, 10 against 40 Hz, 20 against 60": row(spikes, xsync.sttc, sizes=(20, 60)),
    "spike-field PPC, 10 against 40 Hz": row(locked, xsync.spike_field_ppc, PHASES),
    "spike-field PPC, the same when locked": row(
        locked, xsync.spike_field_ppc, PHASES, depth=(0.5, 0.5)
    ),
    "spike-field coherence, 10 against 40 Hz": row(
        locked, xsync.spike_field_coherence, OWN_CHANNEL | FOURIER
    ),
    "spike-triggered average, 10 against 40 Hz, 15 against 45": row(
        locked, xsync.spike_triggered_average, OWN_CHANNEL, sizes=(15, 45)
    ),
    "V1, noise correlation": row(v1, xsync.noise_correlation, V1),
    "V1, correlogram": row(v1, xsync.ccg, V1 | CCG),
    "V1, r_CCG": row(v1, xsync.rccg, V1 | WIDTH),
    "V1, synchrony strength": row(v1, xsync.synchrony_strength, V1),
    "EEG, coherence, gain 1.5": row(eeg, xsync.coherence, EEG_SPECTRUM),
    "EEG, wPLI, gain 1.5": row(eeg, xsync.wpli, EEG_SPECTRUM),
    "EEG, envelope correlation, gain 1.5": row(eeg, xsync.envelope_correlation, EEG_SPECTRUM),
    "EEG with its coupling, coherence, gain 1.5": row(
        eeg, xsync.coherence, EEG_SPECTRUM, decoupled=False
    ),
}


def planted(make, measure, options, alike, unlike, **effect):
    return tuple(row(make, measure, options, **effect, **rest) for rest in (alike, unlike))


GAINS, RATES = ({}, {"gain": (1, 2)}), ({"rate": (20, 20)}, {"rate": (20, 40)})
PLANTED = {
    "coherence, 0.04 against 0.16": planted(fields, xsync.coherence, BAND, *GAINS, r=(0.2, 0.4)),
    "noise correlation, 0 against 0.5": planted(
        spikes, xsync.noise_correlation, {}, *RATES, shared=(0, 0.5)
    ),
    "correlogram, 0 against 6% shared spikes": planted(
        spikes, xsync.ccg, CCG, *RATES, shared=(0, 0.06)
    ),
    "r_CCG, 0 against 12% shared spikes": planted(
        spikes, xsync.rccg, WIDTH, *RATES, shared=(0, 0.12)
    ),
    "spike-field PPC, 0 against 0.01": planted(
        locked, xsync.spike_field_ppc, PHASES, *RATES, depth=(0, 0.2)
    ),
}


def drifting(rng, task, block, effect=0):
    """Coupling that wanders through half a cycle in the session, whatever the condition."""
    turns = np.arange(len(task))[:, None, None] / (2 * len(task)) + rng.random(PAIRS)
    r = 0.5 + 0.1 * np.sin(2 * np.pi * turns) + effect * task[:, None, None]
    index = np.arange(len(task)) // block
    trials = {"task": task, "block": index, "cycle": index // 2}
    return xsync.from_array(coupled(rng, len(task), r, 100), sampling_rate=100, trials=trials)


def in_blocks(pattern, block, effect=0, **options):
    """Without a pattern, the order is random."""

    def outcomes(seed):
        rng = np.random.default_rng(seed)
        task = np.repeat([int(c == "B") for c in pattern or "AB"], block)
        data = drifting(rng, task if pattern else rng.permutation(task), block, effect)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xsync.AssumptionWarning)
            return found(data, xsync.coherence, rng, **BAND, **options)

    return outcomes


def by_blocks(pattern, block, effect=0):
    def outcomes(seed):
        rng = np.random.default_rng(seed)
        task = [int(c == "B") for c in pattern]
        data = drifting(rng, np.repeat(task, block), block, effect)
        each = data.sync.coherence(by="block", pairs=DISJOINT, **BAND)
        each = each.assign_coords(task=("block", task))
        return xsync.group_test(each, "block", factor="task", adjust="none", rng=rng).significant

    return outcomes


def drift_rows(effect):
    run = partial(in_blocks, effect=effect)
    return {
        "random order": run("", 40),
        "two blocks of 40 (warns)": run("AB", 40),
        "8 blocks of 10, ABAB, `within` neighbours": run("AB" * 4, 10, within="cycle"),
        "8 blocks of 10, ABBA, `within` neighbours": run("ABBA" * 2, 10, within="cycle"),
        "16 blocks of 5, ABAB, `within` neighbours": run("AB" * 8, 5, within="cycle"),
        "8 blocks of 10, ABAB, `group_test` of blocks": by_blocks("AB" * 4, 10, effect),
    }


TABLES = {
    ("Coupling that does not differ", "Rejected"): NULL,
    ("Coupling that differs", "Found at equal rate or gain", "With the second doubled"): PLANTED,
    ("Order of trials under drift", "Rejected", "Planted change found"): {
        name: (null, drift_rows(0.1)[name]) for name, null in drift_rows(0).items()
    },
}
