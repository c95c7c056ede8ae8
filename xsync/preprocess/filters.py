"""Zero-phase recursive filters."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from xsync.engine.contract import Array
from xsync.model.errors import interval, listing, one_of, positive, refusal, warn
from xsync.model.time import TimeAxis
from xsync.preprocess.overlap import Local, along_time, recorded_stretches
from xsync.preprocess.variables import (
    Same,
    clocks,
    on_own_clock,
    pick_signal,
    result_like,
    with_edges,
    with_step,
    with_variable,
)
from xsync.progress import with_progress
from xsync.transforms import filter_design
from xsync.transforms.band import Band

Function = TypeVar("Function", bound=Callable[..., Any])
# Over a tile's margin, its start-up transient falls to exp(-36), the rounding error of float64. For
# a result in float32, exp(-22) is 400 times less than its rounding error.
_MARGIN_E_FOLDS = {8: 36, 4: 22}

_SHARED = """\
design
    ``"butter"``, or ``"cheby2"`` with a stopband 40 dB down in each pass.
order
    Order of the low-pass prototype, as in ``scipy.signal.butter``.
edges
    ``"mark"`` only sets the coordinate ``edge`` near the ends of the time axis. ``"nan"`` also
    blanks those samples, and those as near a gap.
var
    The variable of a Dataset, if it has several signals.

