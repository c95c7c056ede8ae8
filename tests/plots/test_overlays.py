"""A test, fit or predictor is drawn where it belongs, and nowhere else."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import same_color
from numpy.testing import assert_allclose

from tests.plots.reading import drawn, visible


def bars(ax):
    return [[segment[:, 0] for segment in c.get_segments()] for c in drawn(ax, "significant")]


@pytest.fixture
def verdicts(lfp):
    return ((lfp.time > 0.299) & (lfp.time < 0.401)).assign_coords(channel="V2")


def test_a_test_of_one_channel_marks_only_that_channel(lfp, verdicts):
    v1, v2, v4 = map(bars, visible(lfp.sync.plot(significant=verdicts)))
    assert v1 == v4 == [[]]
    assert_allclose(v2, [[[0.298, 0.402]]])
    with pytest.raises(ValueError, match="the result's channel labels, 'V1'"):
        lfp.sel(channel="V1").sync.plot(significant=verdicts)


def test_a_predictor_may_be_another_channel(lfp):
    mean = lfp.lfp.mean("trial")
    (line,) = mean.sel(channel="V1").sync.plot(predictor=mean.sel(channel="V2"))
    assert_allclose(drawn(line.axes, "reference")[0].get_ydata(), mean.sel(channel="V2"))


def test_other_samples_or_bins_are_refused(lfp, spikes, verdicts):
    with pytest.raises(ValueError, match="Select or bin both alike"):
        lfp.sync.plot(significant=verdicts[::5])
    with pytest.raises(ValueError, match=r"bins of 0\.1 s, but received 0\.01 s"):
        spikes.sync.psth(0.1).sync.plot(predictor=spikes.sync.psth(0.01))


def test_single_trials_do_not_vanish_from_a_mean(lfp):
    with pytest.raises(ValueError, match="predictor= without trials"):
        lfp.sync.plot(predictor=2 * lfp.lfp)


def test_two_calls_in_one_axes_keep_their_stretches_and_titles_apart(lfp):
    plv, (_, ax) = lfp.sync.plv(band=(25, 35)), pyplot.subplots()
    lines = [plv.isel(pair=i).sync.plot(significant=plv.time > 0.5, ax=ax)[0] for i in (0, 1)]
    marks = drawn(ax, "significant")
    for mark, line in zip(marks, lines, strict=True):
        assert same_color(mark.get_color()[0], line.get_color())
    assert len({mark.get_segments()[0][0, 1] for mark in marks}) == 2
    assert ax.get_title() == "25–35 Hz"


@pytest.mark.parametrize("change", ["cropped", "masked"])
def test_a_patch_is_outlined_at_half_its_height(change):
    grid = xr.Dataset(coords={"y": np.arange(21), "x": np.arange(25)})
    patch = 1 + 2 * np.exp(-((grid.y - 9) ** 2 + (grid.x - 12) ** 2) / 32)
    fit = (patch.where(patch.x > 1) if change == "masked" else patch).sync.fit_patch()
    shown = patch.sel(y=slice(4, 14), x=slice(7, 17)) if change == "cropped" else patch
    (rim,) = drawn(shown.sync.plot(fit=fit).axes, "fit")
    radii = np.hypot(*(rim.get_paths()[0].vertices - (12, 9)).T)
    assert_allclose(radii, np.sqrt(32 * np.log(2)), rtol=0.01)


def test_the_legend_promises_no_latency_where_none_was_found(lfp):
    result = lfp.sel(channel="V1").sync.onset_latency(baseline=(0, 0.2), n_resamples=40, rng=0)
    assert result.latency.isnull()
    assert result.sync.plot()[0].axes.get_legend() is None
