import itertools

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import Case, Contract, assert_close, cases, forbid_computing
from tests.spectral.multivariate.systems import chain, plain_granger
from xsync.spectral.multivariate import factorisation

BAND = {"band": (35, 45)}
CHAIN = {"links": ((0, 1), (1, 2)), "n_sites": 3}


@cases(
    Case("net", xsync.granger, {"quantity": "net"}, lead=lambda r: r.sel(frequency=30)),
    Case("one way", xsync.granger, {"quantity": "a_to_b", **BAND}, mirrors=False),
)
class TestGranger(Contract):
    pass


@pytest.fixture(scope="module")
def sites():
    return chain(0, 12, 48, ((0, 1), (1, 2), (0, 3)), 4)


@pytest.mark.parametrize(
    ("options", "forward", "back"),
    [
        ({}, 0.050903, 0.231660),
        ({"given": ["Cz"]}, 0.065939, 0.063315),
        ({"reverse_time": True}, 0.047119, 0.032415),
    ],
)
def test_eeg(eeg, options, forward, back):
    result = eeg.sync.granger(pairs=[("Fz", "Oz")], **options).sel(frequency=10).squeeze()
    found = [result.a_to_b, result.b_to_a, result.net]
    np.testing.assert_allclose(found, [forward, back, forward - back], atol=3e-6)


@pytest.mark.parametrize("given", [(), (1,), (1, 3)])
def test_plain_formula(sites, given):
    result = sites.sync.granger(pairs=[(0, 2)], given=list(given)).squeeze()
    assert_close(result.a_to_b, plain_granger(sites.values, 0, 2, given), 1e-6)
    assert_close(result.b_to_a, plain_granger(sites.values, 2, 0, given), 1e-6)


def test_many_given_sites():
    data = chain(1, 30, 16, n_sites=10)
    result = data.sync.granger(given="all").sync.pair(0, 1)
    assert_close(result.a_to_b, plain_granger(data.values, 0, 1, range(2, 10)), 1e-6)


def test_few_observations_need_a_finer_grid():
    data = chain(2, 1, 64)
    exact = plain_granger(data.values, 0, 1, padding=512)
    assert np.abs(plain_granger(data.values, 0, 1, padding=4) - exact).max() > 1e-4
    assert_close(data.sync.granger().a_to_b[0], exact, 1e-6)


def test_a_relay_explains_an_indirect_drive():
    data = chain(0, 100, 1000, **CHAIN)
    alone, given = (data.sync.granger(given=g).sel(frequency=40) for g in (None, "all"))
    assert alone.sync.pair(0, 1).a_to_b == pytest.approx(1.002691, abs=0.12)
    assert alone.sync.pair(0, 2).a_to_b == pytest.approx(0.738358, abs=0.12)
    assert max(alone.b_to_a.max(), given.sync.pair(0, 2).a_to_b) < 0.01
    assert given.sync.pair(1, 2).a_to_b > 0.2


def test_reversal_tells_a_drive_from_a_common_source():
    source, noise = chain(0, 60), np.random.default_rng(1).standard_normal((60, 200, 2))
    common = source.copy(data=source.values[..., :1] + noise * [0.3, 3])
    for data, sign in ((source, -1), (common, 1)):
        forward, reverse = (data.sync.granger(reverse_time=r, **BAND).net for r in (False, True))
        assert forward > 0.2
        assert sign * reverse > 0.2


def test_reversal_is_playing_backwards(sites):
    backwards = sites.copy(data=sites.values[:, ::-1])
    assert_close(sites.sync.granger(reverse_time=True), backwards.sync.granger())


def test_frequencies_are_selected_afterwards(sites):
    whole = sites.sync.granger()
    some = whole.sel(frequency=slice(20, 50))
    assert_close(sites.sync.granger(xsync.Multitaper(fmin=20, fmax=50)), some)
    assert_close(sites.sync.granger(band=(20, 50)), some.mean("frequency"))
    coarse, fine = (sites.sync.granger(xsync.Fourier(n_fft=n)) for n in (48, 96))
    assert_close(fine.isel(frequency=slice(None, None, 2)), coarse)


