import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import xsync
from tests.imaging.reading import counted


def noise(shape=(3, 60, 4, 5), seed=0):
    return xsync.from_array(np.random.default_rng(seed).normal(size=shape), sampling_rate=10).signal


def slowly(data, nuisance):
    nuisance, result = nuisance.broadcast_like(data).transpose(*data.dims).values, data.copy()
    for trial, *site in np.ndindex(len(data), *data.shape[2:]):
        at = (trial, slice(None), *site)
        x, r = data.values[at], nuisance[at]
        both = ~np.isnan(x + r)
        result.values[at] = x - np.polyfit(r[both], x[both], 1)[0] * (r - r[both].mean())
    return result


@pytest.mark.parametrize("chunks", [None, {"trial": 1}, {"time": 7}, {"y": 2}, {"time": 9, "x": 2}])
@pytest.mark.parametrize("kind", ["global", "trace", "own trace", "movie"])
def test_against_a_line_fitted_to_each_trace(kind, chunks):
    data, other = noise() + 100 * noise(seed=2)[0, 0].values, noise(seed=1)
    data[1, 5:20, 2, 2] = other[0, 30, 0, 0] = np.nan
    lazy, reads = counted(data.chunk(chunks)) if chunks else (data, [])
    given, regressor = {
        "global": ("global", (data - data.mean("time")).mean(["y", "x"])),
        "trace": (other.values[0, :, 0, 0], other[0, :, 0, 0].drop_vars(["trial", "y", "x"])),
        "own trace": (lazy.mean(["y", "x"]), data.mean(["y", "x"])),
        "movie": (other[::-1].transpose().chunk(time=25) if chunks else other, other),
    }[kind]
    with dask.config.set({"xsync.block-size": 400} if chunks else {}):
        result = lazy.sync.regress_out(given)
    assert not reads
    assert bool(result.chunks) == bool(chunks)
    xr.testing.assert_allclose(result.compute(), slowly(data, regressor), atol=1e-10)


def test_planted_haemodynamics_leave_real_frames(data_folder):
    real = xsync.read_tiff(data_folder / "lim-mouse-vsd" / "NOA1.tif", sampling_rate=150)
    real = real.frames[:, 2:, 40:80, 20:50].compute().sync.dff()
    blood = 0.02 * np.sin(2 * np.pi * 10 * real.time + real.y / 9) * xr.ones_like(real)
    clean = (real + (0.5 + real.x / 50) * blood).sync.regress_out(blood)
    assert abs(clean - clean.mean("time") - real).mean() < 0.25 * real.std("time").mean()


def test_noise_in_the_reference_undercorrects():
    blood = noise((1, 20000, 2))
    left = (0.8 * blood).sync.regress_out(blood + noise(blood.shape, seed=1))
    np.testing.assert_allclose((left * blood).mean("time"), 0.4, atol=0.02)


def test_global_regression_forces_negative_correlations():
    r = noise((1, 5000, 10)).sync.regress_out("global").sync.correlation()
    assert float(r.mean()) == pytest.approx(-1 / 9, abs=0.002)


def test_bad_and_masked_sites_stay_out_of_the_mean():
    data = noise((2, 50, 5)).assign_coords(bad=("channel", [0, 1, 0, 0, 0]))
    result = data.sync.regress_out("global", mask=data.channel < 4)
    xr.testing.assert_allclose(result, slowly(data, data[..., [0, 2, 3]].mean("channel")))
    with pytest.raises(ValueError, match="not marked bad"):
        data.sync.regress_out("global", mask=data.channel < 2)


def test_counts_keep_their_level_and_a_constant_changes_nothing():
    counts = (1000 + 20 * noise()).astype("uint16")
    result = counts.sync.regress_out("global")
    assert result.dtype == np.float32
    np.testing.assert_allclose(result.mean("time"), counts.mean("time"), rtol=1e-6)
    np.testing.assert_array_equal(counts.sync.regress_out(np.full(60, 0.1)), counts)


def test_refusals():
    data = noise()
    for nuisance, message in [
        ("mean", "'global'"),
        (np.ones(59), "plain trace"),
        (data[:, 1:], "nuisance= at the recording's times"),
        (data[:2], "3 trial"),
        (data[..., :4], "same way"),
        (data[..., ::-1], "x labels"),
        (data[0, 0], "over time"),
        (data * np.inf, "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            data.sync.regress_out(nuisance)


@pytest.mark.parametrize("chunks", [{"time": 10}, {"y": 1, "x": 1}])
@pytest.mark.parametrize("kind", ["global", "own trace"])
def test_a_long_movie_is_not_held(kind, chunks):
    lazy = counted(noise((1, 600, 8, 8)).chunk(chunks))[0] + 1
    with dask.config.set({"xsync.block-size": 5120}):
        result = lazy.sync.regress_out(kind if kind == "global" else lazy.mean(["y", "x"]))
    held = []

    def note(key, value, graph, state, worker):
        # Views of the array in memory take no room of their own.
        arrays = [each for each in state["cache"].values() if isinstance(each, np.ndarray)]
        held.append(sum(each.nbytes for each in arrays if each.flags.owndata))

    with Callback(posttask=note):
        (result.data**2).sum().compute(scheduler="synchronous")
    assert 0 < max(held) < lazy.nbytes / 2
