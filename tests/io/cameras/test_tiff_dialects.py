import json
import struct

import numpy as np
import pytest
import tifffile

import xsync

# Frames, planes, channels, y, x.
HYPER = np.random.default_rng(0).integers(0, 4096, (12, 3, 2, 5, 7)).astype("uint16")
MOVIE = HYPER[:, 0, 0]


def read(source, rate=100, **options):
    return xsync.read_tiff(source, sampling_rate=rate, **options)


def same(data, *trials):
    np.testing.assert_array_equal(data.frames, np.array(trials))


def with_gap(movie, lost):
    movie = movie.astype(float)
    movie[lost] = np.nan
    return movie


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("axes", "dialect"),
    [("TZC", {"imagej": True}), ("TZC", {"ome": True}), ("CTZ", {"ome": True}), ("ZCT", {})],
)
def test_a_channel_and_a_plane_of_a_hyperstack(tmp_path, axes, dialect, compression, small_blocks):
    stored = HYPER.transpose(*map("TZC".index, axes), 3, 4)
    options = {"metadata": {"axes": f"{axes}YX"}, "photometric": "minisblack", **dialect}
    tifffile.imwrite(path := tmp_path / "a.tif", stored, compression=compression, **options)
    same(read(path, channel=1, plane=2), HYPER[:, 2, 1])
    for picked, message in (
        ({"plane": 0}, "one channel.*channel=0"),
        ({"channel": 0}, "one plane.*0, 1, 2"),
        ({"channel": 2, "plane": 0}, "among 0, 1 .*from zero"),
    ):
        with pytest.raises(ValueError, match=message):
            read(path, **picked)


@pytest.mark.parametrize("ome", [False, True])
def test_red_green_and_blue_are_channels(tmp_path, ome):
    colours, path = HYPER[:, :, 0], tmp_path / "a.tif"
    for stored, planar in ((colours, "separate"), (np.moveaxis(colours, 1, -1), "contig")):
        tifffile.imwrite(path, stored, photometric="rgb", planarconfig=planar, ome=ome)
        same(read(path, channel=1), colours[:, 1])
        tifffile.imwrite(path, stored[0], photometric="rgb", planarconfig=planar, ome=ome)
        with pytest.raises(ValueError, match="a stack of"):
            read(path)


@pytest.mark.parametrize("dialect", [{}, {"imagej": True}, {"ome": True}])
@pytest.mark.parametrize("shape", [(12, 5, 7), (12, 1, 5, 7), (1, 12, 5, 7)])
def test_the_only_long_axis_is_time(tmp_path, dialect, shape):
    tifffile.imwrite(path := tmp_path / "a.tif", MOVIE.reshape(shape), **dialect)
    same(read(path), MOVIE)


def test_imagej_slices_beside_channels_are_time(tmp_path):
    tifffile.imwrite(
        path := tmp_path / "a.tif", HYPER[:, 0], imagej=True, metadata={"axes": "ZCYX"}
    )
    same(read(path, channel=1), HYPER[:, 0, 1])


@pytest.mark.parametrize(
    ("header", "expected", "dtype"),
    [
        ({"cf": 0, "c0": -32768.0, "c1": 1.0}, MOVIE - 32768.0, "int16"),
        ({"cf": 0, "c0": -9.0, "c1": 0.01, "zeroclip": True}, (MOVIE / 100 - 9).clip(0), "f4"),
        ({"cf": 1, "c0": 1.0, "c1": 2.0, "c2": 3.0}, 1 + 2.0 * MOVIE + 3 * MOVIE**2.0, "f4"),
        ({"cf": 4, "c0": 2.0, "c1": 0.001}, 2 * np.exp(MOVIE / 1000), "f4"),
        ({"cf": 5, "c0": 2.0, "c1": 0.5}, 2 * np.sqrt(MOVIE), "f4"),
    ],
)
def test_imagej_calibration(tmp_path, header, expected, dtype):
    metadata = {"axes": "TYX", "vunit": "photons", **header}
    tifffile.imwrite(path := tmp_path / "a.tif", MOVIE, imagej=True, metadata=metadata)
    frames = read(path).frames
    assert (frames.dtype, frames.units) == (dtype, "photons")
    np.testing.assert_allclose(frames[0], expected, rtol=1e-6, atol=1e-12)


