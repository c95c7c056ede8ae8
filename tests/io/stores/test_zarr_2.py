"""What is computed from a store of Zarr format 2 has none of its codecs, which format 3 rejects."""

import numpy as np
import pytest
import xarray as xr

import xsync

BASELINE = (0, 0.2)
STEPS = {
    "lowpass": lambda x: x.sync.lowpass(30),
    "downsample": lambda x: x.sync.downsample(50),
    "downsample to the same rate": lambda x: x.sync.downsample(100),
    "cut_segments": lambda x: x.isel(trial=0).sync.cut_segments(0.5),
    "exclude_trials": lambda x: x.sync.exclude_trials(max_reaction_time=0.75),
    "equalize_trials": lambda x: x.sync.equalize_trials("condition", rng=0),
    "crop_at_reaction": lambda x: x.sync.crop_at_reaction(),
    "dff": lambda x: x.sync.dff(BASELINE),
    "smooth_pixels": lambda x: x.sync.smooth_pixels(1),
    "subtract_evoked": lambda x: x.sync.subtract_evoked(),
    "subtract_blank": lambda x: x.sync.subtract_blank(),
    "interpolate_frames": lambda x: x.sync.interpolate_frames((0.1, 0.12)),
    "reject_outliers": lambda x: x.sync.reject_outliers(),
    "outlier_trials": lambda x: x.sync.outlier_trials(),
    "snr_map": lambda x: x.sync.snr_map(baseline=BASELINE, epoch=(0.3, 0.5)),
    "threshold_roi": lambda x: x.mean(["trial", "time"]).sync.threshold_roi(0.5),
    "power": lambda x: x.sync.power(),
    "coherence": lambda x: x.sync.coherence(seed=[(0, 0)]),
}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    path = tmp_path_factory.mktemp("old") / "stack.zarr"
    data = xsync.from_array(
        np.random.default_rng(0).normal(99, 1, (8, 100, 4, 4)), sampling_rate=100
    )
    data = data.assign_coords(
        condition=("trial", ["blank", "go"] * 4), reaction_time=("trial", np.linspace(0.5, 0.8, 8))
    )
    data.to_zarr(path, zarr_format=2)
    return xr.open_zarr(path)


@pytest.mark.parametrize("step", STEPS)
def test_a_result_has_no_codecs(step, stack):
    for source in (stack, stack[next(iter(stack))]):
        result = STEPS[step](source)
        variables = (
            result if isinstance(result, xr.Dataset) else result.to_dataset(name="_")
        ).variables
        assert not [name for name, v in variables.items() if "compressors" in v.encoding]
    assert stack.time.encoding["compressors"]
