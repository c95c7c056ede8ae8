"""The suite that every measure joins.

A test module lists its cases and subclasses ``Contract``::

    @cases(Case("plv", xsync.plv, {"band": (20, 40)}))
    class TestPlv(Contract):
        pass

A measure of each site by itself subclasses ``SiteContract``.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsync

N_TRIALS, N_SITES = 12, 5


@dataclass(frozen=True)
class Case:
    name: str
    function: Callable
    options: dict = field(default_factory=dict)
    spikes: bool = False
    #: The power of the amplitude that the result goes with; None if it needs counts.
    scaling: int | None = 0
    #: Gives a number that is positive when a leads b, from one pair's result.
    lead: Callable | None = None
    #: Whether (b, a) follows from (a, b).
    mirrors: bool = True

    def __call__(self, data, **more):
        return self.function(data, **self.options, **more)

    def recording(self, n_trials=N_TRIALS):
        """Sites a to e, each leading the next by 5 ms."""
        if self.spikes:
            data = xsync.simulate.spikes(
                n_units=N_SITES,
                n_trials=n_trials,
                duration=0.2,
                rate=80,
                synchrony=0.5,
                lag=0.005,
                rng=1,
            ).spikes
        else:
            data = xsync.simulate.field_potentials(
                n_channels=N_SITES,
                n_trials=n_trials,
                duration=0.5,
                sampling_rate=200,
                coherence=0.7,
                band=(10, 50),
                lag=0.005,
                rng=1,
            ).lfp
        site = data.dims[-1]
        return data.assign_coords(
            {
                site: list("abcde"),
                "area": (site, ["V1", "V2", "V1", "V2", "V1"]),
                "condition": ("trial", np.resize(["left", "right", "right"], n_trials)),
            }
        )


def cases(*listed):
    return pytest.mark.parametrize("case", listed, ids=[case.name for case in listed])


def forbid_computing():
    def scheduler(*_, **__):
        raise AssertionError("something was computed")

    return dask.config.set(scheduler=scheduler)


def tiny_blocks():
    """Make small data take the paths of data far larger than memory."""
    return dask.config.set({"xsync.block-size": "6kiB"})


def uneven_chunks(draw, sizes):
    cuts = {
        dim: draw(st.sets(st.integers(1, n - 1), max_size=2)) if n > 1 else ()
        for dim, n in sizes.items()
    }
    return {dim: tuple(np.diff([0, *sorted(cuts[dim]), n]).tolist()) for dim, n in sizes.items()}


def assert_close(actual, expected, tolerance=1e-9):
    """Equal values, relative to the largest, with NaN in the same places but not everywhere."""
    if isinstance(expected, xr.Dataset):
        for name in expected:
            assert_close(actual[name], expected[name], tolerance)
        return
    if isinstance(expected, xr.DataArray) and isinstance(actual, xr.DataArray):
        actual = actual.transpose(*expected.dims)
    actual, expected = np.asarray(actual) * 1, np.asarray(expected) * 1
    assert actual.shape == expected.shape
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(
        actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected))
    )


LAYOUTS = [
    {},
    {"pairs": [("d", "a"), ("b", "b")], "by": "condition"},
    {"seed": ["b", "e"], "within": "condition"},
    {"regions": "area"},
]


class _Shared:
    """What holds for measures of pairs and of single sites alike."""

    def test_lazy_in_lazy_out(self, case):
        data = case.recording()
        with forbid_computing():
            results = [case(data.chunk(trial=5, time=30), **layout) for layout in self.layouts]
        assert all(dask.is_dask_collection(result) for result in results)
        assert not dask.is_dask_collection(case(data))

    @given(drawn=st.data())
    def test_any_chunking(self, case, drawn):
        data, layout = case.recording(), drawn.draw(st.sampled_from(self.layouts))
        chunked = data.chunk(uneven_chunks(drawn.draw, data.sizes))
        assert_close(case(chunked, **layout), case(data, **layout))

    def test_tiny_blocks(self, case):
        data = case.recording()
        for layout in self.layouts[::2]:
            with tiny_blocks():
                result = case(data.chunk(trial=4), **layout)
            assert_close(result, case(data, **layout))

    def test_dimension_order_and_time_offset(self, case):
        data = case.recording()
        moved = data.transpose(*data.dims[::-1]).assign_coords(time=data.time + 86_400.25)
        result, expected = case(moved), case(data)
        assert_close(result, expected)
        if "time" in expected.dims:
            np.testing.assert_allclose(result.time - 86_400.25, expected.time, atol=1e-9)

    def test_amplitude_and_precision(self, case):
        data = case.recording()
        expected = case(data)
        assert_close(case(data.astype(np.float32)), expected, 1e-4)
        if case.scaling is not None:
            factor = 1e-15**case.scaling
            assert_close(case(data * 1e-15), expected * factor)
            assert_close(case((data * 1e-15).astype(np.float32)), expected * factor, 1e-4)

    def test_by_is_a_call_for_each_condition(self, case):
        data = case.recording()
        result = case(data, by="condition")
        assert result.n_trials.values.tolist() == [4, 8]
        for value in ("left", "right"):
            assert_close(
                result.sel(condition=value), case(data.isel(trial=data.condition == value))
            )

    def test_saving(self, case, tmp_path):
        result = case(case.recording().chunk(time=30), by="condition")
        expected = result.compute()
        assert {"long_name", "units"} <= set(expected.attrs)
        for name in ("result.zarr", "result.nc"):
            result.sync.save(tmp_path / name)
            reopened = xsync.open_recording(tmp_path / name)
            xr.testing.assert_identical(reopened, expected)
            assert_close(self.one(reopened), self.one(expected))
        if expected.dtype.kind != "c":
            result.to_zarr(tmp_path / "plain.zarr")
            result.to_netcdf(tmp_path / "plain.nc")
            for name in ("plain.zarr", "plain.nc"):
                with xr.open_dataarray(tmp_path / name) as reopened:
                    xr.testing.assert_equal(reopened, expected)


class Contract(_Shared):
    layouts = LAYOUTS

    def one(self, result):
        return result.sync.pair("a", "c")

    def test_a_missing_trial_is_left_out_for_its_site_alone(self, case):
        data = case.recording()
        holed = data.astype(float)
        holed[3, :, 1] = np.nan
        result, whole, without = case(holed), case(data), case(data.drop_isel(trial=3))
        for a, b in itertools.combinations("abcde", 2):
            assert_close(
                result.sync.pair(a, b), (without if "b" in (a, b) else whole).sync.pair(a, b)
            )

    def test_a_site_that_was_never_recorded_spoils_no_other(self, case):
        data = case.recording()
        holed = data.astype(float)
        holed[:, :, 1] = np.nan
        result = case(holed)
        assert result.sync.pair("a", "b").isnull().all()
        assert_close(result.sync.pair("a", "c"), case(data).sync.pair("a", "c"))

    def test_seeds_and_regions_average_the_measure(self, case):
        data = case.recording()
        site = data.dims[-1]
        each = case(data, pairs=list(itertools.product("ace", "abcde")))
        means = [each.isel(pair=each[f"{site}_b"] == b).mean("pair") for b in "abcde"]
        seed_map = case(data, seed=data.area == "V1")
        assert_close(seed_map, xr.concat(means, site))
        regions = case(data, regions="area")
        assert_close(regions.sync.pair("V1", "V2"), seed_map.sel({site: ["b", "d"]}).mean(site))

    def test_reversed_pairs(self, case):
        data = case.recording()
        result = case(data)
        if not case.mirrors:
            with pytest.raises(ValueError, match=r"pairs=\[\(b, a\)\]"):
                result.sync.pair("b", "a")
            return
        expected = case(data, pairs=[("b", "a")]).isel(pair=0)
        assert_close(result.sync.pair("b", "a"), expected)
        site = data.dims[-1]
        assert_close(result.sync.to_matrix().sel({f"{site}_a": "b", f"{site}_b": "a"}), expected)
        if case.lead:
            assert case.lead(result.sync.pair("a", "b")) > 0 > case.lead(expected)


class SiteContract(_Shared):
    layouts = ({}, {"by": "condition"}, {"within": "condition"})

    def one(self, result):
        return result.sel(channel="c")

    def test_missing_trials_are_left_out_for_their_site_alone(self, case):
        data = case.recording()
        holed = data.astype(float)
        holed[3, :, 2], holed[:, :, 4] = np.nan, np.nan
        result, others = case(holed), {"channel": ["a", "b", "d"]}
        assert_close(self.one(result), self.one(case(data.drop_isel(trial=3))))
        assert_close(result.sel(others), case(data).sel(others))
        assert result.sel(channel="e").isnull().all()
