"""The picture of travelling waves."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.imaging.waves.test_waves import BAND, electrodes, places, plane
from tests.plots.reading import drawn


@pytest.mark.parametrize(
    "layout", [lambda m: m, lambda m: m.isel(y=slice(None, None, -1)).T.chunk(), electrodes]
)
def test_arrows_and_circle_point_the_same_way_on_the_page(layout):
    data = layout(plane(30)).expand_dims(trial=2)
    mesh, _ = data.sync.waves(band=BAND).sync.plot(background=data.sync.phase(band=BAND))
    plain, polar = mesh.axes.figure.axes[:2]
    (arrows,), (mean,) = drawn(plain, "flow"), drawn(polar, "mean")
    assert_allclose(np.degrees(np.arctan2(arrows.V, arrows.U)), 30, atol=0.5)
    assert_allclose(np.degrees(mean.get_xdata()), 30, atol=0.5)
    assert plain.yaxis_inverted() == (polar.get_theta_direction() == -1) == ("y" in data.dims)


def test_a_singularity_is_marked_at_the_centre_of_a_spiral():
    at = places(np.arange(8.0), np.arange(10.0))
    data = np.cos(2 * np.pi * 10 * at.time - np.arctan2(at.y - 2.5, at.x - 6.5))
    phase = data.sync.phase(band=BAND)
    mesh, _ = data.sync.waves(band=BAND).sel(time=1.5).sync.plot(background=phase)
    assert_allclose(mesh.get_array(), phase.sel(time=1.5))
    assert drawn(mesh.axes, "singularities")[0].get_xydata().tolist() == [[6.5, 2.5]]


@pytest.mark.parametrize("layout", [lambda m: m, lambda m: m.T.chunk(), electrodes])
def test_one_call_on_the_recording_draws_the_masked_map_and_the_circle(layout):
    data = layout(xr.concat([plane(120), plane(120) + plane(-100) / 2, plane(120)], "trial"))
    inside = data.x > 0.25
    mesh, _ = data.sync.plot(kind="waves", band=BAND, mask=inside)
    phases = data.sync.phase(band=BAND).where(inside)
    expected, _ = data.sync.waves(band=BAND, mask=inside).sync.plot(background=phases)
    assert mesh.axes.get_title() == expected.axes.get_title()
    assert_allclose(mesh.get_array().filled(9), expected.get_array().filled(9))
    assert drawn(mesh.axes, "flow")[0].X.min() > 0.25
    with pytest.raises(ValueError, match="band= for kind='waves'"):
        data.sync.plot(kind="waves")


def test_arrows_stand_inside_the_mask():
    data = plane(30, np.arange(8) / 10, np.arange(56) / 10)
    phases = data.sync.phase(band=BAND).where(data.x > 0.25)
    mesh, _ = data.sync.waves(band=BAND).sync.plot(background=phases)
    assert drawn(mesh.axes, "flow")[0].X.min() == pytest.approx(0.3)


def test_without_phases_the_directions_are_drawn_alone():
    result = plane().sync.waves(band=BAND)
    (bars,) = result.sync.plot()
    assert np.argmax(bars.datavalues) == 2
    with pytest.raises(ValueError, match="phases in background="):
        result.sync.plot(background=plane())
