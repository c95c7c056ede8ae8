"""The analyses of Dong et al. (2008)."""

import sys

import numpy as np
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from scipy import stats
from statsmodels.stats.anova import anova_lm

import xsync


@pytest.fixture(scope="module")
def figures():
    random = np.random.default_rng(0)
    side, polarity = np.tile([0, 0, 1, 1], 20), np.tile([0, 1], 40)
    rate = 20 + np.outer(side, [15, 0, -8]) + 30 * polarity[:, None]
    counts = random.poisson(rate[:, None] / 100, (80, 100, 3))
    labels = {"side": ("trial", np.array(["left", "right"])[side]), "polarity": ("trial", polarity)}
    return xsync.from_array(
        counts, ("trial", "time", "unit"), sampling_rate=100, name="spikes"
    ).assign_coords(labels)


@pytest.mark.parametrize("n_trials", [80, 71])
def test_selectivity_agrees_with_a_two_way_anova(figures, n_trials):
    data = figures.isel(trial=slice(n_trials))
    found = data.sync.selectivity("side", within="polarity")
    for unit in range(3):
        table = np.sqrt(data.spikes[:, :, unit].sum("time") + 3 / 8).to_dataframe("n")
        model = smf.ols("n ~ C(side, Sum) * C(polarity, Sum)", table).fit()
        index = 2 * model.params.iloc[1] / np.sqrt(model.scale)
        assert float(found.signed_selectivity[unit]) == pytest.approx(index)
        assert float(found.p_value[unit]) == pytest.approx(anova_lm(model, typ=3)["PR(>F)"].iloc[1])
    assert found.signed_selectivity[0] < -1 < 1 < found.signed_selectivity[2]
    product = found.sync.pair_selectivity(power=1 / 6).sync.pair(2, 0)
    assert float(product) == pytest.approx(float(found.selectivity[[0, 2]].prod()) ** (1 / 6))


def test_selectivity_picks_two_of_many_values_and_refuses_empty_cells(figures):
    three = figures.assign_coords(side=figures.side.where(figures.trial < 60, "none"))
    with pytest.raises(ValueError, match="between="):
        three.sync.selectivity("side")
    found = three.sync.selectivity("side", between=("right", "left"), within="polarity")
    plain = figures.isel(trial=slice(60)).sync.selectivity("side", within="polarity")
    np.testing.assert_allclose(found.signed_selectivity, -plain.signed_selectivity)
    with pytest.raises(ValueError, match="every combination"):
        figures.isel(trial=figures.trial % 4 > 0).sync.selectivity("side", within="polarity")


def test_psth_fit_finds_the_papers_sustained_period():
    time = np.arange(800) / 1000
    rate = np.where(time < 0.06, 5, 23 + 120 * np.exp(-19 * time))
    rates = np.stack([rate, np.full(800, 23), np.zeros(800)], axis=1)
    counts = np.random.default_rng(0).poisson(rates / 1000, (2000, 800, 3)).astype(np.uint8)
    spikes = xsync.from_array(counts, ("trial", "time", "unit"), sampling_rate=1000)
    fit = spikes.sync.fit_psth()
    assert fit.transient.values.tolist() == [True, False, False]
    np.testing.assert_allclose(fit.sustained_start, [0.16, np.nan, np.nan], atol=0.008)
    np.testing.assert_allclose([fit.offset[0], 1 / fit.decay[0]], [23, 19], rtol=0.08)
    later = xr.DataArray(rate, {"time": time + 100}).sync.fit_psth(start=100.1, tolerance=0.1)
    assert float(later.sustained_start) - 100 == pytest.approx(np.log(120 / 2.3) / 19)
    np.testing.assert_allclose(later.fitted, np.where(time < 0.1, np.nan, rate))


def test_binomial_test_gives_the_papers_p_value():
    lags = np.repeat([0.0, -0.02, 0.059, -0.06, 0.1, np.nan], [19, 12, 11, 11, 11, 3])
    found = xr.DataArray(lags, dims="pair").sync.peak_lag_test(0.1)
    assert found.n_peaks.values.tolist() == [19, 12, 11, 11, 11]
    assert round(float(found.p_value[0]), 3) == 0.042
    exact = [stats.binomtest(int(k), 64, 0.2, "greater").pvalue for k in found.n_peaks]
    np.testing.assert_allclose(found.p_value, exact)
    assert not found.significant.any()
    with pytest.raises(ValueError, match="within max_lag"):
        xr.DataArray(lags * 1000, dims="pair").sync.peak_lag_test(0.1)


