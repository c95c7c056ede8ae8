import dask
import numpy as np
import pytest
import xarray as xr

import xsync

NAMES = ["Fz", "Cz", "Pz", "Oz"]


def cap(order=(0, 1, 2, 3), n_trials=30):
    lfp = xsync.simulate.field_potentials(
        n_trials=30, duration=0.5, sampling_rate=100, coherence=0.5, lag=0.01, rng=0
    ).lfp
    labelled = lfp.assign_coords(channel=NAMES, area=("channel", list("ffbb")))
    return labelled.isel(channel=list(order), trial=slice(n_trials))


def coherence(data, **options):
    return data.sync.coherence(**{"band": (20, 40), **options})


@pytest.mark.parametrize(
    "measure",
    [
        coherence,
        lambda data: data.sync.ccg(0.05),
        lambda data: data.sync.coherency(band=(20, 40)),
        lambda data: data.sync.bootstrap(
            xsync.imaginary_coherence, band=(20, 40), n_resamples=50, rng=0
        ),
    ],
)
def test_reversed_pairs_are_mirrored_and_absent_ones_are_nan(measure):
    whole = measure(cap())
    study = xsync.combine({"s1": measure(cap([0, 1, 2])), "s2": measure(cap([3, 2, 1]))})
    labels = ["Fz - Cz", "Fz - Pz", "Cz - Pz", "Oz - Pz", "Oz - Cz"]
    assert study.pair.values.tolist() == labels
    assert study.area_a.values.tolist() == list("fffbb")
    for subject, held in (("s1", [0, 1, 2]), ("s2", [2, 3, 4])):
        for position, label in enumerate(labels):
            found = study.sel(subject=subject, pair=position).reset_coords(drop=True)
            expected = whole.sync.pair(*label.split(" - ")).reset_coords(drop=True)
            expected = expected if position in held else expected * np.nan
            xr.testing.assert_allclose(found, expected, atol=1e-6)


def test_what_has_no_mirror_is_refused_unless_both_orders_mean_something():
    first, second = (cap(o).sync.ccg(0.02, correction="shift") for o in ([0, 1], [1, 0]))
    with pytest.raises(ValueError, match=r"pairs=\[\(b, a\)\]"):
        xsync.combine([first, second])
    both = cap().sync.ccg(0.02, correction="shift", pairs=[("Fz", "Cz"), ("Cz", "Fz")])
    assert xsync.combine([second, both]).count("lag").values.tolist() == [[5, 0], [5, 5]]
    first, second = (cap(o).sync.ccg(0.02).sel(lag=slice(0, 1)) for o in ([0, 1], [1, 0]))
    with pytest.raises(ValueError, match=r"Call combine\(\) first"):
        xsync.combine([first, second])


def test_maps_conditions_and_regions_meet_by_label():
    data = cap().assign_coords(task=("trial", list("abc") * 10))
    parts = data.isel(channel=[0, 1, 2]), data.isel(channel=[3, 1, 0], trial=data.task != "a")
    maps = [coherence(part, seed=["Fz"], by="task") for part in parts]
    study = xsync.combine(maps, dim="session")
    assert dict(study.sizes) == {"session": 2, "task": 3, "channel": 4}
    assert study.area.values.tolist() == list("ffbb")
    for session, own in enumerate(maps):
        found = study.sel(session=session)
        np.testing.assert_array_equal(found.sel(task=own.task, channel=own.channel), own)
        assert found.count() == own.size
    regions = {"front": ["Fz", "Cz"], "back": ["Pz", "Oz"]}
    orders = regions, dict(reversed(regions.items()))
    study = xsync.combine([data.sync.ccg(0.03, regions=order) for order in orders])
    np.testing.assert_allclose(study[0], study[1], atol=1e-6)


def test_times_may_cover_different_stretches_of_one_grid():
    times = np.arange(10) / 10
    course = xr.DataArray(np.arange(10.0), {"time": times})
    rounded = course.assign_coords(time=times.astype(np.float32))
    study = xsync.combine([course[2:], rounded[:7]])
    assert study.count("subject").values.tolist() == [1, 1, 2, 2, 2, 2, 2, 1, 1, 1]
    np.testing.assert_array_equal(study.mean("subject"), course)
    for other in (course.assign_coords(time=times + 0.03), course[::2]):
        with pytest.raises(ValueError, match="same grid of 'time'"):
            xsync.combine([course, other])


def test_facts_about_subjects_are_kept():
    first = coherence(cap(), band=(20, 30)).assign_coords(subject="x", group="old", age=70)
    second = coherence(cap([0, 1, 2], 20)).assign_coords(subject="y", group="young")
    study = xsync.combine([first, second])
    assert study.subject.values.tolist() == ["x", "y"]
    assert study.group.values.tolist() == ["old", "young"]
    assert study.n_trials.max(
        [d for d in study.n_trials.dims if d != "subject"]
    ).values.tolist() == [30, 20]
    np.testing.assert_array_equal(study.age, [70, np.nan])
    assert study.band.values.tolist() == ["[20.0, 30.0]", "[20.0, 40.0]"]
    assert (study.name, study.units, "band" in study.attrs) == ("coherence", "1", False)


def test_lazy_input_stays_lazy_and_the_study_saves(tmp_path):
    options = {"band": (20, 40), "n_resamples": 39, "rng": 0}
    tests = [cap(o).sync.shuffle_test(xsync.coherence, **options) for o in ([0, 1, 2], [3, 2, 1])]
    for n, test in enumerate(tests):
        test.drop_vars("pair").sync.save(tmp_path / f"{n}")
    opened = [xsync.open_recording(tmp_path / f"{n}") for n in range(2)]
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed at the call")):
        lazy = xsync.combine(opened)
    study = xsync.combine(tests)
    assert study.significant.dtype == bool
    assert study.significant.sum("pair").values.tolist() == [3, 3]
    lazy.to_zarr(tmp_path / "study")
    study.to_netcdf(tmp_path / "study.nc")
    for name in ("study", "study.nc"):
        xr.testing.assert_equal(xsync.open_recording(tmp_path / name).compute(), study)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: cap().sync.coherence(), "same dimensions"),
        (lambda: cap().sync.ppc(xsync.Multitaper(), band=(20, 40)), "same long_name"),
        (lambda: coherence(cap().assign_coords(channel=range(4))), "kind of site labels"),
        (lambda: coherence(cap()).to_dataset(), "same type"),
        (lambda: coherence(cap()).expand_dims("subject"), "new name in dim"),
        (lambda: xr.concat([coherence(cap())] * 2, "pair"), "each pair once"),
        (lambda: 3.0, "DataArrays or Datasets"),
    ],
)
def test_results_that_do_not_match_are_refused(other, message):
    with pytest.raises(ValueError, match=message):
        xsync.combine([coherence(cap()), other()])
