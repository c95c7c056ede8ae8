"""Results of recordings whose labels are unusual."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsync
from tests.contract import assert_close

NARROW = xsync.Fourier(fmin=10, fmax=20)
SIDES = ("channel_a", "channel_b")


@pytest.fixture
def data():
    values = np.random.default_rng(0).normal(size=(12, 50, 4))
    trials = {"block": np.arange(12) % 2}
    return xsync.from_array(values, sampling_rate=100, trials=trials).signal


def test_only_what_belongs_to_a_pair_is_mirrored(data):
    labelled = data.assign_coords(lag=data.block + 1, stimulus_a="face", stimulus_b="house")
    signed = labelled.sync.imaginary_coherence(NARROW, by="lag")
    result = xr.Dataset({"signed": signed, "weight": ("lag", [3.0, 4.0])})
    mirrored = result.sync.pair(1, 0)
    xr.testing.assert_equal(mirrored.signed.variable, -signed.isel(pair=0).variable)
    assert mirrored.weight.to_series().to_dict() == {1: 3, 2: 4}
    assert mirrored.stimulus_a == result.sync.to_matrix().stimulus_a == "face"


def test_a_thresholded_signed_measure_has_no_mirror(data):
    with pytest.raises(ValueError, match="pair.. or to_matrix.. first"):
        (data.sync.imaginary_coherence(NARROW) > 0).sync.pair(1, 0)


@pytest.mark.parametrize("change", [abs, np.square, lambda values: values.std("frequency")])
def test_mirroring_a_measure_that_lost_its_signs_warns(change):
    lfp = xsync.simulate.field_potentials(n_channels=5, n_trials=10, rng=0)
    signed = lfp.sync.imaginary_coherence(NARROW)
    unsigned = change(signed)
    lazy = unsigned.chunk().sync.to_matrix()
    for call in (
        unsigned.sync.to_matrix,
        unsigned.to_dataset().sync.to_matrix,
        lambda: unsigned.sync.pair(1, 0),
        lazy.compute,
    ):
        with pytest.warns(UserWarning, match="before that step"):
            call()
    # Warnings are errors here, so these are quiet.
    assert_close(change(signed.sync.pair(1, 0)).values, unsigned.sync.pair(0, 1).values)
    square = change(signed.sync.to_matrix().fillna(0))
    assert_close(square.values, square.values.swapaxes(*square.get_axis_num(SIDES)))


def test_stacked_pixels_keep_their_labels(data):
    image = data.coarsen(channel=2).construct(channel=("y", "x")).drop_vars("channel")
    image = image.assign_coords(y=[10, 20], x=[5, 6])
    found = image.stack(pixel=("y", "x")).sync.ccg().sync.pair((20, 5), (10, 6))
    assert_close(found.values, image.sync.ccg(pairs=[((20, 5), (10, 6))]).values[0])


def test_binned_and_missing_labels_save(data, tmp_path):
    labelled = data.assign_coords(
        speed=("trial", pd.cut(np.arange(12), [-1, 5, 11])), area=("channel", ["a", None, "b", "b"])
    )
    result = labelled.sync.ccg(by="speed")
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "result.nc"), result)
    assert result.speed.values.tolist() == ["(-1, 5]", "(5, 11]"]
    labelled.astype(np.float16).sync.save(tmp_path / "recording.nc")
    regions = xsync.open_recording(tmp_path / "recording.nc").sync.ccg(regions="area")
    assert regions.region_a.values.tolist() == ["a", "a", "b"]


def test_a_slice_is_no_seed(data):
    with pytest.raises(ValueError, match="make a mask"):
        data.sync.ccg(seed=slice(0, 2))


def test_debiasing_counts_the_means_that_were_subtracted_before(data):
    centred = data.sync.subtract_evoked("block")
    options = {"transform": NARROW, "debiased": True}
    for partly in ({}, {"remove_evoked": True}, {"within": "block"}):
        with pytest.raises(ValueError, match="Add remove_evoked=True"):
            centred.sync.coherence(**options, **partly)
    options |= {"remove_evoked": True, "within": "block"}
    assert_close(centred.sync.coherence(**options), data.sync.coherence(**options))