@pytest.mark.parametrize(("search", "max_lag"), [(0.01, 0.01), (0.01, 0.02), (0.04, 0.04)])
def test_peaks_of_noise_gather_nowhere(search, max_lag):
    noise = np.random.default_rng(0).normal(size=(2000, 121))
    ccg = xr.DataArray(noise, {"lag": np.arange(-60, 61) / 1000}, ("pair", "lag"))
    peak = ccg.sync.smooth_correlogram().sync.correlogram_peak(search=search)
    found = peak.sync.peak_lag_test(max_lag)
    assert not found.significant.any()
    assert found.n_peaks.sum() == (abs(peak.peak_lag) < search).sum()
    planted = (ccg + (ccg.lag == 0)).sync.correlogram_peak(search=search)
    assert planted.sync.peak_lag_test(max_lag).significant.values.tolist() == [True] + [False] * 4


@pytest.fixture(scope="module")
def table():
    noise = np.random.default_rng(1).normal(size=(4, 32, 2))
    found = xr.Dataset(
        {"rate": (("pair", "binding"), 20 + 5 * noise[0]), "bos": ("pair", noise[1, :, 0])},
        {"binding": np.array(["one", "two"], object)},
    )
    planted = 0.004 * found.rate + 0.03 * found.bos
    return found.assign(strength=planted + 0.03 * noise[2, :, :1] + 0.01 * noise[3])


def test_mixed_model_agrees_with_statsmodels_called_by_hand(table):
    holed = table.assign(rate=table.rate.where(table.rate < 28))
    fit = holed.sync.mixed_model("strength ~ rate + bos + binding")
    frame = holed.to_dataframe().reset_index().dropna()
    frame["strength"] *= 100
    peer = smf.mixedlm("strength ~ rate + bos + binding", frame, groups="pair").fit()
    assert fit.term.values.tolist() == list(peer.fe_params.index)
    np.testing.assert_allclose(fit.coefficient * 100, peer.fe_params, rtol=1e-3)
    np.testing.assert_allclose(fit.standard_error * 100, peer.bse_fe, rtol=0.02)
    assert fit.n_observations == len(frame) < 64
    assert (fit.p_value.sel(term=["rate", "bos"]) < 1e-3).all()


def test_mixed_model_of_two_conditions_is_the_paired_t_test(table):
    fit = table.sync.mixed_model("strength ~ binding").isel(term=1)
    paired = stats.ttest_rel(table.strength[:, 1], table.strength[:, 0])
    np.testing.assert_allclose([fit.p_value, fit.degrees_of_freedom], [paired.pvalue, 31], 1e-5)
    np.testing.assert_allclose([fit.ci_low, fit.ci_high], paired.confidence_interval(), 1e-5)


def test_one_row_a_pair_is_ordinary_regression(table):
    one = table.isel(binding=0)
    fit = one.sync.mixed_model("strength ~ np.log(rate)")
    line = stats.linregress(np.log(one.rate), one.strength)
    found = [fit.coefficient[1], fit.p_value[1], fit.variance_explained]
    np.testing.assert_allclose(found, [line.slope, line.pvalue, line.rvalue**2])


def test_pairs_without_an_effect_of_their_own_give_no_group_variance(table):
    fit = table.assign(y=table.rate - 0.9 * table.rate.mean("binding")).sync.mixed_model("y ~ bos")
    assert fit.converged
    assert fit.group_variance == 0
    assert fit.standard_error.notnull().all()


