import zipfile

import numpy as np
import pytest
import roifile
import tifffile
import xarray as xr
from matplotlib.path import Path
from PIL import Image

import xsync

Y, X = np.mgrid[:24, :32]
BLOB = (Y - 9) ** 2 + (X - 19) ** 2 <= 36
CORNERS = np.array([[3.2, 4.1], [20.3, 6.7], [11.4, 12.2], [17.9, 28.6], [2.6, 22.3]])


def movie(**options):
    values = np.random.default_rng(0).normal(100, 1, (3, 8, 24, 32))
    return xsync.from_array(values, sampling_rate=10, **options)


def crop_and_bin(data):
    return data.isel(y=slice(3, 23), x=slice(9, 29)).coarsen(y=2, x=4).mean()


def by_halves(mask):
    return mask[3:23, 9:29].reshape(10, 2, 5, 4).mean((1, 3)) >= 0.5


def box(kind, **options):
    kind = roifile.ROI_TYPE[kind]
    return roifile.ImagejRoi(roitype=kind, top=4, bottom=14, left=10, right=26, **options)


@pytest.mark.parametrize("size", [1, 0.07])
def test_shapes_are_in_the_units_of_the_labels(size):
    data = movie(pixel_size=size)
    disc = {"center": {"x": 19 * size, "y": 9 * size}, "radius": 6 * size}
    np.testing.assert_array_equal(data.sync.roi(**disc), BLOB)
    np.testing.assert_array_equal(data.isel(x=slice(15, None)).sync.roi(**disc), BLOB[:, 15:])
    np.testing.assert_array_equal(data.transpose(..., "x", "y").sync.roi(**disc), BLOB.T)
    polygon = data.sync.roi(polygon=dict(zip("yx", CORNERS.T * size, strict=True)))
    expected = Path(CORNERS).contains_points(np.c_[Y.ravel(), X.ravel()])
    np.testing.assert_array_equal(polygon.values.ravel(), expected)
    square = {"y": np.array([3, 3, 7, 7]) * size, "x": np.array([3, 9, 9, 3]) * size}
    assert data.sync.roi(polygon=square).sum() == 5 * 7


def test_a_disc_selects_electrodes():
    data = xsync.from_array(np.ones((2, 5, 3)), sampling_rate=10)
    data = data.assign_coords(y=("channel", [0, 0, np.nan]), x=("channel", [0, 2, 0]))
    assert data.sync.roi(center={"y": 0, "x": 0}, radius=1).values.tolist() == [True, False, False]


@pytest.mark.parametrize("options", [{}, {"pixel_size": (0.07, 0.03)}])
@pytest.mark.parametrize("name", ["mask.tif", "mask.png", "colour.png", "colour.tif"])
def test_an_image_follows_cropping_binning_and_flipping(tmp_path, options, name):
    image = BLOB.astype("uint8") * 255
    image = np.dstack([image, 0 * image, 0 * image]) if "colour" in name else image
    Image.fromarray(image).save(file := tmp_path / name)
    for data in (movie(**options), movie(**options).signal):
        np.testing.assert_array_equal(data.sync.roi(file=file), BLOB)
        np.testing.assert_array_equal(crop_and_bin(data).sync.roi(file=file), by_halves(BLOB))
        for rows in (slice(None, None, -1), slice(0, None, 2), slice(0, 12)):
            np.testing.assert_array_equal(data.isel(y=rows).sync.roi(file=file), BLOB[rows])


