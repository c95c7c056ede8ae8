"""Layouts that NWB allows and labs use."""

import numpy as np
import pynwb
import pytest
from hdmf.common import DynamicTable, VectorData
from pynwb.ecephys import ElectricalSeries
from pynwb.epoch import TimeIntervals
from pynwb.image import ImageSeries
from pynwb.ophys import OpticalChannel, TwoPhotonSeries

import xsync
from tests.io.nwb.test_nwb import new_file, written

pytestmark = pytest.mark.filterwarnings("ignore:.*Using positional arguments:FutureWarning")

SPIKES = np.arange(0.05, 40, 0.1)


@pytest.fixture
def nwb():
    return new_file()


@pytest.fixture
def read(nwb, tmp_path):
    def recording(*arguments, **options):
        path = tmp_path / "a.nwb"
        return xsync.read_nwb(path if path.exists() else written(nwb, path), *arguments, **options)

    return recording


def series(name, shape, kind=pynwb.TimeSeries, rate=10.0):
    return kind(name=name, data=np.arange(np.prod(shape)).reshape(shape), rate=rate, unit="a.u.")


def add_trials(nwb, starts, **columns):
    for i, start in enumerate(starts):
        own = {name: values[i] for name, values in columns.items()}
        nwb.add_trial(start_time=float(start), stop_time=start + 1.0, **own)


def lost(data):
    (array,) = data.values()
    return np.flatnonzero(array.isnull().any(array.dims[1:])).tolist()


def test_columns_that_point_into_another_table(nwb, read):
    stimuli = DynamicTable(name="stimuli", description="shown")
    stimuli.add_column("angle", "degrees")
    for label, angle in [(30, 0.0), (10, 90.0), (20, 45.0)]:
        stimuli.add_row(id=label, angle=angle)
    nwb.add_analysis(stimuli)
    nwb.add_trial_column("shown", "a row", table=stimuli)
    nwb.add_trial_column("cue", "a row or none", table=stimuli, index=True)
    nwb.add_trial_column("kind", "its name")
    nwb.add_trial_column("kind_index", "its number")
    columns = {"cue": [[1], [], [0]], "kind": list("aba"), "kind_index": [0, 1, 0]}
    add_trials(nwb, range(3), shown=[2, 0, 1], **columns)
    nwb.add_unit(spike_times=SPIKES)
    data = read()
    expected = nwb.trials.to_dataframe().shown
    assert data.shown.values.tolist() == [row.index[0] for row in expected] == [20, 30, 10]
    assert data.shown_angle.values.tolist() == [45, 0, 90]
    np.testing.assert_array_equal(data.cue_angle, [90, np.nan, 0])
    assert (data.kind.values.tolist(), data.kind_index.values.tolist()) == (list("aba"), [0, 1, 0])


def test_events_that_some_trials_lack_or_have_twice(nwb, read):
    for name in ("reward", "licks"):
        nwb.add_trial_column(name, name, index=True)
    for name in ("go", "delay"):
        nwb.add_trial_column(name, name)
    columns = {"reward": [[5.3], [], [9.3], [11.1]], "licks": [[5.1, 5.2], [], [9.5], []]}
    add_trials(nwb, [5, 7, 9, 11], go=[5.5, 7.5, 0, -1], delay=[0.5] * 4, **columns)
    nwb.add_unit(spike_times=SPIKES)
    assert lost(read(align="reward", epoch=(0, 0.5))) == [1]
    assert lost(read(align="go", epoch=(0, 0.5))) == [2, 3]
    with pytest.raises(ValueError, match="one time of 'licks' in a trial, but received 2 in row 0"):
        read(align="licks")
    with pytest.warns(UserWarning, match="'delay'.*far before their trials"):
        read(align="delay", epoch=(0, 0.5))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("clock", [0, 3000])
def test_times_that_were_single_precision(nwb, read, clock, dtype):
    starts = clock + 0.0137 + 3.1 * np.arange(12)
    start, stop, go = ((starts + delay).astype("f4").astype(dtype) for delay in (0, 1.2, 0.3))
    times = {"start_time": start, "stop_time": stop, "go": go}
    columns = [VectorData(name=name, description=name, data=own) for name, own in times.items()]
    nwb.trials = TimeIntervals(name="trials", description="trials", columns=columns)
    nwb.add_unit(spike_times=clock + SPIKES, obs_intervals=np.c_[start, stop].astype(float))
    options = {"rate": 1000.0, "starting_time": float(clock), "unit": "V"}
    nwb.add_acquisition(pynwb.TimeSeries(name="lfp", data=np.arange(40_000), **options))
    for name in ("units", "lfp"):
        for align, first in (("start_time", 0), ("go", -0.3)):
            data = read(name, align=align)
            assert (data.sizes["time"], data.time[0], lost(data)) == (1200, first, [])


def test_tables_of_intervals_and_events_anywhere(nwb, read):
    nwb.add_unit(spike_times=SPIKES)
    for module, starts in (("ca1", [1.0, 3.0]), ("ca3", [5.0])):
        ripples = TimeIntervals(name="ripples", description="detected")
        for start in starts:
            ripples.add_row(start_time=start, stop_time=start + 0.1)
        nwb.create_processing_module(module, "an area").add(ripples)
    licks = DynamicTable(name="licks", description="events")
    licks.add_column("timestamp", "seconds")
    licks.add_row(timestamp=2.5)
    nwb.processing["ca1"].add(licks)
    assert read(trials="ca1/ripples").onset.values.tolist() == [1, 3]
    assert read(trials="licks", epoch=(0, 1)).onset.values.tolist() == [2.5]
    with pytest.raises(ValueError, match=r"ca1/ripples', 'processing/ca3/ripples'"):
        read(trials="ripples")


