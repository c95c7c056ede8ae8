import shutil
from datetime import UTC, datetime

import h5py
import numpy as np
import pynwb
import pytest
from pynwb.ecephys import LFP, ElectricalSeries
from pynwb.image import ImageSeries
from pynwb.misc import DecompositionSeries
from pynwb.ophys import Fluorescence, ImageSegmentation, OpticalChannel, TwoPhotonSeries

import xsync

pytestmark = pytest.mark.filterwarnings("ignore:.*Using positional arguments:FutureWarning")

RNG = np.random.default_rng(0)
RAW = RNG.integers(-999, 999, (1000, 3)).astype("int16")
MOVIE = RNG.integers(0, 4096, (59, 4, 5)).astype("uint16")
TRACES = RNG.normal(size=(200, 2))
# A camera that runs during the trials only, jitters, and drops the frame at 4.25 s.
STAMPS = np.delete(np.add.outer([2, 4, 7], np.arange(20) / 20), 25) + RNG.uniform(-4e-3, 4e-3, 59)


def new_file():
    return pynwb.NWBFile("a test", "id", datetime(2024, 1, 1, tzinfo=UTC))


def written(nwb, path):
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path


def add_ephys(nwb, device):
    group = nwb.create_electrode_group("shank", "a shank", "V1", device)
    for i, area in enumerate(["V1", "V2", "V4", "LGN"]):
        nwb.add_electrode(id=10 + i, group=group, location=area)
    lfp = LFP()
    nwb.create_processing_module("ecephys", "filtered").add(lfp)
    series = ElectricalSeries(
        name="slow",
        data=RAW,
        electrodes=nwb.create_electrode_table_region([3, 0, 1], "three"),
        starting_time=1.0,
        rate=100.0,
        conversion=2e-6,
        offset=0.5,
        channel_conversion=[1.0, 2.0, 4.0],
    )
    lfp.add_electrical_series(series)
    nwb.add_unit_column("quality", "from the sorter")
    for label, times, seen, quality in [
        (7, [2.0, 2.3, 4.1, 7.45], [[0, 4.25], [4.25, 11]], "good"),
        (3, [2.95, 4.2], [[0, 4.25], [7.2, 11]], "mua"),
        (5, [], [[0, 11]], "good"),
    ]:
        periods = np.array(seen, float)
        nwb.add_unit(
            id=label,
            spike_times=times,
            obs_intervals=periods,
            quality=quality,
            electrodes=[label % 4],
        )


def add_imaging(nwb, device):
    channel = OpticalChannel(name="green", description="green", emission_lambda=510.0)
    plane = nwb.create_imaging_plane(
        name="plane",
        optical_channel=channel,
        description="a plane",
        device=device,
        excitation_lambda=920.0,
        indicator="dye",
        location="V1",
    )
    options = {"imaging_plane": plane, "unit": "photons", "conversion": 0.5}
    nwb.add_acquisition(TwoPhotonSeries(name="movie", data=MOVIE, timestamps=STAMPS, **options))
    module, found, traces = (
        nwb.create_processing_module("ophys", "cells"),
        ImageSegmentation(),
        Fluorescence(),
    )
    module.add([found, traces])
    cells = found.create_plane_segmentation(description="cells", imaging_plane=plane, name="cells")
    for label in (20, 21):
        cells.add_roi(id=label, image_mask=np.ones((4, 5)))
    rois = cells.create_roi_table_region(description="both", region=[1, 0])
    traces.create_roi_response_series(name="dff", data=TRACES, rois=rois, unit="a.u.", rate=20.0)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    nwb = new_file()
    for name in ("condition", "go_time", "correct"):
        nwb.add_trial_column(name, name)
    for row in [
        (2.0, 3.0, "café", 2.5, True),
        (4.0, 5.0, "b", np.nan, False),
        (7.0, 7.5, "b", 7.2, True),
    ]:
        names = ("start_time", "stop_time", "condition", "go_time", "correct")
        nwb.add_trial(id=int(row[0]), tags=["x", row[2]], **dict(zip(names, row, strict=True)))
    device = nwb.create_device("rig")
    add_ephys(nwb, device)
    add_imaging(nwb, device)
    return written(nwb, tmp_path_factory.mktemp("nwb") / "séance.nwb")


def volts(rows):
    return RAW[rows] * 2e-6 * [1, 2, 4] + 0.5


