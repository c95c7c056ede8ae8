"""How often the default interval of ``bootstrap`` holds the truth, and how wide it is."""

import os
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import xarray as xr

import xsync

PAIRS = 100
DISJOINT = np.arange(2 * PAIRS).reshape(-1, 2)
FOURIER = xsync.Fourier(fmin=10, fmax=40)
POINT, BAND = (20, 20), (10, 40)
#: The modulus of coherency of the fields, and the share of spikes that two units have in common.
FIELD_COUPLING, SPIKE_COUPLING = (0, 0.15, 0.5, 0.9), (0, 0.02, 0.1, 0.5)
STRENGTHS = ("None", "Weak", "Medium", "Strong")


@dataclass(frozen=True, eq=False)
class Experiment:
    """A recording from a random generator, a measure with its keywords, and the true value."""

    make: object
    measure: object
    options: dict
    truth: object
    #: The positions in the result to which the truth applies, if not all.
    select: dict | None = None

    def __call__(self, seed):
        """Return whether each interval holds the truth."""
        result, truth = self.interval(seed), self.truth() if callable(self.truth) else self.truth
        known = result.estimate.notnull().values
        return ((result.ci_low <= truth) & (truth <= result.ci_high)).values[known]

    def width(self, seed):
        """Return the mean width over that of the percentile interval, once for each interval."""
        ours, plain = self.interval(seed), self.interval(seed, method="percentile")
        ratio = (ours.ci_high - ours.ci_low).mean() / (plain.ci_high - plain.ci_low).mean()
        return np.full(ours.estimate.size, ratio)

    def interval(self, seed, **method):
        data = self.make(np.random.default_rng(seed))
        return data.sync.bootstrap(
            self.measure, n_resamples=399, rng=seed, **self.options, **method
        ).isel(self.select)


def fields(rng, r, n_trials=40, n_a=PAIRS, shared=False):
    """White noise in which each odd channel follows an even one by an eighth of a cycle.

    With ``shared``, every odd channel follows every even one so.
    """
    source = np.fft.rfft(rng.standard_normal((n_trials, 50, 1 if shared else n_a, 1)), axis=1)
    turned = np.fft.irfft(source * np.exp([0, -0.25j * np.pi]), axis=1)
    values = r**0.5 * turned + (1 - r) ** 0.5 * rng.standard_normal((n_trials, 50, n_a, 2))
    trials = {"stimulus": np.arange(n_trials) % 8}
    return xsync.from_array(values.reshape(n_trials, 50, -1), sampling_rate=100, trials=trials)[
        "signal"
    ]


@cache
def field_truths(r):
    """Each measure by its plain formula, from two million draws of such coefficients."""
    a, other = np.random.default_rng(0).standard_normal((2, 2_000_000, 2)).view(complex)[..., 0]
    b = r * np.exp(-0.25j * np.pi) * a + np.sqrt(1 - r * r) * other
    cross = a * b.conj()
    found = {
        "plv": abs(np.mean(cross / abs(cross))),
        "pli": np.sign(cross.imag).mean(),
        "wpli": cross.imag.mean() / abs(cross.imag).mean(),
        "envelope": np.corrcoef(abs(a), abs(b))[0, 1],
        "orthogonal": np.corrcoef(abs(a), abs(cross.imag) / abs(a))[0, 1],
        "modulus": r,
        "imaginary": r * 0.5**0.5,
        "slope": 0,
    }
    return {name: value if r else 0 for name, value in found.items()}


