import numpy as np
import pytest
import xarray as xr

import xsync


def movie(shape):
    """Frames over (x, y) that are bright in one corner, and that corner."""
    corner = np.zeros(shape, bool)
    corner[:2, 3:] = True
    frames = np.broadcast_to(np.where(corner, 9.0, 1.0), (2, 4, *shape))
    return xsync.from_array(frames, ("trial", "time", "x", "y"), sampling_rate=10).signal, corner


def smoothed(data, mask):
    return xsync.smooth_pixels(data, 1, mask=mask)


def relative(data, mask):
    return xsync.dff(data, (0, 0.2), mask=mask)


@pytest.mark.parametrize("step", [smoothed, relative])
def test_a_plain_mask_follows_the_data(step):
    data, corner = movie((5, 6))
    np.testing.assert_array_equal(step(data, corner)[0, 0].notnull(), corner)
    data, corner = movie((6, 6))
    expected = step(data, xr.DataArray(corner.T, dims=("y", "x")))
    np.testing.assert_array_equal(expected[0, 0].notnull(), corner)
    with pytest.warns(UserWarning, match=r"mask= is taken over \(x, y\)"):
        assert step(data, corner).identical(expected)


def test_a_mask_that_fits_only_over_y_and_x():
    data, corner = movie((5, 6))
    assert smoothed(data, corner.T).identical(smoothed(data, corner))