def test_units_come_back_whole(path, small_blocks, lazily, route):
    data = xsync.read_nwb(path, bin_size=0.1)
    expected = np.zeros((3, 10, 3))
    expected[[0, 0, 1, 2, 0], [0, 3, 1, 4, 9], [0, 0, 0, 0, 1]] = 1
    expected[1, 2:, 1] = expected[2, :2, 1] = expected[2, 5:] = np.nan
    np.testing.assert_array_equal(data.spikes, expected)
    assert data.unit.values.tolist() == [7, 3, 5]
    assert data.quality.values.tolist() == ["good", "mua", "good"]
    assert data.location.values.tolist() == ["LGN", "LGN", "V2"]
    assert data.trial.values.tolist() == [2, 4, 7]
    assert data.condition.values.tolist() == ["café", "b", "b"]
    assert data.correct.values.tolist() == [True, False, True]
    assert data.tags.values.tolist() == ["x,café", "x,b", "x,b"]
    assert route(data).equals(data)
    fine = xsync.read_nwb(path, "units", lazy=True)
    assert lazily(fine).identical(xsync.read_nwb(path, "units"))


def test_a_trial_without_the_event_is_not_recorded(path):
    for series in ("units", "LFP"):
        (array,) = xsync.read_nwb(path, series, align="go_time", epoch=(0, 0.3)).values()
        assert array.isnull().all(array.dims[1:]).values.tolist() == [False, True, False]
        assert array[[0, 2]].notnull().all()


def test_an_electrical_series_with_its_conversion_factors(path, small_blocks, lazily):
    data = lazily(xsync.read_nwb(path, "LFP"))
    expected = volts(np.add.outer([100, 300, 600], np.arange(100)))
    expected[2, 50:] = np.nan
    np.testing.assert_allclose(data.signal, expected, rtol=1e-12)
    assert data.signal.units == "volts"
    assert data.location.to_series().to_dict() == {13: "LGN", 10: "V1", 11: "V2"}
    assert set(data.group.values) == {"shank"}


def test_aligned_trials_keep_their_own_start_and_stop(path):
    data = xsync.read_nwb(path, "slow", align="go_time").signal
    assert data.time[[0, -1]].values.tolist() == [-0.5, 0.49]
    last = data[2].dropna("time")
    assert last.time[[0, -1]].values.tolist() == [-0.2, 0.29]
    np.testing.assert_allclose(last, volts(slice(600, 650)), rtol=1e-12)


def test_cutting_agrees_with_cut_trials(path):
    whole = xsync.read_nwb(path, "slow", trials=False)
    assert whole.time[[0, -1]].values.tolist() == [1, 10.99]
    np.testing.assert_allclose(whole.signal[0], volts(slice(None)), rtol=1e-12)
    onsets, epoch = [1.05, 3.004, 3.005, 3.006, 10.9], (-0.123, 0.2)
    cut = xsync.read_nwb(path, "slow", onsets=onsets, epoch=epoch)
    assert cut.equals(xsync.cut_trials(whole, onsets, epoch=epoch, incomplete="pad"))


def test_frames_with_pauses_jitter_and_a_dropped_frame(path, small_blocks, lazily):
    data = lazily(xsync.read_nwb(path, "movie", epoch=(-0.11, 0.97)))
    assert data.frames.dims == ("trial", "time", "x", "y")
    expected = np.insert(MOVIE * 0.5, 25, np.nan, axis=0).reshape(3, 20, 4, 5)
    np.testing.assert_array_equal(data.frames[:, 2:], expected)
    assert data.frames[:, :2].isnull().all()
    np.testing.assert_allclose(data.time, np.arange(-2, 20) / 20, atol=0.004)


def test_traces_of_regions(path):
    data = xsync.read_nwb(path, "processing/ophys/Fluorescence/dff", epoch=(0, 0.5))
    assert data.roi.values.tolist() == [21, 20]
    np.testing.assert_array_equal(data.signal, TRACES[np.add.outer([40, 80, 140], np.arange(10))])


def test_invalid_times_and_other_tables_of_intervals(tmp_path):
    nwb = new_file()
    nwb.add_acquisition(pynwb.TimeSeries(name="eye", data=np.arange(40), unit="deg", rate=10.0))
    nwb.add_unit(spike_times=[1.05, 1.25, 1.45])
    nwb.add_epoch(1.0, 1.5)
    nwb.add_invalid_time_interval(1.2, 1.4)
    path = written(nwb, tmp_path / "a.nwb")
    spikes, eye = (
        xsync.read_nwb(path, trials="epochs", **options)
        for options in ({"bin_size": 0.1}, {"series": "eye"})
    )
    np.testing.assert_array_equal(spikes.spikes.squeeze(), [1, 0, np.nan, np.nan, 1])
    np.testing.assert_array_equal(eye.signal.squeeze(), [10, 11, np.nan, np.nan, 14])


@pytest.mark.filterwarnings("ignore:EnumData is experimental", "ignore:Shape of data does not")
def test_an_enumerated_column_gives_its_labels(tmp_path):
    nwb, sides = new_file(), ["right", "left", "right"]
    nwb.add_trial_column("side", "of the cue", enum=True)
    for i, side in enumerate(sides):
        nwb.add_trial(start_time=float(i), stop_time=i + 1.0, side=side)
    nwb.add_unit(spike_times=[0.5])
    assert xsync.read_nwb(written(nwb, tmp_path / "a.nwb")).side.values.tolist() == sides


