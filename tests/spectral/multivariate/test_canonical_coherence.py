import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import xsync
from tests.contract import Case, Contract, assert_close, cases, forbid_computing
from tests.spectral.multivariate.systems import chain, cross_spectrum
from xsync.kernels.spectral.canonical import top_eigenvalues

REGIONS = {"one": [0, 1, 2], "two": [3, 4, 5, 6], "three": [7]}


def of_doubled_sites(data, **options):
    """Make a region of each site of the shared suite, and of a delayed copy of it."""
    names = data.channel.values
    both = xr.concat([data, data.roll(time=4)], "channel")
    both = both.assign_coords(channel=np.arange(10), name=("channel", np.tile(names, 2)))
    options.pop("regions", None)
    result = both.sync.canonical_coherence(regions="name", quantity="coherence", **options)
    return result.rename(
        {n: n.replace("region", "channel") for n in result.coords if "region" in n}
    )


@cases(Case("canonical", of_doubled_sites, {"band": (20, 30)}))
class TestCanonicalCoherence(Contract):
    def test_seeds_and_regions_average_the_measure(self, case):
        data = case.recording()
        each = case(data).sync.to_matrix().sel(channel_a=["a", "c"])
        assert_close(case(data, seed=["a", "c"]), each.mean("channel_a").values)


@pytest.fixture(scope="module")
def sites():
    return chain(0, 12, 48, ((0, 3), (1, 4), (2, 7), (1, 5)), 8)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.259769, 0.439720, 0.264229]),
        ({"rank": 2}, [0.230750, 0.378148, 0.166659]),
        ({"transform": xsync.Fourier()}, [0.413102, 0.542717, 0.366530]),
    ],
)
def test_eeg(eeg, options, expected):
    regions = {"front": ["F3", "Fz", "F4"], "back": ["O1", "Oz", "O2"]}
    result = eeg.sync.canonical_coherence(regions=regions, **options).sel(frequency=10)
    assert list(result) == ["coherence", "mic", "mim"]
    np.testing.assert_allclose(result.to_dataarray().squeeze(), expected, atol=1e-6)


def test_plain_formula(sites):
    def plain(s):
        a, b = (np.linalg.inv(np.linalg.cholesky(s[i, i].real)) for i in (slice(3), slice(3, 7)))
        d = a @ s[:3, 3:7] @ b.T
        phases = np.linspace(0, np.pi, 400)

        def cost(phase):
            return -np.linalg.norm((np.exp(-1j * phase)[..., None, None] * d).real, 2, (-2, -1))

        start = phases[cost(phases).argmin()]
        best = optimize.minimize_scalar(cost, bounds=(start - 0.01, start + 0.01), method="bounded")
        return best.fun**2, np.linalg.norm(d.imag, 2), np.square(d.imag).sum()

    result = sites.sync.canonical_coherence(regions=REGIONS)
    assert result.pair.values.tolist() == ["one - two", "one - three", "two - three"]
    expected = np.transpose([plain(s) for s in cross_spectrum(sites.values)[:25]])
    assert_close(result.sync.pair("two", "one").to_dataarray(), expected)


@pytest.mark.parametrize("n", [1, 2, 3, 8, 40])
def test_top_eigenvalues_that_are_repeated_close_or_zero(n):
    random = np.random.default_rng(n)
    sizes = random.random((8, 30, n))
    sizes[1], sizes[2], sizes[3, :, 1:], sizes[4, :, :2] = 1, 0, 0, 1
    sizes[5], sizes[6] = 1 + 1e-8 * sizes[5], 1e-200 * sizes[6] ** 20
    vectors = np.linalg.qr(random.normal(size=(8, 30, n, n)))[0]
    vectors[:, :5] = np.eye(n)
    matrices = (vectors * sizes[..., None, :]) @ vectors.swapaxes(2, 3)
    found = top_eigenvalues(matrices.reshape(-1, n, n))
    np.testing.assert_allclose(found, sizes.max(axis=2).ravel(), rtol=1e-12)


@pytest.mark.parametrize("rank", [None, 2])
def test_a_pair_alone_has_the_value_that_it_has_among_all(sites, rank):
    # One pair is whitened from its coefficients, and all from their cross-spectrum.
    options = {"regions": REGIONS, "rank": rank}
    data = sites * np.array([1, 1e-2, 1e2, 1, 1, 1, 0, 1])
    alone = data.sync.canonical_coherence(**options, pairs=[("two", "three")])
    assert_close(alone.isel(pair=0), data.sync.canonical_coherence(**options).isel(pair=2))


@pytest.mark.parametrize("transform", [xsync.Morlet([50]), xsync.Fourier(window=0.12)])
def test_single_sites_give_ordinary_measures(sites, transform):
    result = sites.sync.canonical_coherence(transform, regions={"a": [0], "b": [3]})
    coherency = sites.sync.coherency(transform, pairs=[(0, 3)])
    assert result.mic.dims == coherency.dims
    assert_close(result.coherence.values, abs(coherency) ** 2)
    assert_close(result.mic.values, abs(coherency.imag))


def test_mixing_copying_and_blank_sites_change_nothing(sites):
    expected = sites.sync.canonical_coherence(regions=REGIONS)
    mixed = sites.values[..., :3] @ np.random.default_rng(0).standard_normal((3, 200))
    mixed[..., 0], mixed[..., 1], mixed[..., 2] = np.nan, 7, sites.values[..., 7]
    data = xsync.from_array(np.concatenate([sites, mixed], axis=2), sampling_rate=200)
    data = data.assign_coords(bad=data.channel == 10)
    for last in (20, 207):
        regions = {**REGIONS, "one": (data.channel >= 8) & (data.channel <= last)}
        assert_close(data.sync.canonical_coherence(regions=regions, rank=4), expected)


def test_an_average_reference_loses_a_dimension(sites):
    data = sites.copy()
    data[..., 3:7] -= data[..., 3:7].mean("channel")
    expected = data.sync.canonical_coherence(regions={**REGIONS, "two": [3, 4, 5]})
    assert_close(data.astype(np.float32).sync.canonical_coherence(regions=REGIONS), expected, 1e-4)


def test_a_trial_that_one_site_lacks_is_lost_to_its_region(sites):
    data = sites.copy()
    data[3, 5, 1] = np.nan
    result = data.sync.canonical_coherence(regions=REGIONS)
    assert result.n_trials_used.values.tolist() == [11, 11, 12]
    for pair, own in ((0, sites.drop_isel(trial=3)), (2, sites)):
        expected = own.sync.canonical_coherence(regions=REGIONS)
        assert_close(result.isel(pair=pair), expected.isel(pair=pair))


def test_too_many_components_are_warned_of(sites):
    with pytest.warns(xsync.AssumptionWarning, match="Use rank=1"):
        sites.sync.canonical_coherence(xsync.Fourier(), regions=REGIONS)
    sites.sync.canonical_coherence(xsync.Fourier(), regions=REGIONS, rank=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": {"a": [0, 1], "b": [1, 2]}}, "channel 1 in several"),
        ({"regions": {"a": [0, 1]}}, "at least 2 regions"),
        ({"regions": None}, "at least 2 regions"),
        ({"regions": REGIONS, "rank": 0}, "rank"),
        ({"regions": REGIONS, "pairs": [(0, 1)]}, "'one'"),
    ],
)
def test_refusals(sites, options, message):
    with forbid_computing(), pytest.raises(ValueError, match=message):
        sites.chunk().sync.canonical_coherence(**options)
