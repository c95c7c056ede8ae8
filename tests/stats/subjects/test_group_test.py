import itertools

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsync


def noise(*shape, dims=("subject", "unit"), seed=0):
    return xr.DataArray(np.random.default_rng(seed).standard_normal(shape), dims=dims)


def grouped(values, n_first):
    return values.assign_coords(group=("subject", np.where(values.subject < n_first, "a", "b")))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_exact_p_values_are_those_of_scipy(alternative):
    values = noise(10, 6) + 0.4
    options = {"alternative": alternative, "adjust": "none"}
    peer = {"alternative": alternative, "n_resamples": np.inf, "vectorized": True}
    found = values.sync.group_test(**options)
    expected = stats.permutation_test([values.values], np.mean, permutation_type="samples", **peer)
    np.testing.assert_allclose(found.p_value, expected.pvalue)
    np.testing.assert_allclose(found.estimate, expected.statistic)
    assert found.attrs["exact"] == "true"
    found = grouped(values, 5).sync.group_test(factor="group", between=("b", "a"), **options)
    expected = stats.permutation_test(
        [values.values[5:], values.values[:5]], lambda x, y, axis: (x - y).mean(axis), **peer
    )
    np.testing.assert_allclose(found.p_value, expected.pvalue)
    np.testing.assert_allclose(found.estimate, expected.statistic)


def test_unequal_groups_are_ranked_by_welchs_test():
    values = noise(10, 6)

    def score(x, y, axis):
        test = stats.ttest_ind(x, y, axis=axis, equal_var=False)
        t, df = test.statistic, test.df
        return np.sign(t) * np.sqrt((df - 0.5) * np.log(1 + t**2 / df))

    found = grouped(values, 3).sync.group_test(factor="group", alternative="greater", adjust="none")
    expected = stats.permutation_test(
        [values.values[:3], values.values[3:]],
        score,
        alternative="greater",
    )
    np.testing.assert_allclose(found.p_value, expected.pvalue)


def test_the_maximum_is_that_of_the_t_statistic():
    values = noise(8, 5) + 0.8
    signs = np.array(list(itertools.product([1, -1], repeat=8)))
    t = abs(stats.ttest_1samp(signs[..., None] * values.values, 0, axis=1).statistic)
    expected = (t.max(axis=1)[:, None] >= t[0] - 1e-9).mean(axis=0)
    np.testing.assert_allclose(values.sync.group_test().p_value, expected)
    each = values.sync.group_test(adjust="none").p_value
    np.testing.assert_allclose(
        values.sync.group_test(adjust="fdr").p_value, stats.false_discovery_control(each)
    )


@pytest.mark.parametrize("options", [{}, {"factor": "group"}])
def test_a_subject_is_left_out_only_where_it_has_no_value(options):
    values = grouped(noise(10, 3) + 0.5, 5)
    gaps = values.copy()
    gaps[2, 0] = gaps[:, 2] = np.nan
    found = gaps.sync.group_test(adjust="none", **options)
    assert found.n.values.tolist() == [9, 10, 0]
    assert found.p_value[1] == values.sync.group_test(adjust="none", **options).p_value[1]
    without = values.drop_isel(subject=2)[:, 0].sync.group_test(adjust="none", **options)
    assert found.estimate[0] == pytest.approx(float(without.estimate))
    # Relabelling moves the gap between the groups, so only sign flips agree exactly.
    assert found.p_value[0] == pytest.approx(float(without.p_value), abs=0.05 * len(options))
    assert np.isnan(found.p_value[2])
    assert not found.significant[2]


def test_a_paired_test_is_that_of_the_differences():
    values = noise(8, 3, 4, dims=("subject", "task", "unit")).assign_coords(task=list("abc"))
    values[..., 0] = 1 + 2e-16 * (values.task == "c")
    found = values.sync.group_test(factor="task", between=("c", "a"))
    difference = values.sel(task="c") - values.sel(task="a")
    xr.testing.assert_allclose(found.sel(unit=[1, 2, 3]), difference[:, 1:].sync.group_test())
    assert found.p_value[0] == 1


