"""From the wide-band trace to the neurometric curve, as in Mokri (2012), chapters 3 and 4."""

import numpy as np
import pytest
import xarray as xr

import xsync

RATE, LEVELS = 15_000, ["low", "intermediate", "high"]


@pytest.fixture(scope="module")
def raw():
    return xsync.simulate.figure_ground(n_trials=50, sampling_rate=RATE, rng=0)


@pytest.fixture(scope="module")
def lfp(raw):
    """Run the pipeline on the trials laid end to end, as a file would hold them."""
    values = raw.wideband.values.reshape(-1, 4)
    trace = xsync.from_array(values, ("time", "channel"), sampling_rate=RATE, name="lfp")
    table = raw.trial.to_dataframe().drop(columns="trial").reset_index(drop=True)
    trials = trace.chunk(time=250_000).sync.cut_trials(
        0.3 + 0.6 * np.arange(len(table)), epoch=(-0.3, 0.3), trials=table
    )
    return (
        trials.sync.exclude_trials(
            min_reaction_time=0.1, max_gaze_deviation=0.25, epoch=(0, 0.1), gaze=raw.gaze
        )
        .sync.equalize_trials("condition", minimum=20, rng=0)
        .sync.crop_at_reaction()
        .sync.detect_spikes(threshold=6)
        .sync.remove_spikes()
        .sync.downsample(1000)
        .sync.bandpass((10, 400), design="cheby2")
        .compute()
    )


def test_every_trial_is_accounted_for(raw, lfp):
    dropped = lfp.sync.dropped_trials().reason
    assert sorted([*lfp.trial.values, *dropped.index]) == list(range(200))
    hasty = raw.reaction_time < 0.1
    strayed = (raw.gaze.sel(gaze_time=0.03, axis="y") > 0.05) & ~hasty
    for reason, planted in (("reaction", hasty), ("gaze", strayed)):
        assert planted.any()
        assert dropped.index[dropped.str.startswith(reason)].tolist() == [*np.flatnonzero(planted)]


def test_the_spikes_are_found_and_the_saccade_is_not(lfp):
    rates = 1000 * lfp.spikes.mean(["trial", "channel"])
    assert float(rates.sel(time=slice(None, 0)).mean()) == pytest.approx(10, rel=0.15)
    assert float(rates.sel(time=slice(0.04, None)).mean()) == pytest.approx(60, rel=0.15)
    assert lfp.time[-1] < lfp.reaction_time.min()
    assert abs(lfp.lfp).max() < 200


def test_the_neurometric_curve_rises_with_saliency_and_behaviour(lfp):
    response = lfp.sync.power_response(
        baseline=(-0.25, -0.1), epoch=(0.02, 0.1), band=(40, 40), var="lfp"
    )
    curve = response.sync.neurometric_curve(
        factor="condition", reference="background", levels=LEVELS, correct="correct", rng=0
    )
    assert (curve.estimate.mean("channel").diff("condition") > 0.04).all()
    assert (curve.ci_low.sel(condition="high") > 0.5).all()
    assert (curve.correlation > 0.8).all()


def test_the_locked_difference_is_told_from_the_induced_one(lfp):
    options = {
        "factor": "condition",
        "between": ("high", "background"),
        "transform": xsync.Hilbert((30, 50), order=2),
        "pairs": [(0, 1), (2, 3)],
        "n_resamples": 400,
        "rng": 0,
    }
    found = lfp.lfp.sync.compare(xsync.plv, **options).significant
    assert found.sel(time=slice(0.03, None)).any("time").all()
    assert not found.sel(time=slice(None, -0.03)).any()
    verdict = lfp.lfp.sync.locked_or_induced(xsync.plv, significant=found, **options)
    assert verdict.locked.values.ravel().tolist() == [True, False]
    assert verdict.induced.values.ravel().tolist() == [False, True]


def test_the_simulation_is_seeded_and_saves(tmp_path):
    first, second = (
        xsync.simulate.figure_ground(n_trials=1, sampling_rate=RATE, rng=3) for _ in range(2)
    )
    xsync.save(first, tmp_path / "raw.zarr")
    xr.testing.assert_equal(xsync.open_recording(tmp_path / "raw.zarr"), second)
    with pytest.raises(ValueError, match="at least 15000 Hz"):
        xsync.simulate.figure_ground(sampling_rate=1000)
