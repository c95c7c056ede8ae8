import base64
import io
import re
import shutil
import subprocess
import tracemalloc

import dask
import dask.array as da
import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps, pyplot
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

import xsync
from xsync.plots.movies import frames
from xsync.plots.movies.filming import Camera

SMALL = {"figsize": (2.5, 2), "dpi": 50}
LEVELS = [0.0, 1.0, 4.0, 2.0]


@pytest.fixture
def maps():
    """Even frames, so that any pixel of the map tells the value."""
    values = np.multiply.outer(LEVELS, np.ones((4, 4)))
    return xr.DataArray(values, {"time": [-0.01, 0, 0.01, 0.02]}, ("time", "y", "x"), "signal")


def played(source):
    with Image.open(source) as gif:
        return np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(gif)])


def embedded(movie):
    return base64.b64decode(re.search('base64,([^"]+)', movie._repr_html_())[1])


def middle(images):
    return images[:, images.shape[1] // 2, 2 * images.shape[2] // 5].astype(float)


def viridis(shares):
    return colormaps["viridis"](np.asarray(shares), bytes=True)[:, :3].astype(float)


def test_a_gif_has_every_frame_on_one_scale_with_its_time(maps, tmp_path):
    movie = maps.sync.animate(tmp_path / "a.gif", fps=5, **SMALL)
    images = played(movie.path)
    assert_allclose(middle(images), viridis(np.divide(LEVELS, 4)), atol=3)
    assert len({image[:12].tobytes() for image in images}) == 4
    with Image.open(movie.path) as gif:
        assert (gif.info["duration"], gif.info["loop"]) == (200, 0)
    assert embedded(movie) == movie.path.read_bytes()
    assert [path.name for path in tmp_path.iterdir()] == ["a.gif"]
    assert not pyplot.get_fignums()


def test_captions_keep_their_decimals_and_edges_do_not_set_the_scale(maps):
    marked = maps.assign_coords(edge=maps.time == 0.01)
    expected = ["−0.01 s", "0.00 s", "0.01 s (edge)", "0.02 s"]
    assert frames.Frames.of(marked, "time", {}).captions() == expected
    images = played(io.BytesIO(embedded(marked.sync.animate(**SMALL))))
    assert_allclose(middle(images), viridis([0, 0.5, 1.0, 1.0]), atol=3)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_an_mp4_plays_the_same_colours(maps, tmp_path):
    movie = maps.sync.animate(tmp_path / "-a $b.MP4", **SMALL)
    read = ["ffmpeg", "-v", "error", "-i", movie.path, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    images = np.frombuffer(subprocess.check_output(read), np.uint8).reshape(-1, 100, 126, 3)
    assert_allclose(middle(images), viridis(np.divide(LEVELS, 4)), atol=6)
    assert movie._repr_html_().startswith("<video")


def test_a_missing_ffmpeg_is_named(maps, tmp_path):
    absent = {"animation.ffmpeg_path": str(tmp_path / "none")}
    with matplotlib.rc_context(absent), pytest.raises(FileNotFoundError, match=r"ffmpeg.*\.gif"):
        maps.sync.animate(tmp_path / "a.mp4")


def test_an_existing_file_outlives_a_refusal_and_a_failure(maps, tmp_path, monkeypatch):
    (path := tmp_path / "a.gif").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        maps.sync.animate(path)

    def interrupted(self):
        yield self.image(0)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Camera, "__iter__", interrupted)
        maps.sync.animate(path, overwrite=True, **SMALL)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.gif", "mine")]
    assert len(played(maps.sync.animate(path, overwrite=True, **SMALL).path)) == 4


def test_what_is_not_significant_fades_frame_by_frame(maps):
    movie = maps.sync.animate(significant=maps > 1.5, add_legend=False, **SMALL)
    full = viridis(np.divide(LEVELS, 4))
    expected = np.where(np.array(LEVELS)[:, None] > 1.5, full, 0.4 * full + 0.6 * 255)
    assert_allclose(middle(played(io.BytesIO(embedded(movie)))), expected, atol=6)


@pytest.mark.parametrize("most_held", [2**27, 0], ids=["in memory", "on disk"])
def test_lazy_trials_are_read_once_and_averaged_by_condition(maps, monkeypatch, most_held):
    monkeypatch.setattr(frames, "MOST_HELD", most_held)
    gains = xr.DataArray([1, 5, 3, np.nan], {"task": ("trial", list("baba"))}, "trial")
    trials, reads = (gains * maps).transpose("trial", "y", "time", "x"), []

    def read(block):
        reads.append(1)
        return block

    blocks = da.from_array(trials.values, (1, 2, 2, 4)).map_blocks(read, meta=trials.values)
    with frames.Frames.of(trials.copy(data=blocks), "time", {"col": "task"}).computed() as found:
        shown = [found.frame(i)["<value>"] for i in range(4)]
        assert_array_equal(shown[0].task, ["a", "b"])
        assert_array_equal([one.values[:, 0, 0] for one in shown], np.outer(LEVELS, [5, 2]))
    assert len(reads) == 16
    reads.clear()
    lazy = trials.copy(data=blocks).sync.animate(col="task", **SMALL)
    assert len(reads) == 16
    assert embedded(lazy) == embedded(trials.sync.animate(col="task", **SMALL))


def test_large_lazy_input_is_never_in_memory_whole(monkeypatch):
    monkeypatch.setattr(frames, "MOST_HELD", 2**20)
    noise = da.random.default_rng(0).random((40, 300, 300), chunks=(1, 300, 300))
    planned = frames.Frames.of(xr.DataArray(noise, dims=("time", "y", "x")), "time", {})
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"), planned.computed() as found:
        last = found.frame(39)["<value>"].values.copy()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < noise.nbytes / 4
    assert_array_equal(last, noise[39].compute())


def test_a_frame_of_real_eeg_is_its_still_scalp_map(cap):
    evoked = cap.sel(time=slice(0.19, 0.215))
    camera = Camera(frames.Frames.of(evoked, "time", {"vmax": 1e-5}), 50)
    still = evoked.isel(time=2).sync.plot(kind="scalp", vmax=1e-5)
    camera.image(2)
    (image,) = camera._axes[0].images
    assert_allclose(image.get_array().filled(0), still.get_array().filled(0), atol=1e-12)
    assert camera._axes[0].get_title() == "0.2109 s"


def test_the_users_figure_is_left_alone(maps):
    _, ax = pyplot.subplots()
    maps.rename(time="frequency").sync.animate(along="frequency", dpi=20)
    assert (pyplot.get_fignums(), pyplot.gca(), ax.has_data()) == ([ax.figure.number], ax, False)


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ({"y": 2, "x": 2}, {}, "along= among 'y', 'x'"),
        ({"time": 3, "channel": 2}, {}, "pixels, sites with positions, or pairs"),
        ({"time": 5000, "y": 2, "x": 2}, {}, "at most 1,000 frames"),
        ({"time": 3, "y": 2, "x": 2}, {"path": "a.avi"}, r"\.gif or \.mp4"),
        ({"time": 3, "y": 2, "x": 2}, {"fps": 100}, "50 for a GIF"),
        ({"time": 3, "y": 2, "x": 2}, {"fps": 0}, "fps above zero"),
        ({"time": 3, "y": 2, "x": 2}, {"col": "time"}, "no other place"),
        ({"time": 3, "y": 2, "x": 2}, {"colour": "k"}, "'colour'"),
        ({"time": 3, "y": 2, "x": 2}, {"ax": None}, "own figure"),
    ],
)
def test_a_refusal_comes_before_any_computing(sizes, options, message):
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    data = xr.DataArray(da.zeros(tuple(sizes.values())), dims=list(sizes))
    with dask.config.set(scheduler=refuse), pytest.raises(ValueError, match=message):
        xsync.animate(data, **options)