def test_trials_after_the_recording_and_padded_trains(nwb, read):
    add_trials(nwb, range(0, 50, 2))
    nwb.add_invalid_time_interval(4.2, 4.4)
    nwb.add_unit(spike_times=SPIKES)
    nwb.add_unit(spike_times=np.r_[0.5, np.zeros(9)])
    nwb.add_unit(spike_times=np.r_[0.5, np.nan])
    with pytest.warns(UserWarning, match="after 39.95 s"):
        data = read(bin_size=0.1)
    assert lost(data) == [2, *range(20, 25)]
    assert data.spikes[0].sum("time").values.tolist() == [10, 1, 1]


def test_a_stimulus_is_no_recording(nwb, read):
    nwb.add_stimulus(series("shown", (6, 2, 2), ImageSeries))
    nwb.add_acquisition(series("dye", (20, 3, 4)))
    assert read().sizes["time"] == 20
    assert read("shown").sizes["time"] == 6


def test_a_plain_movie_beside_untyped_frames_must_be_chosen(nwb, read):
    nwb.add_acquisition(series("face", (6, 2, 2), ImageSeries))
    nwb.add_acquisition(series("dye", (20, 3, 4)))
    with pytest.raises(ValueError, match="one recording"):
        read()


def test_a_series_linked_from_another_file(nwb, tmp_path, lazily):
    nwb.add_acquisition(series("lfp", (50, 2)))
    session = new_file()
    add_trials(session, [1])
    with pynwb.NWBHDF5IO(written(nwb, tmp_path / "raw.nwb")) as io:
        session.create_processing_module("ecephys", "linked").add(io.read().acquisition["lfp"])
        with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w", manager=io.manager) as out:
            out.write(session)
    data = lazily(xsync.read_nwb(tmp_path / "a.nwb"))
    np.testing.assert_array_equal(data.signal.values.ravel(), np.arange(20, 40))
    (tmp_path / "raw.nwb").unlink()
    for name in ("lfp", None):
        with pytest.raises(ValueError, match=r"a link from .*a\.nwb to raw\.nwb"):
            xsync.read_nwb(tmp_path / "a.nwb", name)


def test_units_on_tetrodes(nwb, read):
    device = nwb.create_device("drive")
    for tetrode, area in enumerate(["CA1", "V1"]):
        group = nwb.create_electrode_group(area, "four wires", area, device)
        for wire in range(4):
            place = {"x": 100.0 * tetrode + wire, "y": 5.0, "z": 0.0}
            nwb.add_electrode(group=group, location=area, imp=float(wire), **place)
    for wires in ([0, 1, 2, 3], [4, 5, 6, 7], [3, 4]):
        nwb.add_unit(spike_times=SPIKES, electrodes=wires)
    data = read()
    assert data.location.fillna("").values.tolist() == ["CA1", "V1", ""]
    assert (data.x.values.tolist(), data.x.units) == ([1.5, 101.5, 51.5], "um")
    assert "imp" not in data.coords


def test_places_on_one_probe_are_positions(nwb, read):
    group = nwb.create_electrode_group("probe", "a probe", "V1", nwb.create_device("rig"))
    for depth in (0.0, 20.0, 40.0):
        nwb.add_electrode(group=group, location="V1", rel_x=8.0, rel_y=depth)
    region = nwb.create_electrode_table_region([2, 0], "two")
    for name, shape in (("lfp", (9, 2)), ("snippets", (9, 2, 5))):
        options = {"electrodes": region, "rate": 10.0}
        nwb.add_acquisition(ElectricalSeries(name=name, data=np.ones(shape), **options))
    data = read("lfp")
    assert (data.y.values.tolist(), data.y.units) == ([40, 0], "um")
    with pytest.raises(ValueError, match="a sampled signal"):
        read("snippets")


@pytest.mark.parametrize(
    ("unit", "in_microns"), [("micrometers", 1), ("nm", 1e-3), ("Metres", 1e6)]
)
def test_pixel_size(nwb, read, unit, in_microns):
    plane = nwb.create_imaging_plane(
        name="plane",
        optical_channel=OpticalChannel(name="green", description="green", emission_lambda=510.0),
        description="a plane",
        device=nwb.create_device("rig"),
        excitation_lambda=920.0,
        indicator="dye",
        location="V1",
        grid_spacing=[2 / in_microns, 3 / in_microns],
        grid_spacing_unit=unit,
    )
    options = {"imaging_plane": plane, "rate": 10.0, "unit": "a.u."}
    nwb.add_acquisition(TwoPhotonSeries(name="movie", data=np.ones((5, 3, 2)), **options))
    assert (read().pixel_size, read().x.values.tolist()) == ([0.003, 0.002], [0, 1, 2])
    data = read(pixel_size=(0.5, 0.1))
    assert (data.y.values.tolist(), data.x.values.tolist()) == ([0, 0.5], [0, 0.1, 0.2])
