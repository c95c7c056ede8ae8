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
from xsync.engine.independence import cells_of, warn_if_dependent
from xsync.engine.memory.tiles import is_lazy
from xsync.model.errors import listing, positive, refusal, warn_assumption
from xsync.model.groups import Names, Trials, as_names
from xsync.model.recording import Data, pick_variable, with_labels_loaded
from xsync.model.results import REVERSAL

#: Maps radians (observation, point), which may be NaN, to one array (point) for each variable.
Kernel: TypeAlias = Callable[[Array], list[Array]]
_DEGREES = ("deg", "degree", "degrees", "°")
_RADIANS = ("rad", "radian", "radians")
_USUAL_ALPHA = 0.05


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
        if degrees and _seem_radians(array):
            warn_assumption(
                "These angles have units='degrees', but their range suggests radians: np.deg2rad "
                "keeps the old label. Taken as degrees they seem tightly locked. Give "
                "period=2 * np.pi for radians, or period=360 if they are degrees."
            )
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

    def check_test(self, kernel: Kernel, by: Names, is_first: Array | None = None) -> None:
        """Warn of angles that are not independent, or too few for a test's kernel to reject."""
        cells = cells_of(self.array, self.core, by) if is_first is None else is_first
        warn_if_dependent(self.array, self.core, cells, self.period)
        count = math.prod(self.array.sizes[dim] for dim in self.core)
        if is_first is None and cells is not None:
            count = np.unique(cells, return_counts=True)[1].min()
        # Nothing is more extreme than angles that coincide, apart from those of another condition.
        extreme = np.zeros(count) if is_first is None else is_first.astype(float)
        with np.errstate(invalid="ignore"):
            floor = kernel(extreme[:, None])[1][0]
        if floor > _USUAL_ALPHA:
            warn_assumption(
                f"{count} angles are too few to reach p = {_USUAL_ALPHA}: the smallest p-value "
                f"that they can give is {floor:.2g}. Pool conditions or record more."
            )

    def mirrored(self, *, signed: bool) -> dict[str, str]:
        """Return how a result for (b, a) follows from (a, b), if the angles belong to pairs."""
        rule = self.array.attrs.get(REVERSAL)
        return (
            {} if rule is None else {REVERSAL: "same" if rule == "negate" and not signed else rule}
        )


def _seem_radians(array: xr.DataArray) -> bool:
    """Whether many values in memory spread over much of a turn in radians, and none beyond it."""
    if is_lazy(array.data):
        return False
    low, high = (extreme.reduce(array.values, axis=None) for extreme in (np.fmin, np.fmax))
    turn = 2 * math.pi * (1 + 1e-6)
    return bool(array.size >= 8 and -turn / 2 <= low and high <= turn and 2 < high - low <= turn)


def _of_radians(
    kernel: Kernel, period: float, assumed: bool, trials: Trials | None, samples: Array
) -> Array:
    if assumed and (np.abs(samples) > 2 * math.pi * (1 + 1e-6)).any():
        fix = "Give period=360 for degrees (180 for orientations), or period=2 * np.pi."
        raise refusal("angles in radians", f"values up to {np.nanmax(np.abs(samples)):g}", fix)
    # Wrapping first keeps angles that differ by whole turns exactly equal.
    turns = np.mod(samples.reshape(-1, samples.shape[-1]), period) / period
    return np.stack(kernel(2 * math.pi * (turns % 1)))
