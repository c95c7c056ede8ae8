"""Samples without a header: all channels of one moment, then those of the next."""

from pathlib import Path
from typing import Any

import numpy as np

from xsync.io.continuous.stream import Run, Scaled, Segment, Stream
from xsync.io.pieces import RawFrames
from xsync.model.errors import listing, positive, refusal

NEEDED = ("n_channels", "dtype", "sampling_rate", "gain")


def flat_stream(file: Path, n_channels: Any, dtype: Any, sampling_rate: Any, gain: Any) -> Stream:
    """Check the description of a flat file against its size."""
    if (
        isinstance(n_channels, bool)
        or not isinstance(n_channels, int | np.integer)
        or n_channels < 1
    ):
        fix = "Count every channel in the file, sync and auxiliary ones too."
        raise refusal("n_channels to be a whole number above zero", repr(n_channels), fix)
    kind, gains = _number_type(dtype), np.asarray(gain)
    sound = gains.dtype.kind in "iuf" and (np.isfinite(gains) & (gains != 0)).all()
    if not sound or gains.shape not in ((), (n_channels,)):
        expected = f"gain to be one number or {n_channels}, finite and not zero"
        raise refusal(expected, listing(np.ravel(gain)), "Give the size of one count, or 1.")
    frames = RawFrames(file, 0, (int(n_channels),), kind.str)
    size, rest = divmod(file.stat().st_size, frames.frame_bytes)
    if rest:
        expected = f"a multiple of {frames.frame_bytes:,} bytes for {n_channels} channels of {kind}"
        fix = "Check n_channels= and dtype=. If both are right, it has a header or is cut short."
        raise refusal(expected, f"{file.stat().st_size:,} in {file}", fix)
    precision = np.result_type(kind, np.float32)
    runs = [Run(Scaled(frames, gains.astype(precision), precision), 0.0, size)]
    rate = positive("sampling_rate", sampling_rate, "hertz")
    channels = list(range(n_channels))
    return Stream(file.name, rate, channels, [""] * n_channels, [Segment(runs)], [file], precision)


def _number_type(dtype: Any) -> np.dtype[Any]:
    try:
        kind: np.dtype[Any] = np.dtype(dtype)
        if kind.kind in "iuf":
            return kind
    except TypeError:
        pass
    raise refusal("dtype to be a type of real numbers", repr(dtype), "Most systems write 'int16'.")
