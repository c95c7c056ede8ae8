import struct

import dask
import numpy as np
import pytest

import xsync

RNG = np.random.default_rng(0)
STORED = RNG.integers(-9, 9, (260, 100, 128), dtype="int16")
STORED[:2] = RNG.integers(32_760, 32_767, (2, 100, 128))
IMAGES = STORED[:, :, 20:120].astype(int)


def write_rsh(folder, head="//Ultima", **fields):
    """Two movie files, whose order in the list is neither natural nor alphabetical."""
    fields = {"page_frames": 260, "sample_time": "  2.5msec", "sample_mode": "SDIF"} | fields
    lines = [head, *(f"{k} ={v} " for k, v in fields.items() if v is not None), "cmnt=cœur"]
    lines += ["Data-File-List", "a.rsm", "C:\\data\\A(10).rsd", "a(2).rsd", ""]
    (folder / "a.rsh").write_bytes("\r\n".join(lines).encode("cp1252"))
    for name, frames in (
        ("a.rsm", STORED[5]),
        ("a(10).rsd", STORED[:256]),
        ("a(2).rsd", STORED[256:]),
    ):
        frames.tofile(folder / name)
    return folder / "a.rsh"


def test_differences_get_their_resting_image_without_overflow(tmp_path, lazily):
    with dask.config.set({"xsync.block-size": "4MB"}):
        data = lazily(xsync.read_micam(write_rsh(tmp_path), start=-0.1))
    np.testing.assert_array_equal(data.frames[0], np.r_[IMAGES[:1], IMAGES[1:] + IMAGES[0]])
    np.testing.assert_array_equal(data.background[0], IMAGES[5])
    assert data.time.values[:2].tolist() == [-0.1, -0.0975]
    assert data.cmnt == "cœur"
    later = xsync.read_micam(tmp_path, start=-0.1, drop_first=True)
    assert later.equals(data.isel(time=slice(1, None)))


def test_the_micam05_dialect_without_differences(tmp_path):
    path = write_rsh(
        tmp_path, "//MC05\r\n//x=256/y=100", page_frames=None, frame_number=258, sample_mode="CDS"
    )
    np.testing.assert_array_equal(xsync.read_micam(path).frames[0], IMAGES[:258])


@pytest.mark.parametrize("stated", [260, 130])
def test_two_cameras_are_never_guessed(tmp_path, stated):
    path = write_rsh(tmp_path, dual_cam=1, sample_mode="def", page_frames=stated)
    with pytest.raises(ValueError, match="dual_cam=1.*interleaved=True"):
        xsync.read_micam(path)
    with pytest.raises(ValueError, match="give sampling_rate="):
        xsync.read_micam(path, interleaved=True)
    frames = xsync.read_micam(path, interleaved=True, sampling_rate=200).frames[0]
    for camera in (0, 1):
        own = IMAGES[camera::2]
        np.testing.assert_array_equal(frames.sel(camera=camera), np.r_[own[:1], own[1:] + own[0]])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"page_frames": 261}, "261 frames that .* received 260"),
        ({"page_frames": 100}, "100 frames that .* received 260"),
        ({"page_frames": 10**12}, "at most 2,000,000 frames"),
        ({"page_frames": "many"}, "field page_frames.*'many'"),
        ({"sample_time": None}, "field sample_time.*none"),
        ({"sample_time": "0.0msec"}, "field sample_time"),
    ],
)
def test_bad_rsh_headers(tmp_path, fields, message):
    with pytest.raises(ValueError, match=message) as error:
        xsync.read_micam(write_rsh(tmp_path, **fields))
    assert "a.rsh" in str(error.value)


def test_short_and_missing_rsd_files(tmp_path):
    path = write_rsh(tmp_path, page_frames=258)
    STORED[:255].tofile(tmp_path / "a(10).rsd")
    with pytest.raises(ValueError, match=r"256 frame.*a\(10\)\.rsd"):
        xsync.read_micam(path)
    (tmp_path / "a(2).rsd").unlink()
    with pytest.raises(FileNotFoundError, match=r"a\(2\)\.rsd"):
        xsync.read_micam(path)


def write_gsd(path, frames, count=None, period=2.2, left=2):
    head = bytearray(972)
    struct.pack_into("<7h", head, 256, 9, 6, left, 1, 5, 4, count or len(frames) - 1)
    struct.pack_into("<2f", head, 280, 5, period)
    path.write_bytes(head + frames[:, :6, :9].tobytes() + b"analog")
    return path


def test_gsd_trials(tmp_path, small_blocks, lazily):
    for name, frames in (("odor10.gsd", STORED[1:12]), ("odor9.GSD", STORED[:11])):
        write_gsd(tmp_path / name, frames)
    data = lazily(xsync.read_micam(tmp_path, conditions=r"(?P<odor>\d+)"))
    images = STORED[:, 1:5, 2:7].astype(int)
    np.testing.assert_array_equal(data.frames, [images[1:11] + images[0], images[2:12] + images[1]])
    np.testing.assert_array_equal(data.background, images[:2])
    assert data.odor.values.tolist() == [9, 10]
    assert data.time[5] == 0.011
    write_gsd(tmp_path / "odor11.gsd", STORED[:11], period=1)
    with pytest.raises(ValueError, match=r"at 1000 Hz in .*odor11\.gsd"):
        xsync.read_micam(tmp_path)


