import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import xsync
from tests.imaging.reading import counted

PLANTED = np.array([(3, -2), (1.3, -2.6), (0, 0), (-0.4, 0.25), (-11.5, 9.1)])


def shifts(movie):
    return np.stack([movie.shift_y, movie.shift_x], axis=-1)


def as_movie(frames, **options):
    dims = ("trial", "time", "y", "x")[-np.ndim(frames) :]
    return xsync.from_array(np.asarray(frames), dims, sampling_rate=10, **options).signal


def jittered(smoothness=1.5, noise=2, size=48, shape=(2, 12)):
    """Return a movie of a larger scene that moves and fades, its shifts, and the still scene."""
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.normal(size=(size + 20, size + 28)), smoothness)
    scene = 1000 + 100 * scene / scene.std()
    moves = rng.uniform(-4, 4, (*shape, 2))
    frames = np.array([ndimage.shift(scene, by)[10:-10, 10:-10] for by in moves.reshape(-1, 2)])
    frames = frames * np.linspace(1, 0.8, len(frames))[:, None, None]
    frames += rng.normal(0, noise, frames.shape)
    return as_movie(frames.reshape(*shape, size, -1).astype("uint16")), moves, scene[10:-10, 10:-10]


def test_planted_motion_of_real_frames(data_folder):
    real = xsync.read_tiff(data_folder / "lim-mouse-vsd" / "NOA1.tif", sampling_rate=150)
    real = real.frames.values[0].astype(float)
    moved = [ndimage.shift(real[50], by, order=3, mode="nearest") for by in PLANTED]
    movie = as_movie(np.array(moved)[:, 16:112, 16:112], pixel_size=0.067)
    still = movie.sync.correct_motion(real[2:28, 16:112, 16:112].mean(0))
    np.testing.assert_allclose(shifts(still), PLANTED, atol=0.051)
    np.testing.assert_array_equal(shifts(still)[0], (3, -2))
    expected = real[50, 16:112, 16:112].copy()
    np.testing.assert_array_equal(still[2], movie[2])
    expected[-3:] = expected[:, :2] = np.nan
    np.testing.assert_allclose(still[0], expected, atol=1e-6)
    before, after = (abs(each[1] - expected).mean() for each in (movie, still))
    assert after < before / 15


@pytest.mark.parametrize(("smoothness", "noise"), [(1, 30), (1.5, 2), (6, 0)])
def test_shifts_are_found_in_sharp_smooth_and_noisy_scenes(smoothness, noise):
    movie, moves, scene = jittered(smoothness, noise)
    np.testing.assert_allclose(shifts(movie.sync.correct_motion(scene)), moves, atol=0.1)
    found = shifts(movie.sync.correct_motion())
    np.testing.assert_allclose(found - found.mean((0, 1)), moves - moves.mean((0, 1)), atol=0.1)
    assert abs(np.median(found[0], axis=0)).max() < 1


@pytest.mark.parametrize("chunks", [{"trial": 1, "time": 5}, {"y": 20, "x": 30}])
def test_any_chunks_give_the_same_lazily(chunks, tmp_path):
    movie = jittered()[0]
    lazy, reads = counted(movie.chunk(chunks))
    still = lazy.to_dataset().sync.correct_motion()
    chain = still.sync.dff((0, 0.5)).sync.regress_out("global").sync.correlation(seed=[(20, 20)])
    assert not reads
    assert still.signal.dtype == np.float32
    expected = movie.sync.correct_motion()
    xr.testing.assert_identical(still.signal.compute(), expected)
    still.sync.save(tmp_path / "still.zarr")
    xr.testing.assert_equal(xsync.open_recording(tmp_path / "still.zarr").signal, expected)
    eager = expected.sync.dff((0, 0.5)).sync.regress_out("global").sync.correlation(seed=[(20, 20)])
    xr.testing.assert_allclose(chain.compute(), eager, atol=1e-4)


def test_the_order_of_axes_does_not_matter():
    movie, _, scene = jittered(shape=(2, 2))
    turned = movie.transpose("x", "time", "y", "trial").sync.correct_motion(scene.T)
    xr.testing.assert_identical(turned.transpose(*movie.dims), movie.sync.correct_motion(scene))


def test_gaps_and_hot_pixels_neither_pin_nor_spread():
    movie, moves, scene = jittered(shape=(6,))
    hot = (movie.y == 20) & (movie.x == 20)
    movie = movie.where(~hot, 60000).assign_coords(bad=hot).where(movie.x < 40)
    still = movie.sync.correct_motion(scene)
    np.testing.assert_allclose(shifts(still), moves, atol=0.1)
    assert still.max() < 1500
    assert (still[:, 10:30, 10:30].isnull().sum(["y", "x"]) == 1).all()


def test_frames_that_do_not_match_stay_in_place():
    movie, moves, _ = jittered(shape=(40,))
    movie = movie.astype(float)
    movie[0], movie[1], movie[2] = 0, np.nan, np.random.default_rng(0).normal(size=movie[0].shape)
    still = movie.sync.correct_motion()
    assert np.isnan(shifts(still)[:3]).all()
    np.testing.assert_array_equal(still[:3], movie[:3])
    assert np.ptp(shifts(still)[3:] - moves[3:], axis=0).max() < 0.15
    with pytest.warns(xsync.AssumptionWarning, match="larger max_shift"):
        assert np.nanmax(abs(shifts(movie.sync.correct_motion(max_shift=1.5)))) == 1.5


def test_refusals():
    movie = jittered(shape=(2, 4))[0]
    image = movie[0, 0]
    for data, reference, message in [
        (movie.sync.dff((0, 0.2)), None, "before dff"),
        (movie, image[1:], "image of sizes"),
        (movie, image[::-1], "y labels"),
        (movie, image * 0, "anatomy"),
        (movie.expand_dims(plane=2), None, "each plane"),
        (movie[..., :8], None, "16 pixels"),
    ]:
        with pytest.raises(ValueError, match=message):
            data.sync.correct_motion(reference)
