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
STUDIES = 25


def coherences(rng, n_subjects, effect=0.0, varying=0.1, lose=False):
    """Four channels share a signal. Its weight differs by subject, and in each subject by task."""
    results = []
    for _ in range(n_subjects):
        weight = rng.uniform(0.5, 0.9, STUDIES) + varying * rng.standard_normal((2, STUDIES))
        weight[0] += effect
        shared = weight[np.arange(30) % 2, None] * rng.standard_normal((30, 32, STUDIES))
        values = shared[..., None] + rng.standard_normal((30, 32, STUDIES, 4))
        data = xsync.from_array(values.reshape(30, 32, -1), sampling_rate=32)
        first, second = np.triu_indices(4, 1)
        pairs = [
            (4 * n + a, 4 * n + b)
            for n in range(STUDIES)
            for a, b in zip(first, second, strict=True)
        ]
        found = data.assign_coords(task=("trial", TASKS)).sync.coherence(
            xsync.Fourier(), band=(3, 13), pairs=pairs, by="task"
        )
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


def two_groups(n_first, n_second, effect=0.0, varying=0.1, lose=False):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        parts = (
            coherences(rng, n_first, effect, varying, lose),
            coherences(rng, n_second, lose=lose),
        )
        values = xr.concat(parts, "subject").sel(task="a")
        groups = ("subject", np.repeat([0, 1], [n_first, n_second]))
        return any_significant(values.assign_coords(group=groups), factor="group")

    return rejects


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


def decoupled_eeg(seed):
    """Each of eight subjects is ten trials, which every channel takes in its own order."""
    rng, results = np.random.default_rng(seed), []
    for trials in rng.permutation(80).reshape(8, 10):
        # Each channel has other trials than its neighbours, so that no trial meets itself.
        channels = rng.permutation(32)
        values = np.stack([eeg()[np.roll(trials, n % 4), :, c] for n, c in enumerate(channels)], -1)
        pairs = [(n + a, n + b) for n in range(0, 32, 4) for a in range(4) for b in range(a + 1, 4)]
        data = xsync.from_array(values, sampling_rate=128)
        results.append(
            data.sync.ppc(xsync.Fourier(), band=(8, 13), pairs=pairs).values.reshape(8, 6)
        )
    return any_significant(xr.DataArray(results, dims=("subject", "study", "pair")))


TABLES = {
    ("Null study", "Rejected"): {
        "paired, 8 subjects": paired(),
        "paired, 8 subjects, a quarter lack a channel": paired(lose=True),
        "paired, 16 subjects, drawn permutations": paired(16),
        "two groups of 8, a quarter lack a channel": two_groups(8, 8, lose=True),
        "groups of 5 and 11": two_groups(5, 11),
        "maps of 8 subjects, maximum": maps("max"),
        "maps of 8 subjects, cluster mass": maps("cluster"),
        "maps of 8 subjects, false discovery rate": maps("fdr"),
        "decoupled EEG as 8 subjects, PPC against zero": decoupled_eeg,
    },
    ("Planted in the study", "Found"): {
        "paired, 8 subjects": paired(effect=0.25),
        "paired, 8 subjects, a quarter lack a channel": paired(effect=0.25, lose=True),
        "two groups of 8": two_groups(8, 8, effect=0.3),
        "maps of 8 subjects, maximum": maps("max", 1.5),
        "maps of 8 subjects, cluster mass": maps("cluster", 1.5),
    },
}