def test_a_calibration_that_is_not_known_is_pointed_out(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", MOVIE, imagej=True, metadata={"cf": 21})
    with pytest.warns(UserWarning, match="function 21"):
        same(read(path), MOVIE)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (0.05, 0.02), "metadata": {"unit": "um", "finterval": 0.01}},
        {
            "ome": True,
            "metadata": {"PhysicalSizeX": 20, "PhysicalSizeY": 50, "TimeIncrement": 0.01},
        },
    ],
)
def test_stated_pixel_size_and_interval(tmp_path, options):
    tifffile.imwrite(path := tmp_path / "a.tif", MOVIE, **options)
    data = read(path)
    assert data.attrs == {"pixel_size": [0.05, 0.02], "stated_sampling_rate": 100}
    assert data.x.values.tolist() == list(range(7))
    assert read(path, pixel_size=data.pixel_size).x.values[-1] == 0.12
    with pytest.warns(UserWarning, match="at 50 Hz.*states 100 Hz"):
        read(path, 50)


def stamped(path, times):
    planes = {"DeltaT": list(times * 1e3), "DeltaTUnit": ["ms"] * len(times)}
    movie = np.resize(MOVIE, (len(times), 5, 7))
    tifffile.imwrite(path, movie, ome=True, metadata={"axes": "TYX", "Plane": planes})
    return movie


@pytest.mark.parametrize("lost", [[1], [98], [40, 41, 42, 70]])
def test_dropped_frames_are_nan_and_later_ones_keep_their_times(tmp_path, lost, lazily):
    times = 5 + (np.arange(100) + np.random.default_rng(1).uniform(-0.08, 0.08, 100)) / 100
    whole, short = (
        stamped(tmp_path / "a.tif", times),
        stamped(tmp_path / "b.tif", np.delete(times, lost)),
    )
    with pytest.warns(UserWarning, match=rf"{len(lost)} frame\(s\) were dropped in 'b\.tif'"):
        frames = lazily(read(tmp_path)).frames.values
    np.testing.assert_array_equal(frames[0], whole)
    np.testing.assert_array_equal(np.delete(frames[1], lost, 0), short)
    assert np.isnan(frames[1, lost]).all()


def test_frame_times_against_the_rate(tmp_path):
    movie = stamped(path := tmp_path / "a.tif", np.round(np.arange(300) / 750, 3))
    same(read(path, 750), movie)
    with pytest.warns(UserWarning, match=r"740 Hz.*frame times at 7(50|49\.9)"):
        same(read(path, 740), movie)
    stamped(path, np.cumsum(np.r_[np.full(150, 0.009), np.full(150, 0.011)]))
    with pytest.warns(UserWarning, match="uneven frame times"):
        same(read(path), movie)


def ome_set(folder, parts, channels=1):
    """Write files that each hold a range of the frames of one channel."""
    data = "".join(
        f'<TiffData FirstT="{frames[0]}" FirstC="{c}" IFD="0" PlaneCount="{len(frames)}">'
        f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
        for name, (c, frames) in parts.items()
    )
    for name, (c, frames) in parts.items():
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{name}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint16" '
            f'DimensionOrder="XYTZC" SizeX="7" SizeY="5" SizeC="{channels}" SizeZ="1" SizeT="12">'
            f"{data}</Pixels></Image></OME>"
        )
        options = {"description": xml, "metadata": None, "photometric": "minisblack"}
        tifffile.imwrite(folder / name, HYPER[frames, 0, c], **options)


def test_a_movie_that_continues_in_further_files(tmp_path):
    ome_set(tmp_path, {"b.tif": (0, range(6)), "a.tif": (0, range(6, 11)), "c.tif": (0, [11])})
    same(read(tmp_path), MOVIE)
    same(read(tmp_path / "a.tif", join=True), MOVIE)
    same(read(tmp_path / "b.tif", join=False), MOVIE[:6])
    with pytest.warns(UserWarning, match=r"further frames.*'a\.tif', 'c\.tif'.*join=True"):
        same(read(tmp_path / "b.tif"), MOVIE[:6])
    (tmp_path / "c.tif").unlink()
    with pytest.warns(UserWarning, match=r"'c\.tif'.*missing"):
        same(read(tmp_path, join=True), MOVIE[:11])


