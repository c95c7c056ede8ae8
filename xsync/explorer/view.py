"""What every view has: the choice of trials and times, and the ways to be displayed."""

from collections.abc import Sequence
from typing import Any

import panel as pn
import xarray as xr
from panel.io.notebook import LOAD_MIME, load_notebook

from xsync.explorer.calls import segment_length, usual_band
from xsync.explorer.figures import Figure, Picture
from xsync.explorer.scope import Reader, Scope
from xsync.transforms.band import Band

_WIDTH = 980


class View:
    """An interactive view of a recording, which ``explore`` returns."""

    #: Whether a view set Panel up for this notebook. A user's own setup is left as it is.
    _set_up_panel = False

    def __init__(self, reader: Reader, length: int, *, fixed: bool) -> None:
        self._reader, self._time = reader, reader.recording.time
        time, total = self._time, reader.recording.n_trials
        count, length = reader.affordable(length, fixed=fixed)
        self._conditions = reader.conditions()
        options = {c.words: n for n, c in enumerate(self._conditions)}
        self._controls: dict[str, Any] = {
            "condition": pn.widgets.Select(
                label="Trials", options=options, width=170, visible=len(options) > 1
            ),
            "count": pn.widgets.IntInput(
                label="Most trials", value=count, start=1, end=total, width=90, visible=total > 1
            ),
            "window": number_box("Window (s)", length / time.rate, 4 / time.rate),
            "limit": number_box("Colour limit", None, 0.05, placeholder="auto"),
        }
        first, last = (float(end) for end in time.at([0, time.size - 1]))
        self._slider = pn.widgets.FloatSlider(
            label="Centre of the window (s)",
            start=first,
            end=last,
            step=1 / time.rate,
            value=float(time.at(length // 2)),
            format="0.000[0]",
            width=_WIDTH - 40,
            margin=(5, 20),
        )

    def _add_band(self, band: Band | None) -> None:
        scope = self._scope()
        segment = segment_length(scope.count, scope.length, self._time.rate)
        low, high = band or usual_band(segment, self._time.rate)
        boxes = {
            "low": number_box("From (Hz)", low, 1),
            "high": number_box("To (Hz)", high, 1),
        }
        self._controls = boxes | self._controls

    @property
    def _band(self) -> Band:
        return self._controls["low"].value, self._controls["high"].value

    def _start(self, rows: Sequence[Sequence[Figure]], coloured: Picture, main: Figure) -> None:
        """Lay out the controls and figures, and fill them for the first time."""
        self._figures = [figure for row in rows for figure in row]
        self._coloured, self._main = coloured, main
        for name, control in self._controls.items():
            control.css_classes = [name]
            control.param.watch(self._refresh, "value")
        self._slider.param.watch(self._refresh, "value_throttled")
        self._busy = pn.indicators.LoadingSpinner(size=24, color="primary", align="end")
        self._layout = pn.Column(
            pn.Row(*self._controls.values(), self._busy),
            self._slider,
            *(pn.Row(*(figure.layout for figure in row)) for row in rows),
        )
        self._refresh()

    def _scope(self) -> Scope:
        """Read the controls. A window that would pass an end of the trial stops there."""
        time, value = self._time, {name: c.value for name, c in self._controls.items()}
        condition = self._conditions[value["condition"]]
        total = len(condition.positions)
        wanted = round((value["window"] or time.duration) * time.rate)
        length = min(max(wanted, 2), time.size)
        centre = round((self._slider.value - time.start) * time.rate)
        start = min(max(centre - length // 2, 0), time.size - length)
        return Scope(condition, min(value["count"] or total, total), slice(start, start + length))

    def _refresh(self, *_: Any) -> None:
        self._busy.value = True
        try:
            self._prepare(self._scope())
            self._coloured.limit = self._controls["limit"].value
            with pn.io.hold():
                for figure in self._figures:
                    figure.show()
        finally:
            self._busy.value = False

    def _prepare(self, scope: Scope) -> None:
        """Work out the content of each figure."""
        raise NotImplementedError

    @property
    def result(self) -> xr.DataArray | None:
        """The map, correlogram or spectrum on display, as its measure returned it."""
        result: xr.DataArray | None = self._main.content.result
        return None if result is None else result.copy()

    def show(self) -> None:
        """Open the view in a browser, served to this computer alone, until Ctrl-C is pressed."""
        pn.serve(self._layout, address="localhost", title="xsync")

    def __panel__(self) -> Any:
        return self._layout

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        if pn.extension._loaded and not View._set_up_panel:
            return self._layout._repr_mimebundle_(include, exclude)
        View._set_up_panel = True
        with pn.config.set(inline=True):
            _publish_scripts()
            return self._layout._repr_mimebundle_(include, exclude)


def _publish_scripts() -> None:
    """Put Panel's scripts into this cell's output, which then needs no network and no other cell.

    They take megabytes, and Panel's own setup would write them four times.
    """
    from IPython.display import publish_display_data
    from IPython.utils.capture import capture_output

    with capture_output(stdout=False, stderr=False):
        pn.extension()
    with capture_output(stdout=False, stderr=False) as captured:
        load_notebook(inline=True)
    for output in captured.outputs:
        output.data.pop(LOAD_MIME, None)
        publish_display_data(output.data)


def number_box(label: str, value: float | None, step: float, **options: Any) -> Any:
    """Return a control for a number that is not negative."""
    value = None if value is None else float(f"{value:.9g}")
    return pn.widgets.FloatInput(label=label, value=value, start=0, step=step, width=90, **options)
