"""Error rates of the tests of Granger causality, and of partial and canonical coherence.

Sites are noisy oscillators at 40 Hz in trials of 1 s, and measures are averaged from 30 to 50 Hz.
Each call holds several experiments, as the groups of ``by=``.
"""

from functools import cache

import numpy as np

import xsync
from tests.spectral.multivariate.systems import chain

EXPERIMENTS = 20
SHARED = {"transform": xsync.Fourier(), "band": (30, 50)}
TEST = {"by": "experiment", "adjust": "none", "n_resamples": 19}


def sites(links=(), n_sites=3, order=slice(None)):
    def make(rng, n_trials):
        return chain(rng, n_trials, 200, links, n_sites)[..., order].drop_vars("channel")

    return make


def common_source(rng, n_trials):
    data = sites()(rng, n_trials)
    return data.copy(data=data.values[..., :1] + rng.standard_normal(data.shape) * [0.3, 1, 3])


def experiments(make, rng, n_trials=30):
    labels = np.arange(EXPERIMENTS).repeat(n_trials)
    return make(rng, len(labels)).assign_coords(experiment=("trial", labels))


def granger(quantity, **more):
    return {"measure": xsync.granger, "quantity": quantity, "pairs": [(0, 2)], **more}


def canonical(quantity):
    regions = {"one": [0, 1, 2], "other": [3, 4, 5]}
    return {"measure": xsync.canonical_coherence, "quantity": quantity, "regions": regions}


def shuffled(make, options):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        return experiments(make, rng).sync.shuffle_test(rng=rng, **TEST, **SHARED | options)

    return lambda seed: rejects(seed).significant.values


def shifted(links, options, n_sites=3, order=slice(None)):
    """Each experiment is one trial of 30 s, analysed along time."""

    def rejects(seed):
        rng = np.random.default_rng(seed)
        data = chain(rng, EXPERIMENTS, 6000, links, n_sites)[..., order].drop_vars("channel")
        data = data.assign_coords(experiment=("trial", np.arange(EXPERIMENTS)))
        along = {"transform": xsync.Fourier(window=1), "over": "time", "null": "shift"}
        return data.sync.shuffle_test(
            rng=rng, **TEST, **SHARED | along, **options
        ).significant.values

    return (rejects,)


def compared(make, options):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        data, side = experiments(make, rng, 60), np.resize([0, 1, 1], 60 * EXPERIMENTS)
        data.values[side == 1, :, 0] *= 3
        result = data.assign_coords(side=("trial", side)).sync.compare(
            factor="side", between=(0, 1), rng=rng, **TEST, **SHARED, **options
        )
        return result.significant.values

    return rejects


def covered(make, options):
    @cache
    def truth():
        own = {name: value for name, value in options.items() if name != "measure"}
        return options["measure"](make(np.random.default_rng(0), 10_000), **SHARED, **own).item()

    def covers(seed):
        rng = np.random.default_rng(seed)
        result = experiments(make, rng).sync.bootstrap(
            by="experiment", n_resamples=79, rng=rng, **SHARED, **options
        )
        return ((result.ci_low <= truth()) & (truth() <= result.ci_high)).values

    return covers


def row(null, coupled, options):
    return shuffled(null, options), compared(coupled, options), covered(coupled, options)


def smoothed(make, options):
    transforms = xsync.Fourier(), xsync.Multitaper(nw=2), xsync.Multitaper()
    return [shuffled(make, {**options, "transform": transform}) for transform in transforms]


PARTIAL = {"measure": xsync.coherence, "given": [1], "pairs": [(0, 2)]}
CONDITIONAL = granger("a_to_b", given=[1])
DRIVEN, BESIDE = sites(((0, 2),)), sites(((0, 1),))
RELAY, FORK = sites(((0, 1), (1, 2))), sites(((0, 1), (0, 2)), order=[1, 0, 2])
APART, LINKED = sites(((0, 1), (3, 4)), 6), sites(((0, 3), (1, 4)), 6)

TABLES = {
    ("Measure", "`shuffle_test`", "`compare`", "`bootstrap` covers"): {
        "`granger`, `a_to_b`": row(sites(), DRIVEN, granger("a_to_b")),
        "`granger`, `net`": row(sites(), DRIVEN, granger("net")),
        "`granger`, `a_to_b`, one given site": row(BESIDE, DRIVEN, CONDITIONAL),
        "`coherence`, one given site": row(BESIDE, DRIVEN, PARTIAL),
        "`canonical_coherence`, `coherence`": row(APART, LINKED, canonical("coherence")),
        "`canonical_coherence`, `mic`": row(APART, LINKED, canonical("mic")),
        "`canonical_coherence`, `mim`": row(APART, LINKED, canonical("mim")),
    },
    ("A link that does not exist", "`Fourier()`", "`Multitaper(nw=2)`", "`Multitaper()`"): {
        "`b_to_a`, where a drives b": smoothed(DRIVEN, granger("b_to_a")),
        "`a_to_b`, given the relay between them": smoothed(RELAY, CONDITIONAL),
        "Coherence, given the common driver": smoothed(FORK, PARTIAL),
        "`net`, one source in unequal noise": smoothed(common_source, granger("net")),
    },
    ('With `over="time"`', "`shuffle_test`"): {
        "`granger`, unrelated sites": shifted((), granger("a_to_b")),
        "`granger` from b to a, where a drives b": shifted(((0, 2),), granger("b_to_a")),
        "`granger`, given the relay": shifted(((0, 1), (1, 2)), CONDITIONAL),
        "`coherence`, given the driver": shifted(((0, 1), (0, 2)), PARTIAL, order=[1, 0, 2]),
        "`mic`, unrelated regions": shifted(((0, 1), (3, 4)), canonical("mic"), 6),
    },
}