def test_imagej_outlines(tmp_path):
    polygon = roifile.ImagejRoi.frompoints(CORNERS[:, ::-1], name="V1")
    rings = [(2, 20), (5, 9)]
    steps = [[0, a, a, 1, b, a, 1, b, b, 1, a, b, 4] for a, b in rings]
    ring = box("RECT", multi_coordinates=np.ravel(steps).astype("f4"), shape_roi_size=26)
    squares = [(np.minimum(Y, X) >= a) & (np.maximum(Y, X) < b) for a, b in rings]
    centres = np.c_[Y.ravel(), X.ravel()] + 0.5
    cases = [
        (polygon, Path(CORNERS).contains_points(centres).reshape(Y.shape)),
        (box("OVAL", name="V2"), ((Y - 8.5) / 5) ** 2 + ((X - 17.5) / 8) ** 2 <= 1),
        (box("RECT"), (Y >= 4) & (Y < 14) & (X >= 10) & (X < 26)),
        (ring, squares[0] & ~squares[1]),
    ]
    data = movie(pixel_size=0.05).signal
    for outline, expected in cases:
        outline.tofile(file := tmp_path / "one.roi")
        np.testing.assert_array_equal(data.sync.roi(file=file), expected)
        np.testing.assert_array_equal(crop_and_bin(data).sync.roi(file=file), by_halves(expected))
    roifile.roiwrite(file := tmp_path / "set.zip", [cases[0][0], cases[1][0]])
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("__MACOSX/._V1.roi", b"no outline")
    np.testing.assert_array_equal(data.sync.roi(file=file), cases[0][1] | cases[1][1])
    np.testing.assert_array_equal(data.sync.roi(file=file / "V2"), cases[1][1])
    with pytest.raises(ValueError, match="'V1.roi', 'V2.roi'"):
        data.sync.roi(file=file / "V4.roi")


def test_the_error_names_the_step_that_carries_a_mask():
    data = movie(pixel_size=0.05)
    mask = data.sync.roi(mask=BLOB)
    for other in (crop_and_bin(data), data.isel(x=slice(1, None))):
        with pytest.raises(ValueError, match=r"data\.sync\.roi\(mask=mask\)"):
            other.sync.correlation(seed=mask)
    small = crop_and_bin(data)
    carried = small.sync.roi(mask=mask.T)
    np.testing.assert_array_equal(carried, by_halves(BLOB))
    kept = small.sync.dff((0, 0.4), mask=carried).signal.notnull().all(["trial", "time"])
    np.testing.assert_array_equal(kept, carried)
    with pytest.raises(ValueError, match="in pixels, but received one in mm"):
        movie().sync.roi(mask=mask)


def test_the_mask_of_the_real_mouse(data_folder):
    folder = data_folder / "lim-mouse-vsd"
    data = xsync.read_tiff(folder / "NOA1.tif", sampling_rate=150, pixel_size=0.067)
    assert data.sync.roi(file=folder / "Mask.tif").sum() == 9377
    binned = data.frames.coarsen(y=4, x=4).mean().sync.roi(file=folder / "Mask.tif")
    shares = tifffile.imread(folder / "Mask.tif").reshape(32, 4, 32, 4).mean((1, 3))
    np.testing.assert_array_equal(binned, shares >= 0.5)


def test_files_that_do_not_fit(tmp_path):
    data, file = movie(), tmp_path / "mask.tif"
    for image, message in [(BLOB[:20], "reaches row 23"), (BLOB * X, "zero and one other")]:
        tifffile.imwrite(file, image.astype("uint8"))
        with pytest.raises(ValueError, match=message):
            data.sync.roi(file=file)
    tifffile.imwrite(file, np.ones((48, 64), "uint8"))
    with pytest.warns(UserWarning, match="top left corner"):
        data.sync.roi(file=file)
    box("LINE").tofile(file := tmp_path / "line.roi")
    with pytest.raises(ValueError, match="encloses an area"):
        data.sync.roi(file=file)
    with pytest.raises(ValueError, match="tell the camera's pixels"):
        data.assign_coords(x=np.arange(32) * 0.3 - 2).sync.roi(file=file)
    for name in ("text.roi", "text.zip", "text.png"):
        (tmp_path / name).write_text("not a region" * 20)
        with pytest.raises(ValueError, match=name):
            data.sync.roi(file=tmp_path / name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "one of center="),
        ({"center": {"y": 1, "x": 1}}, "with radius="),
        ({"center": (1, 1), "radius": 2}, "Name the axes"),
        ({"center": {"y": 60, "x": 50}, "radius": 2}, "y from 0 to 23"),
        ({"polygon": {"y": [0, 1], "x": [0, 1]}}, "at least 3"),
        ({"mask": BLOB[::2]}, "a labelled mask"),
        ({"mask": xr.DataArray(X, dims=("y", "x"))}, "boolean"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        movie().sync.roi(**options)