#: A measure, its keywords, and its truth as a power of one of ``field_truths``.
SPECTRAL = {
    "`coherence`": (xsync.coherence, {}, "modulus", 2),
    "`coherence`, not squared": (xsync.coherence, {"squared": False}, "modulus", 1),
    "`coherence`, debiased": (xsync.coherence, {"debiased": True}, "modulus", 2),
    "`imaginary_coherence`": (xsync.imaginary_coherence, {}, "imaginary", 1),
    "`plv`": (xsync.plv, {}, "plv", 1),
    "`ppc`": (xsync.ppc, {}, "plv", 2),
    "`pli`": (xsync.pli, {}, "pli", 1),
    "`pli`, debiased": (xsync.pli, {"debiased": True}, "pli", 2),
    "`wpli`": (xsync.wpli, {}, "wpli", 1),
    "`wpli`, debiased": (xsync.wpli, {"debiased": True}, "wpli", 2),
    "`envelope_correlation`": (xsync.envelope_correlation, {}, "envelope", 1),
    "`envelope_correlation`, orthogonalised": (
        xsync.envelope_correlation,
        {"orthogonalize": True},
        "orthogonal",
        1,
    ),
    "`phase_slope_index`": (xsync.phase_slope_index, {}, "slope", 1),
}


def spectral(name, band, make=fields, select=None, **more):
    """Return one experiment for each strength of coupling."""
    measure, options, key, power = SPECTRAL[name]
    band = (20, 22) if key == "slope" and band == POINT else band
    layout = {} if "regions" in more or "seed" in more else {"pairs": DISJOINT}
    options = {"transform": FOURIER, "band": band, **layout, **options, **more}
    return [
        Experiment(
            partial(make, r=r), measure, options, lambda r=r: field_truths(r)[key] ** power, select
        )
        for r in FIELD_COUPLING
    ]


def with_gaps(rng, r):
    """Every channel lacks the same half of the trials."""
    data = fields(rng, r)
    return data.where(xr.DataArray(np.arange(40) < 20, dims="trial"))


def spikes(rng, share, n_trials=40, rate=20, tuned=False, n_pairs=PAIRS):
    """Half a second of Poisson trains in bins of 2 ms; each pair has a share in common."""
    shape, stimulus = (n_trials, 250, n_pairs), np.arange(n_trials) % 8
    common = rng.poisson(share * rate * 0.002, (*shape, 1))
    # Tuning curves a sixth of a cycle apart correlate by 0.5.
    gain = 1 + 0.8 * tuned * np.cos(stimulus[:, None] * np.pi / 4 + [0, np.pi / 3])
    own = rng.poisson((1 - share) * rate * 0.002 * gain[:, None, None], (*shape, 2))
    return xsync.from_array(
        (common + own).reshape(n_trials, 250, -1).astype(np.int16),
        ("trial", "time", "unit"),
        sampling_rate=500,
        name="spikes",
        units="spikes per bin",
        trials={"stimulus": stimulus},
    )


def locked(rng, share, n_trials=40, n_pairs=PAIRS):
    """Each unit fires at 20 Hz, modulated by ``share`` with the phase of its own 20 Hz field."""
    phase = 2 * np.pi * (np.arange(50)[:, None] / 5 + rng.random((n_trials, 1, n_pairs)))
    counts = rng.poisson(0.2 * (1 + 2 * share * np.cos(phase))).astype(np.int16)
    field = np.cos(phase) + 0.01 * rng.standard_normal(phase.shape)
    dims = ("trial", "time", "unit")
    units = xsync.from_array(counts, dims, sampling_rate=100, name="spikes", units="spikes per bin")
    return xr.merge([units, xsync.from_array(field, sampling_rate=100, name="lfp")])


def large_sample(make, measure, options):
    """The measure's value with so many trials that its bias and noise are negligible."""
    data = make(np.random.default_rng(0), n_trials=40_000, n_pairs=1)
    return measure(data, **{**options, "pairs": options["pairs"][:1]}).isel(pair=0, drop=True)


def by_share(make, measure, truth=None, pairs=DISJOINT, **options):
    """Return one experiment for each share, whose truth is a function of it or a large sample."""
    options, found = {"pairs": pairs, **options}, []
    for share in SPIKE_COUPLING:
        own = partial(make, share=share)
        limit = cache(partial(large_sample, own, measure, options))
        found.append(Experiment(own, measure, options, truth(share) if truth else limit))
    return found