Returns
-------
The recording with that variable filtered, as by ``scipy.signal.sosfiltfilt``. NaN stays NaN, and
each stretch between gaps is filtered by itself."""


def _documented(function: Function) -> Function:
    function.__doc__ = (inspect.getdoc(function) or "").replace("{shared}", _SHARED)
    return function


@dataclass(frozen=True)
class ZeroPhase(Local):
    """Second-order sections, run forwards and backwards over each recorded stretch."""

    sos: Array
    #: Samples from an end that edge effects reach.
    reach: int
    margin: int
    blanks_edges: bool
    warns: bool = True

    name = "filter"
    side_by_side = True

    @classmethod
    def of(
        cls,
        kind: str,
        bands: Sequence[tuple[float, ...]],
        time: TimeAxis,
        design: str,
        order: int,
        blanks_edges: bool = False,
        itemsize: int = 8,
    ) -> "ZeroPhase":
        """Design one filter for each set of edges, to be run in series."""
        filter_design.check_design(design, order)
        for edges in bands:
            filter_design.require_edges("filter edges", edges, time.rate)
        specified = [(kind, edges, time.rate, design, order) for edges in bands]
        sos = np.concatenate([filter_design.sections(*each) for each in specified])
        filter_design.require_padding(sos, time.size)
        margin = filter_design.decay(
            sos, _MARGIN_E_FOLDS.get(itemsize, 36)
        ) + filter_design.padding(sos)
        if kind == "bandpass":
            # A wide band's response is mostly brief, but its lower edge rings for long.
            specified.append(("highpass", bands[0][:1], time.rate, design, order))
        return cls(sos, max(filter_design.reach(*each) for each in specified), margin, blanks_edges)

    @property
    def halo(self) -> int:
        """Samples over which a start-up transient dies out."""
        return self.margin

    def __call__(self, core: slice, rows: Array, /, *others: Array) -> Array:
        """Filter in place the stretches that touch ``core``, and return that part."""
        for which, start, stop in recorded_stretches(rows):
            if stop <= core.start or start >= core.stop:
                continue
            if stop - start <= filter_design.padding(self.sos):
                rows[which, start:stop] = np.nan
                self._warn()
            else:
                rows[which, start:stop] = self._filtered(rows[which, start:stop])
        return rows[:, core]

    def _warn(self) -> None:
        if self.warns:
            warn(
                f"Stretches of {filter_design.padding(self.sos)} samples or fewer between gaps "
                "(NaN) cannot be padded for this filter, and are now NaN too."
            )

    def _filtered(self, values: Array) -> Array:
        # A constant then stays exactly constant, and a large baseline costs no precision.
        level = values[:, 0]
        gain = np.prod(self.sos[:, :3].sum(axis=1) / self.sos[:, 3:].sum(axis=1)) ** 2
        result: Array = np.subtract(values.T, level, order="C")
        filter_design.forwards_and_backwards(self.sos, result)
        result += gain * level
        if self.blanks_edges:
            result[: self.reach] = result[-self.reach :] = np.nan
        return result.T


def _filter(
    data: Same,
    kind: str,
    bands: Sequence[tuple[float, ...]],
    design: str,
    order: int,
    edges: str,
    var: str | None,
) -> Same:
    one_of("edges", edges, ("mark", "nan"))
    array = pick_signal(data, var)
    recording, clock = on_own_clock(array), clocks(array)[0]
    time = recording.time
    itemsize = recording.precision.itemsize
    operation = ZeroPhase.of(kind, bands, time, design, order, edges == "nan", itemsize)
    if 2 * operation.reach >= time.size:
        warn(
            f"Edge effects reach {operation.reach / time.rate:.3g} s from each end, and so every "
            f"sample of these {time.duration:g} s; the coordinate 'edge' marks them. Filter a "
            "longer stretch, or use a higher or wider band or a lower order."
        )
    values = along_time(operation, recording.precision, array.dims.index(clock), array.data)
    shown = ", ".join("-".join(f"{edge:g}" for edge in band) for band in bands)
    step = with_step(array, f"{kind} {shown} Hz ({design}, order {order}, zero phase)")
    result = with_variable(data, array.name, result_like(array, values, step))
    return with_edges(result, clock, operation.reach)


@with_progress
@_documented
def bandpass(
    data: Same,
    band: Band,
    *,
    design: str = "butter",
    order: int = 4,
    edges: str = "mark",
    var: str | None = None,
) -> Same:
    """Keep a band of frequencies, without shifting any phase.

    Parameters
    ----------
    data
        A recording, continuous or in trials.
    band
        (low, high) in hertz. The two passes together keep half the amplitude there.
    {shared}

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0).sync.bandpass((20, 45))
    >>> round(float(lfp.lfp.where(~lfp.edge).var()), 2)
    0.09
    """
    return _filter(data, "bandpass", [interval("band", band, "hertz")], design, order, edges, var)


@with_progress
@_documented
def lowpass(
    data: Same,
    cutoff: float,
    *,
    design: str = "butter",
    order: int = 4,
    edges: str = "mark",
    var: str | None = None,
) -> Same:
    """Keep the frequencies below a cutoff, without shifting any phase.

    Parameters
    ----------
    data
        A recording, continuous or in trials.
    cutoff
        Hertz. The two passes together keep half the amplitude there.
    {shared}

    Examples
    --------
    >>> xsync.simulate.field_potentials(rng=0).lfp.sync.lowpass(40).attrs["preprocessing"]
    'lowpass 40 Hz (butter, order 4, zero phase)'
    """
    bands = [(positive("cutoff", cutoff, "hertz"),)]
    return _filter(data, "lowpass", bands, design, order, edges, var)


@with_progress
@_documented
def highpass(
    data: Same,
    cutoff: float,
    *,
    design: str = "butter",
    order: int = 4,
    edges: str = "mark",
    var: str | None = None,
) -> Same:
    """Keep the frequencies above a cutoff, without shifting any phase.

    Parameters
    ----------
    data
        A recording, continuous or in trials.
    cutoff
        Hertz. The two passes together keep half the amplitude there.
    {shared}

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0).lfp + 1000
    >>> abs(float(lfp.sync.highpass(10).mean())) < 0.01
    True
    """
    bands = [(positive("cutoff", cutoff, "hertz"),)]
    return _filter(data, "highpass", bands, design, order, edges, var)


@with_progress
@_documented
def notch(
    data: Same,
    frequencies: float | Sequence[float],
    *,
    width: float = 2.0,
    design: str = "butter",
    order: int = 2,
    edges: str = "mark",
    var: str | None = None,
) -> Same:
    """Remove narrow bands, such as mains hum and its harmonics, without shifting any phase.

    Parameters
    ----------
    data
        A recording, continuous or in trials.
    frequencies
        Hertz; one, or several such as ``[50, 100, 150]``.
    width
        Hertz between the points on either side where half the amplitude is kept. A narrower
        notch rings for longer, so it is best run before the recording is cut into trials.
    {shared}

    Examples
    --------
    >>> hum = np.sin(2 * np.pi * 50 * np.arange(10_000) / 1000)
    >>> trace = xsync.from_array(hum, ["time"], sampling_rate=1000).sync.notch(50)
    >>> float(abs(trace.signal.sel(time=slice(3, 7))).max()) < 1e-4
    True
    """
    centres = [positive("each frequency", value, "hertz") for value in np.ravel(frequencies)]
    if not centres:
        raise refusal("a frequency to remove", listing(centres), "Give it in hertz, such as 50.")
    half = positive("width", width, "hertz") / 2
    bands = [(centre - half, centre + half) for centre in centres]
    return _filter(data, "bandstop", bands, design, order, edges, var)
