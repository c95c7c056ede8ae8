"""Running a reduction of angles at every point of a labelled array."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.points import Points, trial_groups
from xsync.model.errors import listing, positive, refusal
from xsync.model.groups import Names, Trials, as_names
from xsync.model.recording import Data, pick_variable, with_labels_loaded
from xsync.model.results import REVERSAL

#: Maps radians (observation, point), which may be NaN, to one array (point) for each variable.
Kernel: TypeAlias = Callable[[Array], list[Array]]
_DEGREES = ("deg", "degree", "degrees", "°")
_RADIANS = ("rad", "radian", "radians")


@dataclass(frozen=True)
class Angles:
    """An array of angles, and the dimensions of its observations."""

    array: xr.DataArray
    core: tuple[str, ...]
    period: float
    #: Whether no period was given for what seem radians, so that larger values are likely degrees.
    assumed: bool

    @classmethod
    def of(cls, data: Data, var: str | None, dim: Names, period: float | None) -> "Angles":
        """Check the arguments that all circular statistics share."""
        if isinstance(data, xr.Dataset) and var is None and len(data) == 1:
            var = str(next(iter(data)))
        array, core = with_labels_loaded(pick_variable(data, var)), as_names(dim)
        if not core or not set(core) <= set(array.dims) or not array.size:
            fix = "Name the dimension(s) of the observations in dim."
            raise refusal(f"angles along {listing(core)}", f"sizes {dict(array.sizes)}", fix)
        if array.dtype.kind not in "iuf":
            raise refusal("real angles", f"dtype {array.dtype}", "Take phases with xsync.phase.")
        core = tuple(sorted(core, key=lambda name: name != "trial"))
        if period is not None:
            return cls(array, core, positive("period", period), assumed=False)
        if array.name == "preferred_orientation":
            fix = "Give period=180, or period=360 if you have doubled the angles."
            raise refusal("period= for orientations", "'preferred_orientation' without it", fix)
        # A label "rad" is no proof: np.rad2deg keeps it.
        degrees = str(array.attrs.get("units")).lower() in _DEGREES
        return cls(array, core, 360.0 if degrees else 2 * math.pi, assumed=not degrees)

    @property
    def units(self) -> str:
        """The unit of the angles; the period overrules a label that a conversion left behind."""
        label = str(self.array.attrs.get("units", "1"))
        if self.period in (180, 360) and label.lower() in _RADIANS:
            return "degrees"
        if self.period in (math.pi, 2 * math.pi) and label.lower() in ("1", *_DEGREES):
            return "rad"
        return label

    def reduce(
        self,
        kernel: Kernel,
        variables: Mapping[str, dict[str, Any]],
        by: Names,
        attrs: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Run a kernel for each group of trials; ``variables`` names and describes its values."""
        points, leading = Points.of(self.array, self.core), as_names(by)
        task, shape = partial(_of_radians, kernel, self.period, self.assumed), [len(variables)]
        if not leading:
            table, coords = points.map(partial(task, None), shape, "angles"), {}
        elif self.core[0] != "trial":
            fix = "by= groups trials; add 'trial' to dim."
            raise refusal("'trial' among the observations", f"dim={listing(self.core)}", fix)
        else:
            groups = trial_groups(self.array, by)
            table = np.moveaxis(points.map_groups(task, groups, shape, "angles"), len(leading), 0)
            coords = groups.coordinates()
        found = {name: (leading, table[i], own) for i, (name, own) in enumerate(variables.items())}
        shared = {"dim": ", ".join(self.core), "period": self.period}
        shared |= {"by": ", ".join(leading) or None, **(attrs or {})}
        return points.dataset(found, shared, coords)

    def mirrored(self, *, signed: bool) -> dict[str, str]:
        """Return how a result for (b, a) follows from (a, b), if the angles belong to pairs."""
        rule = self.array.attrs.get(REVERSAL)
        return (
            {} if rule is None else {REVERSAL: "same" if rule == "negate" and not signed else rule}
        )


def _of_radians(
    kernel: Kernel, period: float, assumed: bool, trials: Trials | None, samples: Array
) -> Array:
    if assumed and (np.abs(samples) > 2 * math.pi * (1 + 1e-6)).any():
        fix = "Give period=360 for degrees (180 for orientations), or period=2 * np.pi."
        raise refusal("angles in radians", f"values up to {np.nanmax(np.abs(samples)):g}", fix)
    # Wrapping first keeps angles that differ by whole turns exactly equal.
    turns = np.mod(samples.reshape(-1, samples.shape[-1]), period) / period
    return np.stack(kernel(2 * math.pi * (turns % 1)))