def test_a_file_for_each_channel_is_no_trial(tmp_path):
    ome_set(tmp_path, {"green.tif": (0, range(12)), "red.tif": (1, range(12))}, channels=2)
    with pytest.raises(ValueError, match="one channel"):
        read(tmp_path)
    same(read(tmp_path, channel=1), HYPER[:, 0, 1])
    same(read(tmp_path / "red.tif"), HYPER[:, 0, 1])


def test_plain_parts_are_joined_on_request(tmp_path):
    files = [tmp_path / "run.tif", tmp_path / "run_X2.tif"]
    for file, part in zip(files, (MOVIE[:7], MOVIE[7:]), strict=True):
        tifffile.imwrite(file, part)
    same(read(tmp_path, join=True), MOVIE)
    with pytest.raises(ValueError, match=r"one movie in each folder.*join=True"):
        read([tmp_path])
    same(read([tmp_path], join=True), MOVIE)
    same(read([files, files[::-1]]), MOVIE, np.roll(MOVIE, 5, 0))


def test_a_folder_for_each_trial_with_a_file_for_each_frame(tmp_path, small_blocks, lazily):
    folders = [tmp_path / "odor_2", tmp_path / "odor_10"]
    for c, folder in enumerate(folders):
        folder.mkdir()
        for t in range(12):
            tifffile.imwrite(folder / f"m3_{t + 1}.tif", HYPER[t, 0, c])
    for source in (folders, tmp_path, tmp_path / "odor_*"):
        data = read(source, conditions=r"_(?P<run>\d+)")
        same(data, *HYPER[:, 0].swapaxes(0, 1))
        assert data.run.values.tolist() == [2, 10]
    same(lazily(read(folders[0])), MOVIE)
    with pytest.warns(UserWarning, match="10 before 2"):
        read(sorted(folders[0].iterdir()))
    (folders[0] / "m3_5.tif").unlink()
    with pytest.warns(UserWarning, match="1 frame"):
        same(read(folders[0]), with_gap(MOVIE, 4))
    tifffile.imwrite(folders[1] / "m4_1.tif", MOVIE[0])
    with pytest.raises(ValueError, match="differ in one number"):
        read(folders[1])


@pytest.mark.parametrize(
    "name",
    [
        "img_channel{c:03}_position000_time{t:09}_z{z:03}.tif",
        "img_{t:09}_{colour}_{z:03}.tif",
        "cells_t{t:03}_z{z:03}_c{c:03}.tif",
    ],
)
def test_channels_and_planes_in_the_names_of_frames(tmp_path, name):
    for t, z, c in np.ndindex(5, 2, 2):
        file = name.format(t=t, z=z, c=c, colour=["Cy5", "GFP"][c])
        tifffile.imwrite(tmp_path / file, HYPER[t, z, c])
    same(read(tmp_path, channel=1, plane=0), HYPER[:5, 0, 1])
    with pytest.raises(ValueError, match="one channel"):
        read(tmp_path)


