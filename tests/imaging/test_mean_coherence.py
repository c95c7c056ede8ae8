"""Each pixel's mean coherence with all others, against the mean over every pair."""

import dask
import numpy as np
import pytest

import xsync
from tests.contract import assert_close, forbid_computing, tiny_blocks

SLIDING = xsync.Fourier(window=0.16, step=0.08, fmin=10, fmax=20)


@pytest.fixture(scope="module")
def stack():
    frames = xsync.simulate.vsdi(
        shape=(7, 8), n_trials=14, duration=0.4, coherence=0.7, rng=0
    ).frames
    return frames.compute().astype(float).assign_coords(side=frames.trial % 2)


def flawed(stack):
    data = stack.copy()
    data[:, :, 0, :3], data[:, :, 1, 1], data[5] = np.nan, 7.0, np.nan
    data[2, :, 3, 3] = data[4, 30, 6, 7] = data[3, 2, 6, 6] = data[4:, :, 2, 5] = np.nan
    return data


def pair_by_pair(data, **options):
    flat = data.stack(pixel=("y", "x"), create_index=False).drop_vars(["y", "x"])
    matrix = flat.sync.coherence(**options).sync.to_matrix()
    mean = matrix.where(matrix.pixel_a != matrix.pixel_b).mean("pixel_b").transpose(..., "pixel_a")
    return mean.values.reshape(*mean.shape[:-1], *data.shape[2:])


@pytest.mark.parametrize("spoil", [lambda data: data, flawed], ids=["whole", "flawed"])
@pytest.mark.parametrize(
    "options",
    [
        {"transform": SLIDING, "by": "side", "debiased": True},
        {"transform": SLIDING, "within": "side", "remove_evoked": True},
        # More observations than pixels, so that nothing is pooled.
        {"transform": xsync.Multitaper(nw=3, fmin=10, fmax=15)},
    ],
    ids=["by", "within", "tapers"],
)
def test_it_is_the_mean_over_all_pairs(stack, spoil, options):
    data = spoil(stack)
    expected = pair_by_pair(data, **options)
    assert_close(data.sync.mean_coherence(**options), expected)
    with forbid_computing(), dask.config.set({"xsync.block-size": "15kiB"}):
        lazy = data.chunk(trial=3).sync.mean_coherence(**options)
    assert_close(lazy, expected)


def test_pixels_outside_the_mask_count_for_nothing(stack):
    inside = (stack.y > 2) & (stack.x + stack.y < 11)
    with tiny_blocks():
        result = stack.chunk(y=2).sync.mean_coherence(SLIDING, band=(10, 20), mask=inside)
    assert_close(result, pair_by_pair(stack.where(inside), transform=SLIDING).mean(axis=0))


def test_a_condition_that_was_never_recorded(stack):
    result = stack.where(stack.side == 0).sync.mean_coherence(SLIDING, by="side")
    assert result[1].isnull().all()
    assert_close(result[0], stack[::2].sync.mean_coherence(SLIDING))


def test_it_can_be_resampled(stack):
    options = {"transform": xsync.Fourier(), "band": (10, 15), "mask": stack.y > 1}
    result = xsync.bootstrap(stack, xsync.mean_coherence, rng=0, **options)
    assert_close(result.estimate, stack.sync.mean_coherence(**options))


def test_one_site_has_no_others(stack):
    with pytest.raises(ValueError, match="at least 2 sites"):
        stack.sync.mean_coherence(mask=(stack.y == 0) & (stack.x == 0))
