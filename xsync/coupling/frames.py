"""The source for measures that need a window's samples themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xsync.engine.contract import Array, Source
from xsync.transforms.windows import Windows


@dataclass(frozen=True)
class Frames(Source):
    """The samples under each of a transform's sliding windows."""

    windows: Windows
    dtype: np.dtype[Any]

    dims = ("time", None)
    whole_trial = False

    def __post_init__(self) -> None:
        vars(self).update(grid=(self.windows.grid[0], 1), depth=self.windows.length)

    def span(self, steps: slice) -> slice:
        """Return the samples under some windows."""
        return self.windows.span(steps)

    def features(self, samples: Array, steps: slice) -> Array:
        """Return (window, 1, trial, sample, site)."""
        frames = sliding_window_view(samples, self.depth, axis=1)[:, :: self.windows.hop]
        return np.ascontiguousarray(frames.transpose(1, 0, 3, 2))[:, None]

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the window centres."""
        return {"time": self.windows.coordinates()["time"]}
