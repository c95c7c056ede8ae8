"""Corrections in a row: the same numbers as one by one, for as little scratch as may be."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

from tests.contract import assert_close
from tests.imaging.reading import counted
from xsync.engine.memory import scratch

BASELINE = (-0.08, 0)
TRACE = np.sin(np.arange(16.0))
STEPS = {
    "dff": lambda d: d.sync.dff(BASELINE, mask=d.x + d.y > 1),
    "bridge": lambda d: d.sync.interpolate_frames((0, 0.02)),
    "bleach": lambda d: d.sync.remove_bleaching(BASELINE),
    "global": lambda d: d.sync.regress_out("global"),
    "trace": lambda d: d.sync.regress_out(TRACE),
    "smooth": lambda d: d.sync.smooth_pixels(0.7),
    "reject": lambda d: d.sync.reject_outliers(epoch=(0.04, 0.08)),
    "blank": lambda d: d.sync.subtract_blank(),
    "evoked": lambda d: d.sync.subtract_evoked("condition"),
}
BY_TRIAL, TILES = {"trial": 1}, {"y": 3, "x": 3}


def counts():
    """Twelve trials with an outlier, a saturated frame and a dead trial."""
    values = np.random.default_rng(0).integers(900, 1100, (12, 16, 12, 12), np.uint16)
    values[4, 12:, :6] += 500
    values[7, 13], values[9] = 65535, 0
    labels = {"time": np.arange(-8, 8) / 100, "condition": ("trial", ["blank", "a"] * 6)}
    return xr.DataArray(values, labels, ("trial", "time", "y", "x"))


def through(order, data):
    with dask.config.set({"xsync.block-size": "5kiB"} if data.chunks else {}):
        for name in order.split():
            data = STEPS[name](data)
    return data


@pytest.mark.parametrize("chunks", [BY_TRIAL, TILES, {"trial": 5, "time": 7, "x": 6}])
@pytest.mark.parametrize(
    "order",
    [
        "dff bridge bleach global smooth reject blank evoked",
        "dff reject trace smooth blank bleach",
        "dff reject blank smooth reject evoked",
    ],
)
def test_a_lazy_chain_equals_its_steps_in_memory(order, chunks):
    data = counts()
    expected = through(order, data)
    assert expected[[4, 9]].isnull().all()
    assert_close(through(order, data.chunk(chunks)), expected, 1e-6)
    xr.testing.assert_identical(data, counts())


@pytest.mark.parametrize(
    ("order", "chunks", "copies"),
    [
        ("dff bridge bleach trace reject blank evoked", BY_TRIAL, 1),
        ("dff bridge bleach global smooth reject blank evoked", BY_TRIAL, 2),
        ("dff reject smooth bleach blank", BY_TRIAL, 2),
        ("dff bridge smooth bleach reject blank", TILES, 3),
    ],
)
def test_the_stack_is_read_once_and_seldom_written(order, chunks, copies, monkeypatch):
    """A copy is the size of the counts, so one of floats counts twice."""
    written, park = [], scratch.Parked.__init__

    def noting(self, arrays):
        park(self, (written.append(a.nbytes) or a for a in arrays))

    monkeypatch.setattr(scratch.Parked, "__init__", noting)
    lazy, reads = counted(counts().chunk(chunks))
    through(order, lazy).compute(scheduler="synchronous")
    assert len(reads) == lazy.data.npartitions
    assert sum(written) == copies * lazy.nbytes


@pytest.mark.parametrize("name", [name for name in STEPS if name != "dff"])
def test_a_step_overwrites_neither_its_input_nor_an_earlier_result(name):
    floats = counts().astype(np.float32)
    earlier = floats.chunk().sync.interpolate_frames((0.03, 0.04))
    *_, kept = dask.compute(STEPS[name](floats.chunk()), STEPS[name](earlier), earlier)
    STEPS[name](floats)
    np.testing.assert_array_equal(floats, counts())
    np.testing.assert_array_equal(kept, floats.sync.interpolate_frames((0.03, 0.04)))


@pytest.mark.parametrize("name", ["bleach", "global", "trace", "smooth", "blank", "evoked"])
def test_infinite_values_are_refused(name):
    floats = counts().astype(np.float32)
    floats[0, 3, 5, 5] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        STEPS[name](floats)


@pytest.mark.parametrize("sigma", [(0.1, 1.3), (9, 0.5)])
def test_smoothing_follows_gaps_that_move(sigma):
    frames = counts()[0, :4, :, :9].astype(float)
    frames[1, :2] = frames[2, :, -1] = np.nan
    known = frames.notnull().values
    sums = [
        gaussian_filter(a, (0, *sigma), mode="constant") for a in (frames.fillna(0), 1.0 * known)
    ]
    expected = sums[0] / np.where(known, sums[1], np.nan)
    assert_close(frames.sync.smooth_pixels(sigma), expected, 1e-13)
