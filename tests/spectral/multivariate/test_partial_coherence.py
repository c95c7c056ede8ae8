import functools
import itertools

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import Case, Contract, assert_close, cases
from tests.spectral.multivariate.systems import chain, cross_spectrum


def given_a_further_site(data, **options):
    """Partial coherence of the five sites of the shared suite, given a sixth."""
    further = data.isel(channel=[0]).roll(time=3).assign_coords(channel=["z"])
    further = further.assign_coords(area=("channel", [""]), bad=("channel", [False]))
    both = xr.concat([data.assign_coords(bad=data.channel == ""), further], "channel")
    if "seed" in options and not isinstance(options["seed"], list):
        options["seed"] = data.channel.values[options["seed"]].tolist()
    result = both.sync.coherence(given=["z"], **options)
    return result.drop_sel(channel="z") if "channel" in result.dims else result


@cases(Case("given", given_a_further_site))
class TestPartialCoherence(Contract):
    pass


@pytest.fixture(scope="module")
def sites():
    return chain(0, 12, 48, ((0, 1), (1, 2), (0, 3)), 5)


@pytest.mark.parametrize(
    ("transform", "given", "expected"),
    [(None, ["Cz"], 0.321801), (None, ["Cz", "Pz"], 0.094157), (xsync.Fourier(), ["Cz"], 0.313412)],
)
def test_eeg(eeg, transform, given, expected):
    result = eeg.sync.coherence(transform, pairs=[("Fz", "Oz")], given=given)
    assert result.sel(frequency=10).item() == pytest.approx(expected, abs=1e-6)


def test_plain_formula(sites):
    s, g = cross_spectrum(sites.values)[:25], [1, 4]
    left = s - s[:, :, g] @ np.linalg.solve(s[:, g][:, :, g], s[:, g])
    expected = np.abs(left[:, 0, 2]) ** 2 / (left[:, 0, 0] * left[:, 2, 2]).real
    result = sites.sync.coherence(given=g)
    assert_close(result.sync.pair(2, 0), expected)
    assert result.sync.pair(0, 1).isnull().all()
    assert (result.long_name, result.given) == ("partial coherence", "channel 1, 4")
    assert_close(sites.sync.coherence(given=g, squared=False) ** 2, result)
    n = 12 * 7 - 2
    assert_close(sites.sync.coherence(given=g, debiased=True), (n * result - 1) / (n - 1))


@pytest.mark.parametrize("transform", [xsync.Morlet([50]), xsync.Hilbert([(30, 60)]), None])
def test_all_is_every_other_site(sites, transform):
    call = functools.partial(xsync.coherence, transform=transform, debiased=True)
    result = call(sites, given="all")
    for a, b in itertools.combinations(range(0, 5, 2), 2):
        rest = sorted({*range(5)} - {a, b})
        assert_close(result.sync.pair(a, b), call(sites, given=rest).sync.pair(a, b))
    assert_close(call(sites.astype(np.float32), given="all"), result, 1e-4)
    without = call(sites[..., :4], given="all").sync.pair(0, 2)
    for data in (sites.where(sites.channel < 4), sites.where(sites.channel < 4, 1)):
        assert_close(call(data, given="all").sync.pair(0, 2), without)


def test_a_given_site_costs_every_pair_its_missing_trials(sites):
    data = sites.copy()
    data[3, :, 1] = data[5, :, 4] = np.nan
    result = data.sync.coherence(given=[1])
    for pair, lost in (((0, 2), [3]), ((0, 4), [3, 5])):
        expected = sites.drop_isel(trial=lost).sync.coherence(given=[1])
        assert_close(result.sync.pair(*pair), expected.sync.pair(*pair))
        assert result.sync.pair(*pair).n_trials_used == 12 - len(lost)
    assert data.chunk().sync.count_trials(xsync.coherence, given=[1]).sel(pair="0 - 4") == 10


def test_a_given_site_twice_counts_once(sites):
    data = sites.copy()
    data[..., 4] = 2 * data[..., 1]
    once, twice = (
        data.sync.coherence(given=g, pairs=[(0, 2)], debiased=True) for g in ([1], [1, 4])
    )
    assert_close(twice, once)


@pytest.mark.parametrize("given", ["all", [2, 3, 4]])
def test_an_average_reference_is_not_perfect_coherence(sites, given):
    data = (sites - sites.mean("channel")).astype(np.float32)
    with pytest.warns(xsync.AssumptionWarning) as caught:
        assert data.sync.coherence(given=given).isnull().all()
    assert any("average reference" in str(warning.message) for warning in caught)


def test_beside_other_measures(sites):
    measures = {"plain": "coherence", "partial": functools.partial(xsync.coherence, given=[1])}
    result = sites.sync.connectivity(xsync.Multitaper(), measures)
    assert_close(result.partial, sites.sync.coherence(given=[1]))
    assert_close(result.plain, sites.sync.coherence())


def test_refusals(sites):
    with pytest.raises(ValueError, match="at least 5 trials × tapers"):
        sites[:4].sync.coherence(xsync.Fourier(), given="all")
    with pytest.raises(ValueError, match="cut_segments"):
        sites.sync.coherence(given=[1], over="time", debiased=True)
