"""From camera counts to the results of Gilad et al. (2012), simulated and on mouse recordings."""

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import assert_close, forbid_computing

BASELINE = (-0.5, 0)
SLIDING = xsync.Fourier(window=0.16, step=0.02, taper="hamming")
ALPHA = {"band": (7, 14), "remove_evoked": True}
CONTRAST = {"factor": "condition", "between": ("collinear", "orthogonal")}


def cleaned(stack):
    return stack.frames.sync.dff(BASELINE).sync.remove_bleaching(BASELINE).sync.subtract_blank()


def experiment(**options):
    return xsync.simulate.collinear(**{"shape": (24, 24), "rng": 0} | options)


@pytest.fixture(scope="module")
def planted():
    return cleaned(experiment().compute())


@pytest.fixture(scope="module")
def nothing_planted():
    return cleaned(experiment(coherence=(0.35, 0.35), latency=(0.11, 0.11), rng=1).compute())


def regions_of(clean):
    return {name: clean.patch == n for n, name in enumerate(["centre", "flanker", "v2"], 1)}


def centre_of(clean):
    return clean.where(clean.patch == 1).mean(["y", "x"])


def test_each_correction_removes_its_artefact():
    stack = experiment(noise=0, shape=(8, 8), n_trials=5).frames.compute()
    dff, blank = stack.sync.dff(BASELINE), {"trial": stack.condition == "blank"}
    # Without shot noise, only the rounding to whole counts is left.
    left = abs(cleaned(stack.to_dataset())[blank]).max()
    assert abs(dff.sync.remove_bleaching(BASELINE)[blank]).max() > 10 * left
    assert abs(dff.sync.subtract_blank()[blank]).max() > 10 * left


def test_the_simulation_is_lazy_seeded_and_has_shot_noise():
    with forbid_computing():
        stack = experiment(n_trials=2, bleaching=0, heartbeat=0, evoked=0, noise=0.01)
    assert experiment(n_trials=1).frames.equals(experiment(n_trials=2).frames[:3])
    assert not experiment(n_trials=1).equals(experiment(n_trials=1, rng=1))
    frames = stack.frames.compute()
    ratio = frames.var(["trial", "time"]) / frames.mean(["trial", "time"])
    np.testing.assert_allclose([ratio[:4, :4].mean(), ratio[10:14, 10:14].mean()], 4, rtol=0.05)


def test_the_patches_are_found(planted):
    periods = {"epoch": (0.08, 0.13), "baseline": (-0.2, 0)}
    snr = planted.sync.snr_map(**periods, by="condition").sel(condition="collinear")
    for number, near in enumerate([(16, 6), (16, 18), (4, 12)], 1):
        roi = snr.sync.threshold_roi(6, near=near)
        assert (roi & (planted.patch == number)).sum() >= 0.9 * (planted.patch == number).sum()
        assert set(np.unique(planted.patch.values[roi])) <= {0, number}
    assert snr.sync.threshold_roi(6).sum() < 0.25 * snr.size

    response = planted[planted.condition == "collinear"].sel(time=slice(0.09, 0.11))
    fit = response.mean(["trial", "time"]).sync.fit_patch(mask=(snr.y > 10) & (snr.x < 12))
    expected = {"centre_y": 15.82, "centre_x": 5.98, "sigma_major": 2.88, "sigma_minor": 1.92}
    assert {name: float(fit[name]) for name in expected} == pytest.approx(expected, abs=0.15)
    assert float(fit.angle) == pytest.approx(30, abs=5)
    assert float(fit.amplitude) == pytest.approx(0.005 * 0.964, rel=0.05)
    assert np.unique(planted.patch.values[fit.sync.gaussian_roi()]).tolist() == [1]


def test_the_coherence_difference_is_found(planted):
    options = {**ALPHA, "debiased": True, "by": "condition"}
    between = planted.sync.coherence(SLIDING, regions=regions_of(planted), **options)
    between = between.sync.pair("centre", "v2").sel(condition=["collinear", "orthogonal", "blank"])
    np.testing.assert_allclose(
        between.sel(time=slice(0.08, 1)).mean("time"), [0.5, 0.2, 0], atol=0.06
    )
    np.testing.assert_allclose(between.sel(time=slice(-1, -0.08)).mean("time"), 0, atol=0.01)

    after = planted.sel(time=slice(0, 1))
    hubs = after.sync.mean_coherence(SLIDING, **options).sel(condition="collinear").mean("time")
    assert ((hubs > 0.03) == (planted.patch > 0)).all()


def test_the_evoked_response_alone_looks_like_coherence():
    clean = cleaned(experiment(coherence=(0, 0), shape=(12, 12)).compute())
    clean = clean[clean.condition == "collinear"]
    before, after = (
        data.sync.coherence(SLIDING, band=(7, 14), regions=regions_of(clean)).sync.pair(
            "centre", "v2"
        )
        for data in (clean, clean.sync.subtract_evoked("condition"))
    )
    assert before.max() > 0.3
    assert 0.04 < before.sync.time_to_peak() < 0.2
    assert after.max() < 0.08


