import numpy as np
import pytest
import tifffile

import xsync

MOVIES = np.random.default_rng(0).integers(0, 4096, (3, 12, 5, 7)).astype("uint16")
NAMES = ("blank_2.tif", "blank_10.TIF", "écran_1.tiff")


def page_by_page(path, frames, **options):
    with tifffile.TiffWriter(path) as tiff:
        for frame in frames:
            tiff.write(frame, **options)


WRITERS = {
    "plain": tifffile.imwrite,
    "big-endian": lambda p, f: tifffile.imwrite(p, f, byteorder=">"),
    "bigtiff": lambda p, f: tifffile.imwrite(p, f, bigtiff=True),
    "compressed": lambda p, f: tifffile.imwrite(p, f, compression="zlib"),
    "imagej": lambda p, f: tifffile.imwrite(p, f, imagej=True, metadata={"axes": "TYX"}),
    "imagej with one page": lambda p, f: tifffile.imwrite(p, f, imagej=True, truncate=True),
    "one page": lambda p, f: tifffile.imwrite(p, f, truncate=True),
    "ome": lambda p, f: tifffile.imwrite(p, f, ome=True, metadata={"axes": "TYX"}),
    "appended": page_by_page,
    "camera": lambda p, f: page_by_page(p, f, metadata=None),
}


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "día [1]").mkdir()
    for name, frames in zip(NAMES, MOVIES, strict=True):
        tifffile.imwrite(folder / name, frames)
    (folder / "._blank_2.tif").write_text("left by macOS")
    return folder


@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
def test_layouts(tmp_path, writer, small_blocks, lazily):
    for name, frames in zip(NAMES, MOVIES, strict=True):
        writer(tmp_path / name, frames)
    data = xsync.read_tiff(tmp_path, sampling_rate=100, start=-0.05)
    assert data.frames.data.numblocks[1] > 1
    frames = lazily(data).frames
    assert frames.dtype == "uint16"
    np.testing.assert_array_equal(frames, MOVIES)
    np.testing.assert_array_equal(frames.sel(time=0), MOVIES[:, 5])


@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize("kept", [0.002, 0.3, 0.6])
def test_a_file_that_is_cut_short_is_not_a_shorter_movie(tmp_path, writer, kept):
    writer(path := tmp_path / "short.tif", MOVIES[0])
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"short\.tif"):
        xsync.read_tiff(path, sampling_rate=100)


def test_order_of_patterns_and_lists(folder):
    found = xsync.read_tiff(folder / "blank*", sampling_rate=1)
    assert found.file.values.tolist() == list(NAMES[:2])
    listed = xsync.read_tiff([folder / name for name in NAMES[::-1]], sampling_rate=1)
    np.testing.assert_array_equal(listed.frames, MOVIES[::-1])


@pytest.mark.parametrize(
    "conditions",
    [r"^[^_]+", r"(\w+)_", r"(?P<condition>\w+)_", {"blank": "BLANK*", "écran": "é*_1"}],
)
def test_conditions_from_names(folder, conditions):
    data = xsync.read_tiff(folder, sampling_rate=1, conditions=conditions)
    assert data.condition.values.tolist() == ["blank", "blank", "écran"]


def test_conditions_from_a_table_go_by_name(folder, write):
    text = "File Name;Dose\nD:\\run\\écran_1.tiff;1,5\nblank_10;2\nother.tif;9\nBLANK_2.tif;0\n"
    data = xsync.read_tiff(folder, sampling_rate=1, trials=write("t.csv", text, "utf-16"))
    assert data.dose.values.tolist() == [0, 2, 1.5]
    data = xsync.read_tiff(folder, sampling_rate=1, trials={"Dose": [3, 2, 1]})
    assert data.Dose.values.tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": "blank"}, "every name to match.*écran_1"),
        ({"conditions": {"a": "*", "b": "é*"}}, "one condition for .*écran_1.*'a', 'b'"),
        ({"conditions": "*.tif"}, "a regular expression"),
        ({"trials": {"file": NAMES[:2]}}, "one row for écran_1"),
        ({"trials": {"dose": [1]}}, "each of 3 file"),
    ],
)
def test_conditions_that_do_not_fit(folder, options, message):
    with pytest.raises(ValueError, match=message):
        xsync.read_tiff(folder, sampling_rate=1, **options)


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (MOVIES[0, :11], r"\(11, 5, 7\) of uint16"),
        (MOVIES[0].astype("f4"), "of float32"),
        (np.zeros((12, 5, 7, 3), "uint8"), r"shape \(12, 5, 7, 3\)"),
    ],
)
def test_the_odd_file_is_named(folder, frames, message):
    tifffile.imwrite(folder / "a.tif", frames)
    with pytest.raises(ValueError, match=rf"{message} in .*a\.tif"):
        xsync.read_tiff(folder, sampling_rate=1)


def test_a_mask_beside_the_movies_is_no_trial(folder):
    tifffile.imwrite(folder / "mask.tif", MOVIES[0, 0])
    with pytest.warns(UserWarning, match=r"left out: 'mask\.tif'"):
        np.testing.assert_array_equal(xsync.read_tiff(folder, sampling_rate=1).frames, MOVIES)
    with pytest.raises(ValueError, match=r"shape \(5, 7\) in .*mask\.tif"):
        xsync.read_tiff(folder / "*.tif", sampling_rate=1)


