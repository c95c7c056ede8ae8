import numpy as np
import pytest
import xarray as xr
from scipy.special import fdtrc

import xsync

smf = pytest.importorskip("statsmodels.formula.api")
anova = pytest.importorskip("statsmodels.stats.anova")


def repeated():
    random = np.random.default_rng(0)
    y = random.normal(size=(12, 3)) + 2 * random.normal(size=(12, 1)) + [0, 0.5, 0.8]
    coords = {"side": ["a:1", "b]", "c"], "area": ("pair", list("xyz") * 4)}
    return xr.Dataset({"y": (("pair", "side"), y)}, coords)


@pytest.mark.parametrize("formula", ["y ~ side", "y ~ 0 + side", "y ~ C(side, Sum)"])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_factor_within_pairs_is_the_repeated_measures_anova(formula, lazy):
    table = repeated()
    expected = anova.AnovaRM(table.to_dataframe().reset_index(), "y", "pair", ["side"]).fit()
    f, count, _, p = expected.anova_table.values[0]
    fit = xsync.mixed_model(table.chunk() if lazy else table, formula).isel(term=-1)
    np.testing.assert_allclose([fit.factor_f, fit.factor_degrees_of_freedom], [f, count], 1e-4)
    # Without an intercept, each of the three levels takes one of the 24 degrees of freedom.
    p = fdtrc(2, 21, f) if "0 +" in formula else p
    assert float(fit.factor_p_value) == pytest.approx(p, rel=1e-3)


def test_a_factor_between_pairs_is_the_anova_of_their_means():
    table = repeated()
    expected = anova.anova_lm(smf.ols("y ~ area", table.mean("side").to_dataframe()).fit())
    fit = xsync.mixed_model(table, "y ~ side * area").sel(term="area[T.y]")
    assert float(fit.factor_p_value) == pytest.approx(expected["PR(>F)"]["area"], rel=1e-3)


def test_unbalanced_rows_give_the_anova_of_type_two():
    random = np.random.default_rng(1)
    columns = {"y": random.normal(size=50), "rate": random.normal(5, size=50)}
    columns["side"] = random.choice(list("aabc"), 50)
    table = xr.Dataset({name: ("pair", values) for name, values in columns.items()})
    expected = anova.anova_lm(smf.ols("y ~ side * rate", table.to_dataframe()).fit(), typ=2)
    found = xsync.mixed_model(table, "y ~ side * rate").to_dataframe().factor_p_value
    wanted = expected["PR(>F)"][["side", "side", "rate", "side:rate", "side:rate"]]
    np.testing.assert_allclose(found, [np.nan, *wanted], rtol=1e-8)
