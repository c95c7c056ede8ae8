"""Where labels lie along an axis, and which scale and colours suit the values."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, rcParams
from matplotlib.axis import Axis
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from xsync.model.results import REVERSAL
from xsync.plots import kinds, labelling
from xsync.plots.layers import VALUE, measure
from xsync.plots.sites import changes_sign
from xsync.plots.splits import Split

Floats = NDArray[np.float64]
_MOST_TICKS = 42
_SIGNED = ("difference", "correlation", "ΔF/F", "regression coefficient", "joint PSTH", "r_CCG")
# Estimates of something that cannot be negative; they dip below zero only by chance.
_UNSIGNED = ("debiased", "phase consistency")
_FROM_ZERO = (
    *("plv", "coherence", "pli", "wpli", "ppc", "itc", "pac", "mean_coherence", "mic", "mim"),
    *("spike_field_coherence", "spike_field_ppc", "a_to_b", "b_to_a"),
    *("psth", "firing_rate", "pair_rate", "coincidences_per_spike", "receptive_field_overlap"),
)
# The values that independent or Poisson spike trains give, around which these scatter.
_BY_CHANCE = dict.fromkeys(("sttc", "synchrony_strength", "aligned_strength"), 0.0)
_BY_CHANCE |= {"surprise": 0.0, "excess": 0.0, "fano_factor": 1.0}


@dataclass(frozen=True)
class Ruler:
    """The positions of a coordinate's labels; ``names`` are set for labels that are no scale."""

    centres: Floats
    label: str
    names: list[str] | None = None
    log: bool = False

    @classmethod
    def of(cls, data: xr.Dataset, name: str) -> "Ruler":
        """Lay out a coordinate or a bare dimension."""
        coordinate = data[name]
        if name in ("a_time", "b_time"):
            coordinate = coordinate.assign_attrs(long_name=f"time of {name[0]}")
        label = "" if name == "variable" else labelling.axis_label(coordinate)
        if not kinds.is_numeric(data, name):
            return cls(np.arange(coordinate.size, dtype=float), label, labelling.labels(data, name))
        centres = coordinate.values.astype(float)
        if name == "absolute_lag" and len(centres) > 1:
            return cls(centres + np.diff(centres).min() / 2, "absolute lag (s)")
        if name in ("a_time", "b_time") or (name == "time" and kinds.has_time_bins(data)):
            # These bins are labelled by their left edges.
            step = np.abs(np.diff(centres)).min() if len(centres) > 1 else 0
            centres = centres + data.attrs.get("bin_size", step) / 2
        wide = name == "half_width" and (centres > 0).sum() > 1
        return cls(centres, label, log=bool(wide) or _is_geometric(centres))

    def edges(self) -> Floats:
        """Return the borders between neighbouring labels, and beyond both ends."""
        log = self.log and (self.centres > 0).all()
        at = np.log(self.centres) if log else self.centres
        if len(at) == 1:
            return np.linspace(self.centres[0] - 0.5, self.centres[0] + 0.5, 2)
        inner = (at[1:] + at[:-1]) / 2
        edges = np.concatenate([[2 * at[0] - inner[0]], inner, [2 * at[-1] - inner[-1]]])
        return np.asarray(np.exp(edges) if log else edges)

    def mark(self, axis: Axis, most: int = _MOST_TICKS) -> None:
        """Label an axis, with at most ``most`` names."""
        axis.set_label_text(self.label)
        across = axis is axis.axes.xaxis
        if self.names is not None:
            at, names = name_ticks(self.names, most)
            style: dict[str, Any] = {"fontsize": "x-small"} if len(names) > 16 else {}
            if across and len(names) * (max(map(len, names)) + 1) > 1.1 * most:
                slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
                style |= slanted if len(names) <= most // 4 else {"rotation": 90}
            axis.set_ticks(at, names, **style)
            mark_groups(axis, self.names)
        elif self.log:
            (axis.axes.set_xscale if across else axis.axes.set_yscale)("log")
            positive = self.centres[self.centres > 0]
            few = positive.max() / positive.min() < 200
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if few else (1,)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        elif across and axis.get_scale() == "linear":
            whole = bool((self.centres % 1 == 0).all())
            inches = axis.axes.bbox.width / axis.axes.figure.dpi
            bins = 4 if most < _MOST_TICKS or inches < 3 else 7
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole))


def _runs(names: Sequence[str]) -> NDArray[np.intp]:
    """Return where each run of equal names starts, and where the last one stops."""
    return np.cumsum([0, *(len(list(run)) for _, run in itertools.groupby(names))])


