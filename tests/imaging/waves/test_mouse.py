"""Waves in real voltage-sensitive dye movies (Lim & LeDue)."""

import numpy as np
import pytest

import xsync

BAND = (10, 25)


@pytest.fixture(scope="module")
def mouse(data_folder):
    """Two trials of barrel cortex stimulation and two blanks, in bins of 4 × 4, and the cortex."""
    folder = data_folder / "lim-mouse-vsd"
    files = [folder / f"{name}.tif" for name in ("BCL1", "BCL2", "NOA1", "NOA2")]
    frames = xsync.read_tiff(files, sampling_rate=150, start=-0.2).frames[:, 2:].compute()
    signal = frames.sync.dff((-0.18, -0.01), saturation=4095).sync.interpolate_frames((0.005, 0.01))
    binned = signal.coarsen(y=4, x=4).mean()
    return binned, binned.sync.roi(file=folder / "Mask.tif")


def test_shot_noise_is_warned_of_but_may_be_tested(mouse):
    binned, cortex = mouse
    with pytest.warns(xsync.AssumptionWarning, match="unrelated phases.*smooth_pixels"):
        binned.sync.waves(band=BAND, mask=cortex)
    halves = binned.isel(trial=[0, 1, 2, 3] * 2).drop_vars("trial")
    halves[4:] = halves.values[4:, ::-1]
    assert halves.sync.shuffle_test(xsync.waves, band=BAND, mask=cortex, rng=0).p_value > 0.5


def test_a_wave_planted_in_real_activity_is_recovered(mouse):
    blank, cortex = mouse[0][2:], mouse[1]
    along = blank.x * np.cos(1) + blank.y * np.sin(1)
    movie = blank + 0.002 * np.cos(2 * np.pi * 17 * (blank.time - along / 1700))
    result = movie.sync.smooth_pixels(1, mask=cortex).sync.waves(band=BAND, mask=cortex)
    typical = result.where(~result.edge).median()
    assert typical.direction == pytest.approx(1, abs=0.05)
    assert typical.speed == pytest.approx(1700, rel=0.1)
    assert typical.directionality > 0.9


def test_a_response_travels_the_way_that_its_latency_grows(mouse):
    smooth = mouse[0][:2].sync.smooth_pixels(2, mask=mouse[1])
    result = smooth.sync.waves(band=BAND).sel(time=slice(0.015, 0.05))
    flows = (result.directionality * np.exp(1j * result.direction)).mean("time")
    response = smooth.mean("trial").sel(time=slice(0.01, 0.08))
    arrival = (response >= response.max("time") / 2).idxmax("time").where(mouse[1])
    later = complex(arrival.diff("x").mean(), arrival.diff("y").mean())
    assert np.degrees(abs(np.angle(flows.values / later))).max() < 30