@pytest.mark.parametrize("adjust", ["max", "cluster", "fdr", "none"])
def test_a_patch_of_a_map_is_found_under_any_chunking(adjust):
    maps = noise(14, 10, 10, dims=("subject", "y", "x"))
    maps[:, 2:6, 2:6] += 2.5
    options = {"adjust": adjust, "n_resamples": 999, "rng": 1}
    found = maps.sync.group_test(**options)
    assert found.significant[2:6, 2:6].all()
    assert found.significant.sum() < 16 + 9
    with dask.config.set({"xsync.block-size": "1MiB"}):
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed at the call")):
            lazy = maps.chunk(subject=1, y=3).sync.group_test(**options)
        xr.testing.assert_allclose(lazy.compute(), found)


@pytest.fixture(scope="module")
def recordings():
    planted = {"n_trials": 20, "sampling_rate": 100, "coherence": 0.5, "lag": 0.005}
    return [xsync.simulate.field_potentials(rng=n, **planted) for n in range(8)]


def study(recordings, measure, **options):
    return xsync.combine([measure(data, band=(20, 40), **options) for data in recordings])


def test_the_result_mirrors_plots_and_saves(recordings, tmp_path):
    from matplotlib.figure import Figure

    test = study(recordings, xsync.imaginary_coherence).sync.group_test()
    forward, backward = test.sync.pair(0, 1), test.sync.pair(1, 0)
    assert forward.estimate == -backward.estimate > 0.1
    assert (forward.p_value, forward.n) == (backward.p_value, backward.n) == (2 / 256, 8)
    axes = Figure().subplots()
    test.sync.plot(ax=axes)
    assert axes.has_data()
    test.to_zarr(tmp_path / "test")
    test.to_netcdf(tmp_path / "test.nc")
    for name in ("test", "test.nc"):
        xr.testing.assert_equal(xsync.open_recording(tmp_path / name).compute(), test)


def test_a_biased_measure_against_zero_warns(recordings):
    biased = study(recordings, xsync.coherence)
    with pytest.warns(xsync.AssumptionWarning, match="above zero even without"):
        biased.sync.group_test()
    lazy = biased.chunk().sync.group_test()
    with pytest.warns(xsync.AssumptionWarning, match="above zero even without"):
        lazy.significant.compute()
    study(recordings, xsync.coherence, debiased=True).sync.group_test()
    (biased - biased.roll(subject=1)).sync.group_test()


def test_unequal_trial_counts_warn_of_a_biased_measure(recordings):
    def tested(n_first, **options):
        tasks = ("trial", np.arange(20) < n_first)
        labelled = [data.assign_coords(task=tasks) for data in recordings]
        return study(labelled, xsync.coherence, by="task", **options).sync.group_test(factor="task")

    with pytest.warns(xsync.AssumptionWarning, match="about 15 and 5 trials"):
        tested(5)
    tested(5, debiased=True)
    tested(10)


def test_too_few_subjects_are_said_to_be():
    for values, options, needed in (
        (noise(5, 2), {}, "6 subjects"),
        (noise(5, 2).chunk(), {}, "6 subjects"),
        (noise(8, 2).where(lambda a: a.subject < 4), {"alternative": "less"}, "5 subjects"),
        (grouped(noise(6, 2), 3), {"factor": "group"}, "4 subjects in each"),
    ):
        with pytest.warns(xsync.AssumptionWarning, match=needed):
            values.sync.group_test(**options)
    assert (noise(6, 1) + 9).sync.group_test().significant
    assert (noise(5, 1) + 9).sync.group_test(alternative="greater").significant


def test_repeated_subjects_and_wrapped_angles_warn():
    with pytest.warns(xsync.AssumptionWarning, match="more than once"):
        noise(8, 2).assign_coords(subject=list("aabbccdd")).sync.group_test()
    angles = (0.2 * noise(8, 2)).assign_attrs(units="rad")
    angles.sync.group_test()
    with pytest.warns(xsync.AssumptionWarning, match="half a circle"):
        angles.copy(data=angles.values % (2 * np.pi) - np.pi).sync.group_test()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda a: a, {"dim": "animal"}, "xsync.combine"),
        (lambda a: xr.Dataset({"x": a, "y": a}), {}, "Pick one"),
        (lambda a: a * 1j, {}, "real numbers"),
        (lambda a: a * np.inf, {}, "finite"),
        (lambda a: a[:1], {}, "at least 2"),
        (lambda a: a, {"factor": "group"}, "assign_coords"),
        (lambda a: a, {"between": (0, 1)}, "factor="),
        (lambda a: a, {"factor": "unit"}, "two different values"),
        (lambda a: a, {"family": "subject"}, "family="),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(ValueError, match=message):
        change(noise(8, 3)).sync.group_test(**options)