def name_ticks(names: Sequence[str], most: int) -> tuple[Floats, list[str]]:
    """Place at most ``most`` names, each once in the middle of the rows that share it."""
    runs = _runs(names)
    step = -(-(len(runs) - 1) // most)
    middles = (runs[:-1] + runs[1:] - 1) / 2
    return middles[::step], [labelling.plain(names[first]) for first in runs[:-1:step]]


def mark_groups(axis: Axis, names: Sequence[str]) -> None:
    """Tick the borders between groups of rows that share a name."""
    if len(runs := _runs(names)) - 1 <= len(names) / 2:
        axis.set_ticks(runs - 0.5, minor=True)
        axis.set_tick_params(which="minor", length=4)
        axis.set_tick_params(which="major", length=0, pad=6)


def _is_geometric(values: Floats) -> bool:
    if len(values) < 4 or not (values > 0).all():
        return False
    steps = np.diff(np.log(values))
    return bool(values.max() >= 4 * values.min() and np.ptp(steps) < 0.15 * abs(steps.mean()))


def neutral_level(data: xr.Dataset, values: Floats) -> float | None:
    """Return the value that means no effect, if it matters on which side of it one lies."""
    value = data[VALUE]
    name = str(value.attrs["long_name"])
    if name.startswith("area under the ROC"):
        return 0.5
    signed = any(word in name for word in _SIGNED) or value.attrs.get(REVERSAL) == "negate"
    if signed or labelling.units_of(value) == "dB":
        return 0.0
    if measure(data) in _BY_CHANCE:
        return _BY_CHANCE[measure(data)]
    return 0.0 if (values < 0).any() and not any(word in name for word in _UNSIGNED) else None


def starts_at_zero(data: xr.Dataset) -> bool:
    """Tell whether a scale that left out zero would make chance differences look large."""
    stacked = data[VALUE].attrs["long_name"] in ("Granger causality", "connectivity")
    return measure(data) in _FROM_ZERO or (stacked and not {"frequency", "time"} & set(data.dims))


def is_logarithmic(data: xr.Dataset, values: Floats) -> bool:
    """Tell whether the values span decades: p-values, and raw power over frequency."""
    name = measure(data)
    raw = (
        name == "power" and {"frequency", "band"} & set(data.dims) and "baseline" not in data.attrs
    )
    decades = raw or name in ("p_value", "p_uncorrected", "p_adjusted")
    return bool(decades and (values >= 0).all() and (values > 0).any())


def colour_scale(
    data: xr.Dataset, values: Floats, options: dict[str, Any], *, links: bool = False
) -> tuple[Colormap, Normalize]:
    """Return one colour map and range for all panels, of areas or else of ``links``."""
    # Arrows show the sign of such a measure, and colours only its size.
    sizes = links and changes_sign(data)
    centre = options.get("center", None if sizes else neutral_level(data, values))
    centre = None if centre is False else centre
    low, high = options.get("vmin"), options.get("vmax")
    log = centre is None and is_logarithmic(data, values) and (low is None or low > 0)
    values = values[values > 0] if log else values
    ends = (2, 98) if options.get("robust") else (0.5 if log else 0, 100)
    least, most = np.percentile(values, ends) if values.size else (0.0, 1.0)
    # A line must stand out from white paper the more, the more it tells.
    name = ("magma" if log else "magma_r") if links else "viridis"
    if kinds.is_angle(data) and "center" not in options:
        half = 180 if kinds.in_degrees(data) else np.pi
        name, least, most = "twilight", *((0, 2 * half) if most > 1.001 * half else (-half, half))
    elif data[VALUE].dtype == bool:
        name, least, most = "cividis_r" if links else "cividis", 0, 1
    elif centre is not None and (low is None or low < centre) and (high is None or high > centre):
        given = [abs(end - centre) for end in (low, high) if end is not None]
        reach = max(given or [abs(least - centre), abs(most - centre)]) or 1
        name, least, most = "RdBu_r", centre - reach, centre + reach
    elif (starts_at_zero(data) or sizes) and not options.get("robust"):
        least = min(least, 0)
    low, high = (
        float(own if own is not None else end) for own, end in ((low, least), (high, most))
    )
    if low == high:
        low, high = (low / 10, high) if log else (low - 0.5, high + 0.5)
    norm = options.get("norm") or (LogNorm if log else Normalize)(low, high)
    norm.autoscale_None(values)
    return colormaps.get_cmap(options.get("cmap", name)), norm


def hue_colours(split: Split) -> Sequence[Any]:
    """Return distinct colours for a few names, and a ramp for many or for a scale.

    Conditions get them in sorted order, so that each keeps its colour however they are arranged.
    """
    cycle = rcParams["axes.prop_cycle"].by_key().get("color", [])
    ordered = split.values.dtype.kind in "iuf" and not kinds.is_site(split.name)
    few = len(split) <= (min(4, len(cycle)) if ordered else len(cycle))
    ranks = np.arange(len(split))
    if ordered or (few and not kinds.is_site(split.name)):
        keys = split.values if ordered else [str(value) for value in split.values]
        ranks = np.argsort(np.argsort(keys, kind="stable"))
    if few:
        return [cycle[rank] for rank in ranks]
    ramp = colormaps["viridis"](np.linspace(0, 0.92, len(split)))
    return [tuple(ramp[rank]) for rank in ranks]
