"""Where the trials lie on a recording's clock, and what is known about them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.model.errors import interval, refusal
from xsync.model.tables import Table, table_coordinates


@dataclass(frozen=True)
class Cuts:
    """Trials by their onsets in seconds; an onset of NaN is a trial that was not recorded."""

    onsets: Array
    facts: Mapping[str, Any] = field(default_factory=dict)
    #: Each trial's own (start, stop) on the same clock, which serves where no epoch is given.
    limits: Array | None = None

    @classmethod
    def of(cls, onsets: Any, trials: Table = None) -> "Cuts":
        """Check onsets that are in seconds or carry their unit, and a table with a row for each."""
        values = np.asarray(onsets.rescale("s") if hasattr(onsets, "rescale") else onsets)
        values = values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values
        if values.ndim != 1 or not values.size or values.dtype.kind not in "iuf":
            received = f"dtype {values.dtype} and shape {values.shape}"
            raise refusal("onsets to be a row of numbers", received, "Give one for each trial.")
        facts = {
            k: v.values for k, v in table_coordinates(trials, "trial", len(values), ()).items()
        }
        seconds = values.astype(float)
        if "onset" in facts and not np.array_equal(facts["onset"], seconds):
            facts["trial_onset"] = facts["onset"]
        return cls(seconds, facts | {"onset": seconds})

    def extent(self, epoch: Any) -> tuple[tuple[float, float], Array | None]:
        """Return the epoch, by default one that holds every trial, and the limits that apply."""
        if epoch is not None:
            return interval("epoch", epoch, "seconds"), None
        if self.limits is None:
            fix = "Write epoch=(start, stop), in seconds from each onset."
            raise refusal("an epoch to cut around the onsets", "none", fix)
        relative = self.limits - self.onsets[:, None]
        known = np.isfinite(relative).all(axis=1)
        if not known.any():
            raise refusal("trials with a start and a stop", "none", "Give epoch=(start, stop).")
        start, stop = relative[known, 0].min(), relative[known, 1].max()
        return (round(float(start), 9), round(float(stop), 9)), self.limits
