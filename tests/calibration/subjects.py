"""Studies of several subjects, simulated and made of a decoupled real recording."""

import functools
import os
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

import xsync

TASKS = np.tile(["a", "b"], 15)
#: One call gives this many independent studies, as a dimension outside the family.
STUDIES = 100
BAND = {"transform": xsync.Fourier(), "band": (3, 13)}


def recording(rng, effect=0.0):
    """Four channels share a signal. Its weight differs by subject, and in each subject by task."""
    weight = rng.uniform(0.5, 0.9, STUDIES) + 0.1 * rng.standard_normal((2, STUDIES))
    weight[0] += effect
    shared = weight[np.arange(30) % 2, None] * rng.standard_normal((30, 32, STUDIES))
    values = shared[..., None] + rng.standard_normal((30, 32, STUDIES, 4))
    data = xsync.from_array(values.reshape(30, 32, -1), sampling_rate=32)
    return data.assign_coords(task=("trial", TASKS))


def pooled(seed):
    """The wrong test of a claim about the population, for comparison."""
    rng = np.random.default_rng(seed)
    subjects = [recording(rng).assign_coords(subject=n) for n in range(8)]
    test = xr.concat(subjects, "trial", coords=["subject"]).sync.compare(
        xsync.coherence,
        factor="task",
        between=("a", "b"),
        within="subject",
        pairs=[(4 * n, 4 * n + 1) for n in range(STUDIES)],
        adjust="none",
        n_resamples=199,
        rng=rng,
        **BAND,
    )
    return test.significant.values


def within_fours(count):
    return [(4 * n + a, 4 * n + b) for n in range(count) for a in range(4) for b in range(a + 1, 4)]


def coherences(rng, n_subjects, effect=0.0, lose=False):
    results, pairs, (first, second) = [], within_fours(STUDIES), np.triu_indices(4, 1)
    for _ in range(n_subjects):
        found = recording(rng, effect).sync.coherence(pairs=pairs, by="task", **BAND)
        found = found.values.reshape(2, STUDIES, 6)
        if lose:
            lost = rng.integers(16, size=(STUDIES, 1))
            found = np.where((first == lost) | (second == lost), np.nan, found)
        results.append(found)
    dims = ("subject", "task", "study", "pair")
    return xr.DataArray(results, {"task": ["a", "b"]}, dims)


def any_significant(values, **options):
    family = [dim for dim in values.dims if dim not in ("subject", "task", "study")]
    test = values.sync.group_test(family=family, n_resamples=499, rng=0, **options)
    return test.significant.any(family).values


def paired(n_subjects=8, **planted):
    return lambda seed: any_significant(
        coherences(np.random.default_rng(seed), n_subjects, **planted), factor="task"
    )


def two_groups(n_first, n_second, effect=0.0, lose=False):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        parts = (
            coherences(rng, n_first, effect, lose),
            coherences(rng, n_second, lose=lose),
        )
        values = xr.concat(parts, "subject").sel(task="a")
        groups = ("subject", np.repeat([0, 1], [n_first, n_second]))
        return any_significant(values.assign_coords(group=groups), factor="group")

    return rejects


def unequal_spread(seed):
    small = np.arange(16) < 5
    values = np.random.default_rng(seed).standard_normal((STUDIES, 6, 16)) * (1 + small)
    array = xr.DataArray(values, {"group": ("subject", small)}, ("study", "pair", "subject"))
    return any_significant(array, factor="group")


def maps(adjust, effect=0.0):
    def rejects(seed):
        noise = np.random.default_rng(seed).standard_normal((8, STUDIES, 16, 16))
        values = ndimage.gaussian_filter(noise, 1.0, axes=(2, 3), mode="wrap")
        values[..., 4:10, 4:10] += effect * values.std()
        return any_significant(
            xr.DataArray(values, dims=("subject", "study", "y", "x")), adjust=adjust
        )

    return rejects


@functools.cache
def eeg():
    import mne

    folder = Path(os.environ.get("XSYNC_DATA", Path(__file__).parents[3] / "shared" / "data"))
    path = folder / "eeglab-sample" / "eeglab_data_epochs_ica.set"
    return np.swapaxes(mne.read_epochs_eeglab(path, verbose="error").get_data(), 1, 2)[:, :128]


def decoupled_eeg(paired=False, **options):
    """Each of eight subjects is ten trials. The four channels of a study take them out of step."""

    def rejects(seed):
        rng = np.random.default_rng(seed)
        # Axes: subject, task, study, channel, trial.
        trials = rng.permutation(80).reshape(8, 1, 1, 10)
        trials = rng.permuted(np.tile(trials, (1, 2, STUDIES, 1)), axis=-1)
        trials = np.stack([np.roll(trials, n, axis=-1) for n in range(4)], axis=3)
        channels = rng.integers(32, size=(1, 1, STUDIES, 4, 1))
        values = eeg()[trials, :, channels].reshape(-1, 10, 128).transpose(1, 2, 0)
        pairs = within_fours(values.shape[-1] // 4)
        measure = xsync.coherence if paired else xsync.ppc
        data = xsync.from_array(values, sampling_rate=128)
        found = measure(data, xsync.Fourier(), band=(8, 13), pairs=pairs).values
        found = xr.DataArray(found.reshape(8, 2, -1, 6), dims=("subject", "task", "study", "pair"))
        if paired:
            return any_significant(found, factor="task")
        return any_significant(found.isel(task=0), **options)

    return rejects


TABLES = {
    ("Null study", "Rejected"): {
        "paired, 8 subjects": paired(),
        "paired, 8 subjects, a quarter lack a channel": paired(lose=True),
        "paired, 16 subjects, drawn permutations": paired(16),
        "two groups of 8, a quarter lack a channel": two_groups(8, 8, lose=True),
        "groups of 5 and 11": two_groups(5, 11),
        "groups of 5 and 11, the smaller twice as variable": unequal_spread,
        "maps of 8 subjects, maximum": maps("max"),
        "maps of 8 subjects, cluster mass": maps("cluster"),
        "maps of 8 subjects, false discovery rate": maps("fdr"),
        "decoupled EEG as 8 subjects, paired coherence": decoupled_eeg(paired=True),
        "decoupled EEG as 8 subjects, PPC against zero": decoupled_eeg(),
        "decoupled EEG as 8 subjects, PPC above zero": decoupled_eeg(alternative="greater"),
        "trials of 8 subjects pooled in `compare`, one pair": pooled,
    },
    ("Planted in the study", "Found"): {
        "paired, 8 subjects": paired(effect=0.25),
        "paired, 8 subjects, a quarter lack a channel": paired(effect=0.25, lose=True),
        "two groups of 8": two_groups(8, 8, effect=0.3),
        "maps of 8 subjects, maximum": maps("max", 1.5),
        "maps of 8 subjects, cluster mass": maps("cluster", 1.5),
    },
}