def scanimage(path, pages, settings, numbers=None, channels=2):
    """Write settings as version 2016 does, or without frame numbers as version 3 does."""
    with tifffile.TiffWriter(path, bigtiff=numbers is not None) as tiff:
        for i, page in enumerate(pages.reshape(-1, 5, 7)):
            tags = {"description": settings}
            if numbers is not None:
                n = numbers[i // channels]
                text = f"frameNumbers = {n}\nframeTimestamps_sec = {(n - 1) / 100:.6f}\n"
                tags = {"description": text, "software": settings}
            tiff.write(page, metadata=None, **tags)


@pytest.mark.parametrize(
    "settings",
    [
        "state.acq.numberOfZSlices=1\rstate.acq.numberOfChannelsSave=2\r",
        "Frame Tag = 1\nscanimage.SI4.channelsSave = [1;3]\nscanimage.SI4.stackNumSlices = 1\n",
    ],
)
def test_channels_of_early_scanimage(tmp_path, settings):
    scanimage(path := tmp_path / "a.tif", HYPER[:, 0], settings)
    same(read(path, channel=1), HYPER[:, 0, 1])
    with pytest.raises(ValueError, match="one channel"):
        read(path)


SAVED = "SI.hChannels.channelSave = [1;2]\nSI.hScan2D.logFramesPerFile = 20\n"


@pytest.mark.parametrize(
    "volume",
    [
        "SI.hFastZ.enable = true\nSI.hFastZ.numFramesPerVolume = 3\n"
        "SI.hFastZ.discardFlybackFrames = true\nSI.hFastZ.numDiscardFlybackFrames = 1\n",
        "SI.hStackManager.enable = true\nSI.hStackManager.stackMode = 'fast'\n"
        "SI.hStackManager.framesPerSlice = 1\nSI.hStackManager.numFramesPerVolume = 2\n"
        "SI.hStackManager.numFramesPerVolumeWithFlyback = 3\n",
    ],
)
def test_scanimage_volumes_that_are_split_in_the_middle_of_one(tmp_path, volume):
    frames = HYPER.reshape(36, 2, 5, 7)
    scanimage(tmp_path / "a_00001_00001.tif", frames[:20], SAVED + volume, range(1, 21))
    scanimage(last := tmp_path / "a_00001_00002.tif", frames[20:], SAVED + volume, range(21, 37))
    same(read(tmp_path, 100 / 3, channel=1, plane=1), HYPER[:, 1, 1])
    same(read(last, 100 / 3, channel=0, plane=0, join=False), HYPER[7:, 0, 0])
    with pytest.raises(ValueError, match="a plane among 0, 1 "):
        read(tmp_path, channel=0, plane=2)
    with pytest.warns(UserWarning, match=r"frame times at 33\.3"):
        read(tmp_path, channel=0, plane=0)


def test_scanimage_that_was_stopped_early_and_lost_a_frame(tmp_path):
    settings = SAVED + "SI.hStackManager.framesPerSlice = 4000\nSI.hStackManager.numSlices = 1\n"
    kept = np.delete(np.arange(12), 4)
    scanimage(path := tmp_path / "a_00001_00001.tif", HYPER[kept, 0], settings, kept + 1)
    with pytest.warns(UserWarning, match="1 frame"):
        same(read(path, channel=0), with_gap(MOVIE, 4))


def test_scanimage_frame_numbers_that_contradict_its_channels(tmp_path):
    scanimage(path := tmp_path / "a.tif", HYPER[:, 0], SAVED, range(1, 25), channels=1)
    with pytest.warns(UserWarning, match="states 2 channel.*show 1"):
        same(read(path, channel=1), HYPER[:, 0, 1])


def micro_manager(path, taken):
    """Write (frame, channel, milliseconds) in that order, with the summary and the index."""
    summary = {"MicroManagerVersion": "2.0", "Frames": 99, "Channels": 2, "PixelSize_um": 6.5}
    summary = json.dumps(summary).encode().ljust(100)
    raw = bytearray(
        b"II*\0" + struct.pack("<9I", 0, 54773648, 0, 0, 0, 0, 0, 2355492, 100) + summary
    )
    link, index = 4, b""
    for t, c, ms in taken:
        note, at = json.dumps({"ElapsedTime-ms": ms}).encode().ljust(39) + b"\0", len(raw)
        tags = [(256, 4, 1, 7), (257, 4, 1, 5), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [(273, 4, 1, at + 162), (278, 3, 1, 5), (279, 4, 1, 70), (51123, 2, 40, at + 232)]
        struct.pack_into("<I", raw, link, at)
        raw += struct.pack("<H", 9) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        link = len(raw)
        raw += bytes(at + 162 - link) + HYPER[t, 0, c].tobytes() + note
        index += struct.pack("<5I", c, 0, t, 0, at)
    struct.pack_into("<I", raw, 12, len(raw))
    path.write_bytes(raw + struct.pack("<2I", 3453623, len(taken)) + index)


def test_micro_manager_follows_its_index_through_all_files(tmp_path):
    taken = [(t, c, 10 * t + c) for t in range(12) for c in ((0, 1), (1, 0))[t % 2]]
    micro_manager(first := tmp_path / "run_MMStack_Pos0.ome.tif", taken[:15])
    micro_manager(tmp_path / "run_MMStack_Pos0_1.ome.tif", taken[15:])
    data = read(first, channel=1, join=True)
    same(data, HYPER[:, 0, 1])
    assert data.attrs == {"pixel_size": 0.0065, "stated_sampling_rate": 100}
    same(read(tmp_path, channel=0), MOVIE)