def test_a_movie_is_one_trial_whichever_of_its_files_are_named(tmp_path):
    write_gsd(tmp_path / "a.gsd", STORED[:11])
    (tmp_path / "a.gsh").write_text("Frame size=10")
    assert xsync.read_micam(tmp_path / "a*").file.values.tolist() == ["a.gsd"]
    write_rsh(tmp_path)
    with pytest.raises(ValueError, match=r"each movie once.*a\.gsd.*a\.rsh"):
        xsync.read_micam(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"count": 30_000}, "30,001 frame"), ({"period": 0}, "frame period"), ({"left": 5}, "width")],
)
def test_bad_gsd_headers(tmp_path, options, message):
    with pytest.raises(ValueError, match=rf"{message}.*a\.gsd"):
        xsync.read_micam(write_gsd(tmp_path / "a.gsd", STORED[:5], **options))


def test_real_micam_headers_and_reference_frame(data_folder):
    folder = data_folder / "micam-rhythm"
    data = xsync.read_micam(folder, header_only=True)
    values = struct.unpack("<12800h", (folder / "rhrd0214-013.rsm").read_bytes())
    expected = [values[128 * row + 20 : 128 * row + 120] for row in range(100)]
    np.testing.assert_array_equal(data.background[0], expected)
    assert (data.sizes["time"], data.time[1], data.sample_mode) == (2048, 0.002, "SDIF")
    with pytest.raises(FileNotFoundError, match=r"rhrd0214-013\(0\)\.rsd"):
        xsync.read_micam(folder)
    data = xsync.read_micam(data_folder / "micam02-header/mag130712008A_3.gsh", header_only=True)
    assert dict(data.sizes) == {"trial": 1, "time": 1024, "y": 80, "x": 92}
    assert data.time[1] == 0.002


BLOCK = RNG.integers(0, 255, (2, 7, 4, 5))


def write_blk(path, frames=BLOCK, code=12, dtype="<u2", **claims):
    fields = {"size": np.dtype(dtype).itemsize, "width": 5, "height": 4, "count": 7} | claims
    head = bytearray(1716)
    struct.pack_into("<i", head, 12, len(head))
    struct.pack_into("<6i", head, 28, code, *fields.values(), len(frames))
    path.write_bytes(head + frames.astype(dtype).tobytes())
    return path


@pytest.mark.parametrize(("code", "dtype"), [(11, "u1"), (12, "<u2"), (13, "<i4"), (14, "<f4")])
def test_each_stimulus_of_a_block_is_a_trial(tmp_path, code, dtype, small_blocks, lazily):
    write_blk(tmp_path / "cat_E03B010.BLK", BLOCK[::-1], code, dtype)
    write_blk(tmp_path / "cat_E03B009.blk", BLOCK, code, dtype)
    data = lazily(xsync.read_blk(tmp_path, sampling_rate=110, trials={"eye": list("lrrl")}))
    assert data.frames.dtype == dtype
    np.testing.assert_array_equal(data.frames, BLOCK[[0, 1, 1, 0]])
    assert data.stimulus.values.tolist() == [0, 1, 0, 1]
    assert data.block.values.tolist() == [9, 9, 10, 10]
    assert data.eye.values.tolist() == list("lrrl")
    assert "condition" not in data.coords


@pytest.mark.parametrize(
    ("name", "condition"),
    [("rec1", None), ("MAC2", None), ("vsd_C03_loc2", 3), ("c03_0112", 3), ("vsdC03", 3)],
)
def test_a_word_that_ends_in_c_is_no_condition(tmp_path, name, condition):
    data = xsync.read_blk(write_blk(tmp_path / f"{name}_E01B007.BLK", BLOCK[:1]), sampling_rate=1)
    assert (data.coords.get("condition"), data.block) == (condition, 7)


def test_reference_frames_are_told_by_the_size(tmp_path, lazily):
    path = write_blk(tmp_path / "vsd_C04_011223_E01B007.BLK", count=6)
    data = lazily(xsync.read_blk(path, sampling_rate=110, trials={"depth": [3]}))
    np.testing.assert_array_equal(data.frames, BLOCK[:, 1:])
    np.testing.assert_array_equal(data.background, BLOCK[:, 0])
    assert data.condition.values.tolist() == [4, 4]
    assert data.depth.values.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 8}, "16 frame"),
        ({"count": 2**31 - 1, "width": 2**31 - 1}, "bytes for"),
        ({"count": 5}, "2 × 5 frames"),
        ({"code": 15}, "sample type"),
        ({"size": 4}, "bytes per sample"),
        ({"height": -4}, "width and height"),
        ({"frames": BLOCK[:, :6], "count": 6}, "7 frames of"),
    ],
)
def test_bad_blocks(tmp_path, options, message):
    write_blk(tmp_path / "a.BLK")
    write_blk(tmp_path / "b.BLK", **options)
    with pytest.raises(ValueError, match=rf"{message}.*b\.BLK"):
        xsync.read_blk(tmp_path, sampling_rate=110)


def test_pixel_size(tmp_path):
    blk = xsync.read_blk(write_blk(tmp_path / "a.blk"), sampling_rate=1, pixel_size=0.17)
    assert blk.x.values.tolist() == [0, 0.17, 0.34, 0.51, 0.68]
    micam = xsync.read_micam(write_rsh(tmp_path), pixel_size=0.1)
    assert micam.background.sel(y=0.3, x=9.9) == IMAGES[5, 3, 99]
