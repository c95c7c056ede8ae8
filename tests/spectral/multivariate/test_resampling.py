"""The resampling calls and the plots of the measures of several sites."""

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import assert_close, forbid_computing
from tests.spectral.multivariate.systems import chain

REGIONS = {"one": [0, 1], "two": [2, 3]}
BAND = {"transform": xsync.Multitaper(), "band": (30, 50)}
MEASURES = {
    "net": (xsync.granger, {"quantity": "net", "pairs": [(0, 2)]}),
    "conditional": (xsync.granger, {"quantity": "a_to_b", "given": [1], "pairs": [(0, 2)]}),
    "centred": (xsync.granger, {"quantity": "b_to_a", "remove_evoked": True, "seed": [2]}),
    "partial": (xsync.coherence, {"given": [1], "pairs": [(0, 2)]}),
    "given all": (xsync.coherence, {"given": "all", "pairs": [(0, 2)], "remove_evoked": True}),
    "mic": (xsync.canonical_coherence, {"quantity": "mic", "regions": REGIONS}),
}
each_measure = pytest.mark.parametrize(("measure", "options"), MEASURES.values(), ids=MEASURES)
FEW = {"n_resamples": 39, "rng": 0}


@pytest.fixture(scope="module")
def sites():
    data = chain(0, 20, 48, ((0, 2),), 4, strength=0.5)
    return data.assign_coords(side=("trial", np.arange(20) % 2))


@each_measure
def test_bootstrap_redraws_trials(sites, measure, options):
    result = sites.sync.bootstrap(measure, keep_resamples=True, **FEW, **BAND, **options)
    own = sites.sync.bootstrap(lambda d: measure(d, **BAND, **options), keep_resamples=True, **FEW)
    assert_close(result.estimate, measure(sites, **BAND, **options))
    assert_close(result.resamples, own.resamples)


@each_measure
@pytest.mark.parametrize("null", ["trials", "shift"])
def test_shuffle_test_finds_a_drive(sites, measure, options, null):
    with forbid_computing():
        result = sites.chunk().sync.shuffle_test(measure, null=null, **FEW, **BAND, **options)
    result = result.compute()
    assert_close(result.estimate, measure(sites, **BAND, **options))
    assert result.significant[0]
    assert abs(result.null_mean[0]) < result.estimate[0] / 3


@pytest.mark.parametrize("given", [[1], "all"])
def test_a_shuffle_keeps_the_given_sites_with_the_driven_one(sites, given):
    options = {"given": given, "pairs": [(0, 2)], "quantity": "b_to_a", **BAND}
    result = sites[:4].sync.shuffle_test(xsync.granger, keep_resamples=True, **FEW, **options)
    moved = sites[:4].copy()
    moved[..., 2] = sites.values[[1, 0, 3, 2], :, 2]
    orders = result.resamples.values.ravel() - moved.sync.granger(**options).item()
    assert np.abs(orders).min() < 1e-9


@each_measure
def test_compare_ignores_gain(sites, measure, options):
    louder = sites * xr.where((sites.side == 1) & (sites.channel == 2), 5, 1)
    call = {"factor": "side", "between": (0, 1), **FEW, **BAND, **options}
    result, expected = (data.sync.compare(measure, **call) for data in (louder, sites))
    each = measure(louder, by="side", **BAND, **options)
    assert_close(result.difference, each.sel(side=0) - each.sel(side=1))
    assert_close(result.p_value, expected.p_value)


def test_baseline_test():
    data = xr.concat([chain(0, 30, 96, (), 3), chain(1, 30, 32, ((0, 2),), 3, 0.6)], "time")
    data = data.assign_coords(time=np.arange(128) / 200)
    options = {"transform": xsync.Multitaper(2, 0.16, 0.16), "given": [1], "pairs": [(0, 2)]}
    result = data.sync.baseline_test(
        xsync.granger, baseline=(0, 0.32), quantity="a_to_b", **FEW, **BAND | options
    )
    assert result.significant.values.tolist() == [[False, False, False, True]]


def test_several_quantities_are_refused(sites):
    with pytest.raises(ValueError, match="quantity='a_to_b'"):
        sites.sync.shuffle_test(xsync.granger)
    with pytest.raises(ValueError, match="quantity='coherence'"):
        sites.sync.bootstrap(xsync.canonical_coherence, regions=REGIONS)


def test_plots_show_every_quantity(sites):
    from matplotlib.figure import Figure

    lines = sites.sync.granger().sync.pair(2, 0).sync.plot(ax=Figure().subplots())
    assert [line.get_label() for line in lines] == ["a_to_b", "b_to_a", "net"]
    assert lines[0].axes.get_ylabel() == "Granger causality (nats)"
    result = sites.sync.canonical_coherence(regions=REGIONS)
    lines = result.sync.plot(ax=Figure().subplots())
    assert_close([line.get_ydata() for line in lines], result.to_dataarray().squeeze())


@pytest.mark.parametrize("name", ["conditional", "centred", "partial"])
def test_shuffle_test_warns_of_the_default_smoothing(sites, name):
    measure, options = MEASURES[name]
    with pytest.warns(xsync.AssumptionWarning, match=r"transform=xsync.Fourier\(\)"):
        sites.chunk().sync.shuffle_test(measure, band=(30, 50), **FEW, **options)