def peak(share):
    return xr.DataArray(share * (np.arange(-5, 6) == 0), dims="lag")


def same(share):
    return share


OWN_FIELD = np.arange(PAIRS).repeat(2).reshape(-1, 2)
AT_20_HZ = {"pairs": OWN_FIELD, "transform": FOURIER, "band": POINT}
AREAS = {"one": range(0, 16, 2), "other": range(1, 16, 2)}

FIELDS = {
    f"{name}, {extent}": spectral(name, band)
    for name in SPECTRAL
    for extent, band in (("one frequency", POINT), ("band", BAND))
}
SPIKES = {
    "`ccg`": by_share(spikes, xsync.ccg, peak, max_lag=0.01),
    "`ccg`, 5 Hz": by_share(partial(spikes, rate=5), xsync.ccg, peak, max_lag=0.01),
    "`jpsth`": by_share(spikes, xsync.jpsth, lambda share: share * np.eye(10), bin_size=0.05),
    "`noise_correlation`": by_share(spikes, xsync.noise_correlation, same),
    "`noise_correlation`, 8 stimuli": by_share(
        spikes, xsync.noise_correlation, same, within="stimulus"
    ),
    "`signal_correlation`": by_share(
        partial(spikes, tuned=True), xsync.signal_correlation, lambda _: 0.5, stimulus="stimulus"
    ),
    "`rccg`": by_share(spikes, xsync.rccg, same, half_width=0.02),
    "`synchrony_strength`": by_share(spikes, xsync.synchrony_strength, half_width=0.02),
    "`correlation_strength`": by_share(
        spikes, xsync.correlation_strength, half_width=0.01, search=0.02
    ),
    "`sttc`": by_share(spikes, xsync.sttc),
    "`coincidences_per_spike`": by_share(spikes, xsync.coincidences_per_spike),
    "`pair_rate`": by_share(spikes, xsync.pair_rate, lambda _: 20),
    "`spike_field_coherence`": by_share(locked, xsync.spike_field_coherence, **AT_20_HZ),
    "`spike_field_ppc`": by_share(locked, xsync.spike_field_ppc, np.square, **AT_20_HZ),
    "`spike_triggered_average`": by_share(
        locked,
        xsync.spike_triggered_average,
        lambda share: xr.DataArray(share * np.cos(0.4 * np.pi * np.arange(-1, 2)), dims="lag"),
        pairs=OWN_FIELD,
        max_lag=0.01,
    ),
}


def areas(rng, r):
    """Two areas of eight channels, every one of which is coupled alike with the other area's."""
    data = fields(rng, r, n_trials=40 * 50, n_a=8, shared=True)
    return data.assign_coords(experiment=("trial", np.arange(50).repeat(40)))


def plain_plv(data):
    """The phase-locking value in a band, as a user might write it."""
    spectra = np.fft.rfft(data.values, axis=1)[:, 5:21]
    cross = spectra[..., ::2] * spectra[..., 1::2].conj()
    return abs((cross / abs(cross)).mean(axis=0)).mean(axis=0)


def tuned_fields(rng, r):
    """Amplitudes whose tuning curves lie a sixth of a cycle apart, and so correlate by 0.5."""
    data = fields(rng, r)
    side = xr.DataArray(np.arange(2 * PAIRS) % 2, dims="channel")
    return data * (1 + 0.8 * np.cos(data.stimulus * np.pi / 4 + side * np.pi / 3))


def each_coupling(make, measure, truth, **options):
    return [Experiment(partial(make, r=r), measure, options, truth(r)) for r in FIELD_COUPLING]