def differences(clean):
    """Test the coherence of the centre with V2, and the centre's latency."""
    regions = {name: regions_of(clean)[name] for name in ("centre", "v2")}
    coherence = clean.sel(time=slice(0, 1)).sync.compare(
        xsync.coherence,
        transform=xsync.Multitaper(nw=2),
        regions=regions,
        n_resamples=199,
        rng=0,
        **ALPHA,
        **CONTRAST,
    )
    latency = centre_of(clean).sync.response_features(epoch=(0, 0.25)).time_to_peak
    return coherence.sync.pair("centre", "v2"), latency, latency.sync.mann_whitney(**CONTRAST)


def test_planted_differences_are_significant(planted):
    coherence, latency, ranks = differences(planted)
    assert coherence.significant
    assert float(coherence.difference) == pytest.approx(0.3, abs=0.1)
    assert ranks.p_value < 1e-6
    medians = latency.groupby("condition").median()
    np.testing.assert_allclose(medians.sel(condition=["collinear", "orthogonal"]), [0.1, 0.13])


def test_no_difference_when_none_is_planted(nothing_planted):
    coherence, _, ranks = differences(nothing_planted)
    assert not coherence.significant
    assert abs(coherence.difference) < 0.1
    assert not ranks.significant


def test_the_response_leaves_the_limits_of_the_blank_and_raises_alpha_power(planted):
    centre = centre_of(planted)
    limits = centre[centre.condition == "blank"].sync.control_limits()
    response = centre[centre.condition == "collinear"].mean("trial")
    above = response > limits.limit_high
    assert above.sel(time=slice(0.04, 0.16)).all()
    assert not above.sel(time=slice(-1, -0.01)).any()
    power = planted.sync.power(SLIDING, band=(7, 14), baseline=BASELINE, by="condition")
    power = centre_of(power).sel(time=slice(0.05, 0.15)).mean("time")
    assert power.sel(condition="collinear") > 3
    assert abs(power.sel(condition="blank")) < 0.5


def test_dead_saturated_and_masked_pixels_are_nan_for_themselves_alone():
    frames = experiment(shape=(10, 10), n_trials=8).frames.compute()
    sound = xr.ones_like(frames.patch, bool)
    sound[6, 2] = sound[7, 3] = sound[0] = False
    flawed = frames.copy()
    flawed[:, :, 6, 2], flawed[:, :, 7, 3] = 0, 65535

    def results(dff, seed):
        clean = dff.sync.remove_bleaching(BASELINE).sync.subtract_blank()
        return [
            clean.sync.snr_map(epoch=(0.05, 0.15), baseline=BASELINE),
            clean.sync.power(SLIDING, band=(7, 14)),
            clean.sync.coherence(SLIDING, band=(7, 14), seed=seed),
            clean.sync.mean_coherence(SLIDING, band=(7, 14), mask=seed | sound),
        ]

    seed = frames.y > 5
    actual = results(flawed.chunk(trial=5, x=4).sync.dff(BASELINE, mask=frames.y > 0), seed)
    expected = results(frames.sync.dff(BASELINE), seed & sound)
    for ours, theirs in zip(actual, expected, strict=True):
        assert_close(ours, theirs.where(sound), 1e-4)


def test_mouse_photostimulation_gives_the_known_dff(data_folder, mouse_blanks):
    import tifffile

    folder, baseline = data_folder / "lim-mouse-vsd", (2 / 150, 28 / 150)
    cortex = tifffile.imread(folder / "Mask.tif") > 0
    stimulated = xsync.read_tiff(folder / "BCL*.tif", sampling_rate=150)
    blank = mouse_blanks.sync.dff(baseline, mask=cortex)
    response = (
        stimulated.sync.dff(baseline, mask=cortex).sync.subtract_blank(blank).frames.compute()
    )
    course = response.mean(["trial", "y", "x"], dtype=float)
    np.testing.assert_allclose(course[[31, 35]], [0.210020, 0.005652], atol=1e-6)
    repaired = response.sync.interpolate_frames((31 / 150, 32 / 150)).mean(["trial", "y", "x"])
    assert abs(repaired).max() < 0.02


def test_mouse_seed_map_lights_up_the_mirror_site(mouse_blanks):
    binned = mouse_blanks.frames.chunk(trial=1).coarsen(y=4, x=4).mean()
    seed = np.zeros((32, 32), bool)
    seed[16:19, 20:23] = True
    options = {"transform": xsync.Fourier(taper="hamming"), "band": (6, 13), "seed": seed}
    raw = binned[:, 40:64].sync.coherence(**options).values
    np.testing.assert_allclose(
        raw[[17, 17, 1], [21, 10, 1]], [0.319977, 0.195693, 0.056481], atol=1e-6
    )

    options["transform"] = xsync.Fourier(window=0.16, taper="hamming")
    dff = binned.sync.dff((2 / 150, 28 / 150))[:, 2:]
    whole = dff.sync.coherence(**options, debiased=True).mean("time").values
    # The midline is nearer to the seed, so mere distance cannot explain this.
    mirror, midline = whole[16:19, 9:12], whole[16:19, 14:17]
    assert mirror.min() > 1.5 * midline.max()
    assert mirror.mean() > 3 * np.median(whole)