@pytest.mark.parametrize("own_noise", [False, True])
def test_bootstrap_regression_agrees_with_a_plain_loop(table, own_noise):
    random = np.random.default_rng(2)
    shared = xr.DataArray(random.normal(size=(32, 2, 50)), dims=("pair", "binding", "resample"))
    noisy = {"rate": table.rate + 3 * shared, "strength": table.strength + 0.05 * shared}
    if not own_noise:
        noisy = {name: table[name] + 0 * shared for name in noisy}
    fit = table.sync.bootstrap_regression(
        "strength ~ rate", resamples=noisy if own_noise else None, rng=0
    ).sel(term="rate")
    slopes = []
    for _ in range(2000):
        pairs, which = random.integers(32, size=32), random.integers(50, size=32)
        x, y = (values.values[pairs, :, which].ravel() for values in noisy.values())
        slopes.append(np.polyfit(x, y, 1)[0])
    spread = np.std(slopes)
    assert float(fit.standard_error) == pytest.approx(spread, rel=0.06)
    interval = np.quantile(slopes, [0.025, 0.975])
    np.testing.assert_allclose([fit.ci_low, fit.ci_high], interval, atol=0.25 * spread)
    observed = np.polyfit(table.rate.values.ravel(), table.strength.values.ravel(), 1)[0]
    assert float(fit.coefficient) == pytest.approx(observed)


@pytest.mark.filterwarnings("ignore:These 190 pairs")
def test_drawing_units_curbs_false_effects_where_pairs_share_them():
    random, (a, b) = np.random.default_rng(0), np.triu_indices(20, 1)
    found = []
    for _ in range(40):
        u, v = random.normal(size=(2, 20))
        x, y = u[a] + u[b], v[a] + v[b] + random.normal(size=len(a))
        table = xr.Dataset(
            {"x": ("pair", x), "null": ("pair", y), "real": ("pair", y + 1.5 * x)},
            {"unit_a": ("pair", a), "unit_b": ("pair", b)},
        )
        cases = [("null ~ x", "pair"), ("null ~ x", "unit"), ("real ~ x", "unit")]
        fits = [
            table.sync.bootstrap_regression(f, groups=g, n_resamples=200, rng=0) for f, g in cases
        ]
        found.append([fit.p_value.values[1] < 0.05 for fit in fits])
    by_pair, by_unit, planted = np.mean(found, axis=0)
    assert by_unit <= 0.1 < 0.3 < by_pair
    assert planted > 0.9


def test_only_pairs_that_share_units_are_warned_of(table):
    def labelled(a, b):
        return table.assign_coords(unit_a=("pair", a), unit_b=("pair", b), day=("pair", n // 4))

    n, formula = np.arange(32), "strength ~ rate"
    chain = labelled(n, n + 1)
    for groups in ("pair", "unit_a"):
        with pytest.warns(UserWarning, match="32 pairs are made of 33 units") as caught:
            assert (
                "groups='unit'" in xsync.mixed_model(chain.chunk(), formula, groups=groups).caution
            )
        assert caught[0].filename == __file__
    for apart, groups in (
        (chain, "unit"),
        (labelled(n % 4, n % 4 + 1), "day"),
        (labelled(2 * n, 2 * n + 1), "pair"),
        (labelled(0 * n, 0 * n + 1), "pair"),
    ):
        fit = apart.sync.bootstrap_regression(formula, groups=groups, n_resamples=50, rng=0)
        assert "caution" not in fit.attrs


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("strength ~ rat", "a formula over"),
        ("strength", "tilde"),
        ("I(bos + 0 * rate) ~ rate", "copies of one value"),
        ("bos ~ rate", "only the response's dimensions"),
        ("strength ~ rate + I(2 * rate)", "terms that differ"),
    ],
)
def test_bad_formulas_are_refused(table, formula, message):
    with pytest.raises(ValueError, match=message):
        table.sync.mixed_model(formula)


def test_a_missing_statsmodels_names_the_extra(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels.formula.api", None)
    with pytest.raises(ImportError, match=r"xarray-sync\[models\].*pip install statsmodels$"):
        table.sync.mixed_model("strength ~ rate")


def test_v1_results_go_straight_into_both_regressions(v1):
    strength = v1.sync.ccg(0.01, within="direction").sum("lag", skipna=False)
    table = v1.sync.direction_tuning().sync.tuning_difference().assign(strength=strength)
    formula = "strength ~ orientation_difference"
    with pytest.warns(UserWarning, match="820 pairs are made of 41 units"):
        mixed = table.sync.mixed_model(formula)
    with pytest.warns(UserWarning, match="820 pairs are made of 41 units"):
        drawn = table.sync.bootstrap_regression(formula, n_resamples=200, rng=0)
    line = stats.linregress(table.orientation_difference, strength)
    assert mixed.n_groups == drawn.n_groups == 820
    np.testing.assert_allclose([mixed.coefficient[1], drawn.coefficient[1]], line.slope)