FIELDS["`envelope_tuning_correlation`, band"] = each_coupling(
    tuned_fields,
    xsync.envelope_tuning_correlation,
    lambda _: 0.5,
    stimulus="stimulus",
    transform=FOURIER,
    band=BAND,
    pairs=DISJOINT,
)
IN_AREAS = {"make": areas, "by": "experiment"}
DESIGNS = {
    f"{name} in a band, {design}": spectral(name, BAND, **options)
    for design, options in {
        "10 trials": {"make": partial(fields, n_trials=10)},
        "half the trials missing": {"make": with_gaps},
        "`within` 8 stimuli": {"within": "stimulus"},
        "the same with `remove_evoked`": {"within": "stimulus", "remove_evoked": True},
        "3 tapers": {"transform": xsync.Multitaper(2)},
        "two regions": {**IN_AREAS, "regions": AREAS, "select": {"pair": [1]}},
        "seed of 8 sites": {**IN_AREAS, "seed": AREAS["one"], "select": {"channel": [1]}},
    }.items()
    for name in ("`coherence`", "`plv`")
    if (name, design) not in {("`plv`", "3 tapers")}
}
DESIGNS["PLV in a band, as your own function"] = [
    Experiment(each.make, plain_plv, {}, each.truth) for each in FIELDS["`plv`, band"]
]


@cache
def recorded(name):
    data = xsync.tutorial.open_dataset(name)
    return data["spikes"].isel(time=slice(1000)) if name == "v1" else data["signal"]


def decoupled_eeg(rng):
    """Each channel has its own order of trials, and its own signs, which undo evoked responses."""
    data = recorded("eeg").transpose("trial", "time", "channel")
    signs = rng.choice([-1, 1], (data.sizes["trial"], 1, data.sizes["channel"]))
    values = np.stack([rng.permutation(site) for site in np.moveaxis(data.values, -1, 0)], -1)
    return data.copy(data=signs * values).assign_coords(channel=np.arange(32))


def decoupled_v1(rng):
    """Each unit has its own order of trials inside each direction."""
    data = recorded("v1").transpose("trial", "time", "unit")
    values = data.values.copy()
    for trials in data.groupby("direction").groups.values():
        for unit in range(values.shape[2]):
            values[trials, :, unit] = values[rng.permutation(trials), :, unit]
    return data.copy(data=values).assign_coords(unit=np.arange(values.shape[2]))


def _real():
    for name, (measure, options, key, _) in SPECTRAL.items():
        shared = {"transform": xsync.Fourier(), "pairs": DISJOINT[:16], **options}
        bands = ((10, 10.5) if key == "slope" else (10, 10), (4, 30))
        yield (
            f"EEG, {name}",
            [Experiment(decoupled_eeg, measure, {"band": band, **shared}, 0) for band in bands],
        )


REAL_FIELDS = dict(_real())
REAL_SPIKES = {
    f"V1, `{measure.__name__}`": Experiment(
        decoupled_v1, measure, {"pairs": DISJOINT[:20], "within": "direction", **options}, 0
    )
    for measure, options in [
        (xsync.noise_correlation, {}),
        (xsync.ccg, {"max_lag": 0.005}),
        (xsync.rccg, {"half_width": 0.02}),
        (xsync.synchrony_strength, {}),
    ]
}

WIDTHS = {
    name: [each.width for each in {**FIELDS, **SPIKES}[name]]
    for name in (
        "`coherence`, one frequency",
        "`coherence`, band",
        "`plv`, one frequency",
        "`plv`, band",
        "`wpli`, band",
        "`ppc`, band",
        "`ccg`",
        "`noise_correlation`",
    )
}
TABLES = {
    ("Fields", *STRENGTHS): FIELDS,
    ("Spikes", *STRENGTHS): SPIKES,
    ("Design", *STRENGTHS): DESIGNS,
    ("Width", *STRENGTHS): WIDTHS,
}
if "XSYNC_DATA" in os.environ:
    TABLES["Decoupled fields", "10 Hz", "4-30 Hz"] = REAL_FIELDS
    TABLES["Decoupled spikes", "Covered"] = REAL_SPIKES