def test_windows_are_calls_on_their_samples(sites):
    data = sites.copy()
    data[2, 40, 1] = np.nan
    result = data.sync.granger(xsync.Multitaper(2, window=0.12, step=0.12), given=[1])
    assert result.net.dims == ("pair", "frequency", "time")
    for i, own in enumerate([sites[:, :24], sites.drop_isel(trial=2)[:, 24:]]):
        assert_close(result.isel(time=i), own.sync.granger(xsync.Multitaper(2), given=[1]))
    assert result.n_trials_used.sel(pair="0 - 2").values.tolist() == [12, 11]


def test_remove_evoked(sites):
    centred = sites - sites.mean("trial")
    assert_close(sites.sync.granger(remove_evoked=True), centred.sync.granger())


def test_directions_swap(sites, tmp_path):
    xsync.save(sites.chunk().sync.granger(**BAND), tmp_path / "result.nc")
    result = xsync.open_recording(tmp_path / "result.nc")
    reverse = sites.sync.granger(pairs=[(1, 0)], **BAND).isel(pair=0)
    assert_close(result.sync.pair(1, 0), reverse)
    assert_close(result.sync.to_matrix().sel(channel_a=1, channel_b=0), reverse)
    study = xsync.combine([result, sites[..., ::-1].sync.granger(**BAND)])
    assert_close(study.isel(subject=1), result)
    with pytest.raises(ValueError, match="on the Dataset first"):
        result.a_to_b.sync.pair(1, 0)
    with pytest.raises(ValueError, match="on the Dataset first"):
        (result.a_to_b - result.b_to_a).sync.to_matrix()


def test_all_is_every_other_usable_site(sites):
    result = sites.sync.granger(given="all")
    for a, b in itertools.combinations(range(4), 2):
        rest = sorted({0, 1, 2, 3} - {a, b})
        assert_close(result.sync.pair(a, b), sites.sync.granger(given=rest).sync.pair(a, b))
    expected = sites[..., :3].sync.granger(given="all").sync.pair(0, 2)
    marked = sites.assign_coords(bad=sites.channel == 3)
    for data in (marked, sites.where(sites.channel < 3), sites.where(sites.channel < 3, 5)):
        assert_close(data.sync.granger(given="all").sync.pair(0, 2), expected)


def test_a_pair_with_a_given_site_or_itself_is_nan(sites):
    result = sites.sync.granger(pairs=[(0, 1), (2, 2), (0, 2)], given=[1], **BAND)
    assert result.net.isnull().values.tolist() == [True, True, False]


def test_a_trace_as_seed(sites):
    expected = sites.sync.granger(seed=[0], given=[1]).isel(channel=[2, 3])
    result = sites[..., 1:].sync.granger(seed=sites.sel(channel=0), given=[1])
    assert_close(result.isel(channel=[1, 2]), expected)


def test_a_map_of_pixels(sites):
    image = xr.DataArray(sites.values.reshape(12, 48, 2, 2), dims=("trial", "time", "y", "x"))
    image = image.assign_coords(time=sites.time).chunk(x=1)
    with forbid_computing():
        result = image.sync.granger(seed=[(0, 0)], given=[(0, 1)], **BAND)
    expected = sites.sync.granger(seed=[0], given=[1], **BAND)
    assert_close(result.net.values.ravel(), expected.net)


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_an_average_reference(sites, dtype):
    data = (sites - sites.mean("channel")).astype(dtype)
    with pytest.warns(xsync.AssumptionWarning) as caught:
        assert data.sync.granger(given="all").net.isnull().all()
    assert any("average reference" in str(warning.message) for warning in caught)
    assert data[..., :3].sync.granger(given="all").net.notnull().all()


def test_no_convergence_is_flagged(monkeypatch):
    monkeypatch.setattr(factorisation, "_PADDINGS", (4, 8))
    with pytest.warns(xsync.AssumptionWarning) as caught:
        assert chain(2, 1, 64).sync.granger().net.isnull().all()
    assert any("did not converge" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": xsync.Morlet([40])}, "Fourier or Multitaper"),
        ({"transform": xsync.Fourier(taper="boxcar")}, "0 Hz"),
        ({"transform": xsync.Fourier(), "by": "trial"}, "must exceed the 2 sites"),
        ({"given": "Cz"}, r"given=\['Cz'\]"),
        ({"given": 1}, r"given=\[1\]"),
        ({"given": [9]}, "given="),
        ({"quantity": "total"}, "a_to_b"),
    ],
)
def test_refusals(sites, options, message):
    with forbid_computing(), pytest.raises(ValueError, match=message):
        sites.chunk().sync.granger(**options)