@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
def test_a_short_file_in_a_folder_is_not_taken_for_a_mask(folder, writer):
    writer(path := folder / "short.tif", MOVIES[0])
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"short\.tif"):
        xsync.read_tiff(folder, sampling_rate=100)


def test_a_header_that_claims_more_than_the_file_holds(tmp_path):
    page_by_page(path := tmp_path / "a.tif", MOVIES[0], metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for page in tiff.pages:
            page.tags["ImageWidth"].overwrite(2**30)
    with pytest.raises(ValueError, match=r"that its header states.*a\.tif"):
        xsync.read_tiff(path, sampling_rate=1)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_each_file_of_one_ome_set_gives_its_own_frames(tmp_path, compression):
    parts = "".join(
        f'<TiffData FirstT="{12 * i}" IFD="0" PlaneCount="12">'
        f'<UUID FileName="{i}.ome.tif">urn:uuid:{i}</UUID></TiffData>'
        for i in range(3)
    )
    for i, frames in enumerate(MOVIES):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{i}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint16" '
            'DimensionOrder="XYCZT" SizeX="7" SizeY="5" SizeC="1" SizeZ="1" SizeT="36">'
            f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{parts}</Pixels></Image></OME>'
        )
        options = {"description": xml, "metadata": None, "compression": compression}
        tifffile.imwrite(tmp_path / f"{i}.ome.tif", frames, **options)
    assert tifffile.imread(tmp_path / "1.ome.tif").shape == (36, 5, 7)
    np.testing.assert_array_equal(xsync.read_tiff(tmp_path, sampling_rate=1).frames, MOVIES)


def test_frames_that_were_planned_and_never_taken_are_not_zeros(tmp_path):
    WRITERS["ome"](path := tmp_path / "stopped.ome.tif", MOVIES[0])
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="12"', 'SizeT="14"'))
    with pytest.raises(ValueError, match=r"14 frames.*received 12 in .*stopped"):
        xsync.read_tiff(path, sampling_rate=1)


@pytest.mark.parametrize(
    ("name", "blocks", "axes", "message"),
    [
        ("positions.ome.tif", MOVIES, "TYX", "one movie.*3 OME images"),
        ("colours.tif", MOVIES.reshape(3, 6, 2, 5, 7), "TCYX", r"shape \(6, 2, 5, 7\)"),
        ("time last.tif", MOVIES[:1].transpose(0, 2, 3, 1), "YXT", "axes YXT"),
    ],
)
def test_other_axes_are_not_taken_for_time(tmp_path, name, blocks, axes, message):
    page_by_page(tmp_path / name, blocks, metadata={"axes": axes})
    with pytest.raises(ValueError, match=rf"{message}.*{name}"):
        xsync.read_tiff(tmp_path / name, sampling_rate=1)


def test_a_movie_that_was_appended_in_blocks_of_different_compression(tmp_path):
    for frames, compression in zip(MOVIES, (None, "zlib", None), strict=True):
        options = {"append": True, "compression": compression, "metadata": None}
        tifffile.imwrite(tmp_path / "a.tif", frames, **options)
    frames = xsync.read_tiff(tmp_path, sampling_rate=1).frames
    np.testing.assert_array_equal(frames[0], np.concatenate(MOVIES))


def test_names_of_files_match_rows_under_any_header(folder, write):
    table = write("t.csv", "Movie,dose\nblank_10,10\nblank_2,2\nécran_1,1\n")
    data = xsync.read_tiff(folder, sampling_rate=1, trials=table)
    assert data.dose.values.tolist() == [2, 10, 1]


def test_numbered_rows_out_of_order_are_pointed_out(folder, write):
    table = write("t.csv", "trial,condition\n1,a\n3,a\n2,b\n")
    with pytest.warns(UserWarning, match=r"t\.csv.*trial 2 follows trial 3 in row 4"):
        xsync.read_tiff(folder, sampling_rate=1, trials=table)


@pytest.mark.parametrize("labels", [["novel", "repeat", "novel"], ["tone", "tone", "sweep"]])
def test_a_condition_that_reads_like_a_header(folder, write, labels):
    table = write("t.csv", "\n".join(["kind", *labels]))
    assert xsync.read_tiff(folder, sampling_rate=1, trials=table).kind.values.tolist() == labels


def test_missing_and_changed_files(folder):
    with pytest.raises(FileNotFoundError, match="found none"):
        xsync.read_tiff(folder / "x*.tif", sampling_rate=1)
    data = xsync.read_tiff(folder, sampling_rate=1)
    (folder / NAMES[0]).write_bytes(b"II*\0")
    with pytest.raises(ValueError, match=NAMES[0]):
        data.compute()


def test_real_12_bit_frames_match_their_bytes(data_folder, lazily):
    path = data_folder / "lim-mouse-vsd" / "BCL1.tif"
    frames = lazily(xsync.read_tiff(path, sampling_rate=150)).frames.values[0]
    with tifffile.TiffFile(path) as tiff:
        starts = [page.dataoffsets[0] for page in tiff.pages]
    raw = np.fromfile(path, "u1").astype("u2")
    a, b, c = np.array([raw[at : at + 24_576] for at in starts]).reshape(-1, 3).T
    expected = np.column_stack([a << 4 | b >> 4, (b & 15) << 8 | c]).reshape(108, 128, 128)
    np.testing.assert_array_equal(frames, expected)