@pytest.mark.filterwarnings("ignore:Neither source_timeseries", "ignore:Shape of data does not")
def test_channels_by_bands_are_no_image(tmp_path):
    nwb = new_file()
    nwb.add_acquisition(DecompositionSeries(name="bands", data=MOVIE, metric="power", rate=10.0))
    with pytest.raises(ValueError, match="a sampled signal, but received a DecompositionSeries"):
        xsync.read_nwb(written(nwb, tmp_path / "a.nwb"), "bands")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "one recording.*'acquisition/movie'.*'units'.*series="),
        ({"series": "nothing"}, "named 'nothing'"),
        ({"series": "LFP", "bin_size": 0.1}, "Leave bin_size= out"),
        ({"series": "LFP", "align": "condition"}, "align among 'start_time'"),
        ({"series": "LFP", "trials": "blocks"}, "a table 'blocks'"),
        ({"series": "LFP", "onsets": [2000], "epoch": (0, 1)}, "spans 1 to 11 s"),
        ({"series": "LFP", "epoch": (0, 1e9)}, "samples in a trial"),
    ],
)
def test_choices_that_do_not_fit(path, options, message):
    with pytest.raises(ValueError, match=message):
        xsync.read_nwb(path, **options)


def replaced(name, **settings):
    def damage(root):
        del root[name]
        if settings:
            root.create_dataset(name, **settings)

    return damage


SLOW = "processing/ecephys/LFP/slow"
DAMAGE = [
    ("units", replaced("units/spike_times_index", data=[4, 600, 6]), "600 in row 1"),
    ("units", replaced("units/spike_times_index"), "spike_times_index, but received none"),
    ("units", replaced("units/spike_times", data=[1, 2, 3, 4, 5, 1e9]), "position 5 of /units"),
    ("units", replaced("units/spike_times", data=[1, np.nan, 3, 4, 5, 6]), "position 1 of /units"),
    ("units", replaced("units/spike_times", shape=(2**37,), dtype="f8"), "only 0 bytes"),
    ("units", replaced("units/quality", data=[1]), "3 rows in /units/quality"),
    ("slow", replaced(f"{SLOW}/data", shape=(2**37, 3), dtype="i2", chunks=True), "only 0 bytes"),
    ("slow", replaced(f"{SLOW}/data", data=RAW.T), "time as its first axis"),
    ("movie", replaced("acquisition/movie/timestamps", data=STAMPS[1:]), "58 for 59 samples"),
    ("movie", replaced("acquisition/movie/timestamps", data=STAMPS[::-1]), "rising time stamps"),
    ("movie", replaced("acquisition/movie/timestamps", data=np.arange(59) ** 1.2), "even grid"),
    ("movie", replaced("acquisition/movie/timestamps", data=np.r_[STAMPS[:-1], 1e12]), "at most"),
]


@pytest.mark.parametrize(("series", "damage", "message"), DAMAGE)
def test_damage_is_refused_by_name(path, tmp_path, series, damage, message):
    with h5py.File(shutil.copy(path, tmp_path / "bad.nwb"), "r+") as root:
        damage(root)
    with pytest.raises(ValueError, match=message) as error:
        xsync.read_nwb(tmp_path / "bad.nwb", series, trials=False)
    assert "bad.nwb" in str(error.value)


def test_files_that_are_cut_short_or_hold_no_frames(path, tmp_path):
    (tmp_path / "short.nwb").write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(ValueError, match=r"short\.nwb, which cannot be read.*truncated"):
        xsync.read_nwb(tmp_path / "short.nwb")
    nwb = new_file()
    link = {"external_file": ["a.tif"], "starting_frame": [0], "format": "external"}
    nwb.add_acquisition(ImageSeries(name="movie", timestamps=[0.0, 1.0], unit="n/a", **link))
    with pytest.raises(ValueError, match=r"a link to 'a\.tif'"):
        xsync.read_nwb(written(nwb, tmp_path / "linked.nwb"))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_real_file_matches_pynwb(data_folder):
    path = data_folder / "nwb-peyrache" / "A8604-211122.nwb"
    data = xsync.read_nwb(path, bin_size=0.01)
    with pynwb.NWBHDF5IO(path, "r") as io:
        trains = io.read().units.to_dataframe().spike_times
    assert data.spikes.sum() == 21_354
    for unit, times in trains.items():
        bins = np.rint(times * 30_000).astype(int) // 300
        expected = np.bincount(bins, minlength=data.sizes["time"])
        np.testing.assert_array_equal(data.spikes.sel(unit=unit)[0], expected)
